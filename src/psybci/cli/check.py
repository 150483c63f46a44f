"""`psybci check`: show the quality of a source's signal."""

import contextlib
import time
from dataclasses import asdict
from typing import TYPE_CHECKING, Annotated

from typer import Option

from psybci.cli import options
from psybci.cli.equipment import equipment
from psybci.cli.terminal import terminal

if TYPE_CHECKING:
    from psybci.acquisition.streams.layout import EegLayout
    from psybci.acquisition.streams.signal_quality import Quality


def check(
    source: options.Source = None,
    seconds: Annotated[
        float | None,
        Option(min=1, metavar="T", help="How long. Default: until Ctrl-C, or 5 with no terminal."),
    ] = None,
    overrides: options.Set = None,
    rig: options.Rig = None,
    as_json: options.Json = False,
) -> None:
    """Show each channel's quality and impedance, the real rate and loss, live."""
    with terminal(as_json) as term:
        from psybci.sessions.equipment.monitoring import monitoring, resting_feed

        found, parsed = equipment(rig, source, overrides)
        with monitoring(resting_feed(parsed, found.amplifier)) as monitor:
            end = time.monotonic() + (seconds or (float("inf") if term.interactive else 5))
            with contextlib.suppress(KeyboardInterrupt), term.live() as show:
                while time.monotonic() < end:
                    time.sleep(0.5)
                    monitor.update()
                    show(_table(monitor.quality(), monitor.layout))
            quality = monitor.settled_quality()
        result = asdict(quality) | {
            "faults": quality.faults(),
            "simulated": monitor.layout.simulated,
            "profile": monitor.layout.profile or None,
            "amplifier": monitor.layout.in_words(),
        }
        term.result(result, _table(quality, monitor.layout))


def _table(quality: "Quality", layout: "EegLayout") -> str:
    electrodes, impedances = [*quality.channels, *quality.references], quality.impedances
    kohm = {name: f"{value:10.1f}" for name, value in impedances.kohm.items()} if impedances else {}
    rows = (
        f"{c.name:10}{c.state:9}{c.microvolts:10.1f}{c.mains_microvolts:10.1f}"
        + kohm.get(c.name, "")
        for c in electrodes
    )
    notes = [impedances.in_words(c.name for c in electrodes)] if impedances else []
    rate = f"{quality.real_hz:.1f} Hz of {quality.nominal_hz:g}, {quality.loss:.1%} lost"
    head = f"{'Channel':10}{'State':9}{'uV RMS':>10}{'uV mains':>10}"
    head += f"{'kOhm':>10}" if impedances else ""
    return "\n".join([layout.in_words(), "", head, *rows, "", rate, *notes, *quality.faults()])
