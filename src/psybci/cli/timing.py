"""`psybci timing`: test a rig's timing with a photodiode and a microphone."""

from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from psybci.cli import options
from psybci.cli.equipment import equipment
from psybci.cli.flicker import confirm_flicker
from psybci.cli.terminal import Terminal, terminal
from psybci.errors import PsybciError, quietly

if TYPE_CHECKING:
    from psybci.paradigms.timing_test.certifying import Outcome
    from psybci.paradigms.timing_test.runs import Load, TimingTest

NO_PAGE = "Under the load of {}, the console ran, but its page was not open in a browser."


def timing(
    recording: Annotated[
        Path | None, Argument(help="A run, or another program's file, to measure instead.")
    ] = None,
    source: options.Source = None,
    channel: Annotated[str, Option(metavar="NAME", help="The photodiode's channel.")] = "",
    microphone: Annotated[
        str, Option(metavar="NAME", help="The microphone's channel, or none.")
    ] = "",
    protocol: Annotated[
        list[str] | None, Option(metavar="NAME", help="Test under this protocol's load too.")
    ] = None,
    flashes: Annotated[int, Option(metavar="N", help="The number of flashes.")] = 100,
    accept_flicker: options.AcceptFlicker = False,
    light_events: Annotated[
        str, Option(metavar="A,B", help="A file's events that have a flash. Default: all.")
    ] = "",
    sound_events: Annotated[
        str, Option(metavar="A,B", help="Those that have a sound. Default: those with a flash.")
    ] = "",
    stream: Annotated[
        str, Option(metavar="NAME", help="The amplifier's stream in an XDF file.")
    ] = "",
    display: options.Display = "window",
    out: options.Out = options.OUT,
    overrides: options.Set = None,
    rig: options.Rig = None,
    as_json: options.Json = False,
) -> None:
    """Test the rig's timing with a photodiode, and put its lags and certificate in the rig file."""
    with terminal(as_json) as term:
        from psybci.acquisition.files.base import ReadOptions
        from psybci.acquisition.rig.settings import USUAL_FILE, find_rig
        from psybci.paradigms.timing_test.certifying import judge_recording
        from psybci.paradigms.timing_test.runs import prepare_test
        from psybci.sessions.plan import display_named

        sensors = channel, microphone
        if recording:
            if source or protocol or overrides:
                raise PsybciError("A recording cannot go with --source, --protocol or --set.")
            events = light_events, sound_events
            outcome = judge_recording(recording, ReadOptions(stream=stream), sensors, events, out)
        else:
            if light_events or sound_events or stream:
                raise PsybciError(
                    "--light-events, --sound-events and --stream are for a recording."
                )
            found, parsed = equipment(rig, source, overrides, may_be_new=True)
            test = prepare_test(found, parsed, sensors, flashes, display_named(display), out)
            with TemporaryDirectory() as folder:
                loads = [
                    _prepare_load(test, name, accept_flicker, Path(folder), term)
                    for name in dict.fromkeys(protocol or ())
                ]
                outcome = _conduct(test, loads, find_rig(rig) or USUAL_FILE, term)
        term.result(outcome.to_json(), outcome.in_words())


def _prepare_load(
    test: "TimingTest", name: str, accept_flicker: bool, folder: Path, term: Terminal
) -> "Load":
    """Whatever is wrong with a protocol is told before anything is shown."""
    from psybci.paradigms.timing_test.runs import add_model, prepare_load
    from psybci.sessions.running import require_confirmation

    load = prepare_load(test, name, folder)
    accepted = replace(load.options, accept_flicker=True, accepted_by="confirmed for a timing test")
    with quietly():
        if not accept_flicker:
            require_confirmation(confirm_flicker(load.plan(), term))
        return add_model(replace(load, options=accepted), test.layout, folder, term.progress)


def _conduct(test: "TimingTest", loads: list["Load"], rig: Path, term: Terminal) -> "Outcome":
    import webbrowser

    from psybci.console.timing_test import run_under_load
    from psybci.paradigms.timing_test.certifying import certify, measure_whole
    from psybci.paradigms.timing_test.runs import run_at_rest

    def show_page(address: str) -> bool:
        term.tell(f"The test goes on under load. The console is at {address}")
        return term.interactive and webbrowser.open(address)

    at_rest = run_at_rest(test, term.progress)
    measurements, remarks = [measure_whole(at_rest)], []
    for load in loads:
        run, was_watched = run_under_load(load, show_page)
        measurements.append(measure_whole(run))
        if not was_watched:
            remarks.append(NO_PAGE.format(run.manifest.protocol.name))
    return certify(at_rest, measurements, remarks, rig)
