"""Opening the port that `triggers.port` names, which is serial or parallel."""

import contextlib
import re

from psybci.acquisition.devices.triggers import SerialLines, TriggerLines
from psybci.acquisition.rig.settings import Triggers
from psybci.stimuli.parallel_port import ParallelPort

# LPT1 is no address, but it must not be opened as a serial port.
_PARALLEL = re.compile(r"0x0?[1-9a-f][0-9a-f]{2,3}|.*/parport\d+|lpt\d", re.IGNORECASE)


def open_lines(settings: Triggers) -> TriggerLines:
    """Return the port, with all of its lines low."""
    is_parallel = _PARALLEL.fullmatch(settings.port)
    return ParallelPort(settings.port) if is_parallel else SerialLines(settings)


def try_lines(settings: Triggers) -> str:
    """Open the port as a run would, and say so. No trigger is sent."""
    with contextlib.closing(open_lines(settings)) as lines:
        kind = "parallel" if isinstance(lines, ParallelPort) else "serial"
        return f"the {kind} port {settings.port} opens"
