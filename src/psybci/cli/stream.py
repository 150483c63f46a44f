"""`psybci stream`: put a source on LSL."""

import contextlib
import time

from psybci.cli import options
from psybci.cli.equipment import equipment
from psybci.cli.terminal import terminal


def stream(
    source: options.Source = None, overrides: options.Set = None, rig: options.Rig = None
) -> None:
    """Put a BrainFlow board, a recording or the simulator on LSL, until Ctrl-C."""
    with terminal(False) as term:
        from psybci.acquisition.devices.feeds import publish
        from psybci.sessions.equipment.monitoring import resting_feed

        found, parsed = equipment(rig, source, overrides)
        feeding = resting_feed(parsed, found.amplifier)
        feed, source_id = feeding.feed(), feeding.new_id()
        header = feed.header(source_id)
        term.tell(
            f"Streaming {len(header.channels)} channels at {header.sfreq:g} Hz. Record them with "
            f"--source lsl:{header.name}. Ctrl-C stops."
        )
        with contextlib.suppress(KeyboardInterrupt):
            publish(feed, source_id, _sleep)


def _sleep(seconds: float) -> bool:
    time.sleep(seconds)
    return False
