"""The commands that set up and check the equipment."""

import math
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

from psybci.cli import options
from psybci.cli.console import run_under_load
from psybci.cli.options import add_options, make_run_options
from psybci.cli.terminal import terminal
from psybci.core.options import OUT, RunOptions
from psybci.errors import PsybciError


@add_options(RunOptions, "source", "rig", "settings")
def setup(as_json: options.Json = False, **given: Any) -> None:
    """Find the amplifier and the monitors, and write the rig file."""
    with terminal(as_json) as term:
        from psybci.api.equipment import set_up_rig

        prompts = (term.pick, term.write) if term.interactive else None
        term.result(*set_up_rig(make_run_options(given), term.progress, prompts))


def doctor(out: options.Out = OUT, rig: options.Rig = None, as_json: options.Json = False) -> None:
    """Check the screen, desktop, LSL, BrainFlow, audio and disk. Exits with 1 on a fault."""
    with terminal(as_json) as term:
        from psybci.api.equipment import examine_computer

        found = examine_computer(out, rig)
        term.result(*found)
        raise typer.Exit(0 if found.value["ok"] else 1)


@add_options(RunOptions, "source", "rig", "settings")
def check(
    seconds: Annotated[
        float | None,
        Option(min=1, metavar="T", help="How long. Default: until Ctrl-C, or 5 with no terminal."),
    ] = None,
    as_json: options.Json = False,
    **given: Any,
) -> None:
    """Show each channel's quality and impedance, the real rate and loss, live."""
    with terminal(as_json) as term:
        from psybci.api.equipment import check_signal

        if seconds is None:
            seconds = math.inf if term.interactive else 5
        term.result(*check_signal(make_run_options(given), seconds, term.live()))


@add_options(RunOptions, "source", "rig", "out", "display", "settings", "accept_flicker")
def timing(
    recording: Annotated[
        Path | None, Argument(help="A run, or another program's file, to measure instead.")
    ] = None,
    channel: Annotated[str, Option(metavar="NAME", help="The photodiode's channel.")] = "",
    microphone: Annotated[
        str, Option(metavar="NAME", help="The microphone's channel, or none.")
    ] = "",
    protocol: Annotated[
        list[str] | None, Option(metavar="NAME", help="Test under this protocol's load too.")
    ] = None,
    flashes: Annotated[int, Option(metavar="N", help="The number of flashes.")] = 100,
    light_events: Annotated[
        str, Option(metavar="A,B", help="A file's events that have a flash. Default: all.")
    ] = "",
    sound_events: Annotated[
        str, Option(metavar="A,B", help="Those that have a sound. Default: those with a flash.")
    ] = "",
    stream: Annotated[
        str, Option(metavar="NAME", help="The amplifier's stream in an XDF file.")
    ] = "",
    as_json: options.Json = False,
    **given: Any,
) -> None:
    """Test the rig's timing with a photodiode, and put its lags and certificate in the rig file."""
    with terminal(as_json) as term:
        from psybci.api.equipment import certify_timing, measure_recorded_timing

        chosen = make_run_options(given)
        sensors = channel, microphone
        if recording:
            if chosen.source or protocol or chosen.settings:
                raise PsybciError("A recording cannot go with --source, --protocol or --set.")
            events = light_events, sound_events
            found = measure_recorded_timing(recording, stream, sensors, events, Path(chosen.out))
        elif light_events or sound_events or stream:
            raise PsybciError("--light-events, --sound-events and --stream are for a recording.")
        else:
            under_load = partial(run_under_load, term)
            found = certify_timing(
                chosen, sensors, flashes, protocol or (), term.dialogue(), under_load
            )
        term.result(*found)
