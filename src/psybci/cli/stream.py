"""The command that puts a source on LSL."""

import time
from typing import Any

from psybci.cli.options import add_options, make_run_options
from psybci.cli.terminal import terminal
from psybci.core.options import RunOptions


@add_options(RunOptions, "source", "rig", "settings")
def stream(**given: Any) -> None:
    """Put a BrainFlow board, a recording or the simulator on LSL, until Ctrl-C."""
    with terminal(False) as term:
        from psybci.api.equipment import stream_source

        stream_source(make_run_options(given), term.tell, _sleep)


def _sleep(seconds: float) -> bool:
    time.sleep(seconds)
    return False
