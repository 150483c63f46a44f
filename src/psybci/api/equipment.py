"""Find, check and time the lab's equipment."""

import contextlib
import time
from collections.abc import Callable, Sequence
from dataclasses import asdict, replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING

from psybci.acquisition.rig.settings import (
    USUAL_FILE,
    RigFile,
    collect_overridden,
    find_rig,
    load_rig,
    store_rig,
)
from psybci.api.common import Dialogue, Output
from psybci.api.conducting import confirm_flicker
from psybci.core.options import ReadOptions, RunOptions
from psybci.core.progress import Progress
from psybci.core.settings import apply_overrides, format_value
from psybci.errors import PsybciError, quietly

if TYPE_CHECKING:
    from psybci.acquisition.streams.layout import EegLayout
    from psybci.acquisition.streams.signal_quality import Quality
    from psybci.paradigms.timing_test.runs import Load, TimingTest
    from psybci.sessions.sources import Source
    from psybci.storage.run import Run

NO_PAGE = "Under the load of {}, the console ran, but its page was not open in a browser."


def set_up_rig(
    options: RunOptions,
    progress: Progress,
    prompts: tuple[Callable[[str, Sequence[str]], int], Callable[[str], str]] | None,
) -> Output:
    """Find the equipment, and write the rig file. `prompts` ask to pick an item, and for a text."""
    from psybci.sessions.equipment.discovery import Prompts, survey

    path = Path(options.rig or USUAL_FILE)
    known = apply_overrides(load_rig(path) if path.exists() else RigFile(), options.overrides())
    progress("Looking for equipment", 0, 1)
    found = survey(known, options.source, Prompts(*prompts) if prompts else Prompts())
    values = collect_overridden(known, options.overrides()) | found.values
    store_rig(path, values)
    lines = [
        *found.notes,
        f"\nWritten to {path}:",
        *(f"  {key} = {format_value(value)}" for key, value in values.items()),
        "\nNext: `psybci check` for the signal, and `psybci timing` for the lag.",
    ]
    result = {"rig": str(path), "source": values["source"], "values": values, "notes": found.notes}
    return Output(result, "\n".join(lines))


def examine_computer(out: Path, rig: Path | None) -> Output:
    from psybci.sessions.equipment.doctor import examine

    equipment = load_rig(rig)
    findings = examine(equipment.screen, out, triggers=equipment.triggers)
    result = {"ok": all(each.ok for each in findings), "checks": [*map(asdict, findings)]}
    lines = [f"{'ok' if each.ok else 'FAULT':7}{each.name:11}{each.detail}" for each in findings]
    return Output(result, "\n".join(lines))


def check_signal(
    options: RunOptions,
    seconds: float,
    live: contextlib.AbstractContextManager[Callable[[str], None]],
) -> Output:
    """Watch the signal's quality for some seconds or until Ctrl-C. `live` shows it meanwhile."""
    from psybci.sessions.equipment.monitoring import make_resting_feed, monitoring

    rig, source = _load_equipment(options)
    with monitoring(make_resting_feed(source, rig.amplifier)) as monitor:
        end = time.monotonic() + seconds
        with contextlib.suppress(KeyboardInterrupt), live as show:
            while time.monotonic() < end:
                time.sleep(0.5)
                monitor.update()
                show(_format_quality(monitor.quality(), monitor.layout))
        quality = monitor.settled_quality()
    result = asdict(quality) | {
        "faults": quality.faults(),
        "simulated": monitor.layout.simulated,
        "profile": monitor.layout.profile or None,
        "amplifier": monitor.layout.in_words(),
    }
    return Output(result, _format_quality(quality, monitor.layout))


def _format_quality(quality: "Quality", layout: "EegLayout") -> str:
    electrodes = [*quality.channels, *quality.references]
    impedances = quality.impedances
    head = f"{'Channel':10}{'State':9}{'uV RMS':>10}{'uV mains':>10}"
    if impedances:
        head += f"{'kOhm':>10}"
    lines = [layout.in_words(), "", head]
    for each in electrodes:
        row = f"{each.name:10}{each.state:9}{each.microvolts:10.1f}{each.mains_microvolts:10.1f}"
        if impedances and each.name in impedances.kohm:
            row += f"{impedances.kohm[each.name]:10.1f}"
        lines.append(row)
    lines += ["", f"{quality.real_hz:.1f} Hz of {quality.nominal_hz:g}, {quality.loss:.1%} lost"]
    if impedances:
        lines.append(impedances.in_words(each.name for each in electrodes))
    return "\n".join([*lines, *quality.faults()])


def stream_source(
    options: RunOptions, tell: Callable[[str], None], wait: Callable[[float], bool]
) -> None:
    """Put a source on LSL, until `wait` returns true after a sleep, or until Ctrl-C."""
    from psybci.acquisition.devices.feeds import publish
    from psybci.sessions.equipment.monitoring import make_resting_feed

    rig, source = _load_equipment(options)
    feeding = make_resting_feed(source, rig.amplifier)
    feed = feeding.feed()
    source_id = feeding.new_id()
    header = feed.header(source_id)
    tell(
        f"Streaming {len(header.channels)} channels at {header.sfreq:g} Hz. Record them with "
        f"--source lsl:{header.name}. Ctrl-C stops."
    )
    with contextlib.suppress(KeyboardInterrupt):
        publish(feed, source_id, wait)


def measure_recorded_timing(
    recording: Path, stream: str, sensors: tuple[str, str], events: tuple[str, str], out: Path
) -> Output:
    """Measure the timing in a run or a file. Each pair is for the light and for the sound."""
    from psybci.paradigms.timing_test.certifying import judge_recording

    outcome = judge_recording(recording, ReadOptions(stream=stream), sensors, events, out)
    return Output(outcome.to_json(), outcome.in_words())


def certify_timing(
    options: RunOptions,
    sensors: tuple[str, str],
    flashes: int,
    protocols: Sequence[str],
    dialogue: Dialogue,
    run_under_load: Callable[["Load"], tuple["Run", bool]],
) -> Output:
    """Test the timing at rest and under each protocol's load, and store it in the rig file.

    `run_under_load` is the console's. It returns the run, and whether the page was open.
    """
    from psybci.paradigms.timing_test.certifying import certify, measure_whole
    from psybci.paradigms.timing_test.runs import prepare_test, run_at_rest
    from psybci.sessions.plan import parse_display

    rig, source = _load_equipment(options, may_be_new=True)
    display = parse_display(options.display)
    test = prepare_test(rig, source, sensors, flashes, display, Path(options.out))
    rig_file = find_rig(Path(options.rig) if options.rig else None) or USUAL_FILE
    with TemporaryDirectory() as folder:
        # Whatever is wrong with a protocol is told before anything is shown.
        loads = [
            _prepare_load(test, name, options.accept_flicker, Path(folder), dialogue)
            for name in dict.fromkeys(protocols)
        ]
        at_rest = run_at_rest(test, dialogue.progress)
        measurements = [measure_whole(at_rest)]
        remarks = []
        for load in loads:
            run, was_watched = run_under_load(load)
            measurements.append(measure_whole(run))
            if not was_watched:
                remarks.append(NO_PAGE.format(run.manifest.protocol.name))
        outcome = certify(at_rest, measurements, remarks, rig_file)
    return Output(outcome.to_json(), outcome.in_words())


def _prepare_load(
    test: "TimingTest", name: str, accept_flicker: bool, folder: Path, dialogue: Dialogue
) -> "Load":
    from psybci.paradigms.timing_test.runs import add_model, prepare_load
    from psybci.sessions.running import require_confirmation

    load = prepare_load(test, name, folder)
    accepted = replace(load.options, accept_flicker=True, accepted_by="confirmed for a timing test")
    with quietly():
        if not accept_flicker:
            require_confirmation(confirm_flicker(load.plan(), dialogue))
        return add_model(replace(load, options=accepted), test.layout, folder, dialogue.progress)


def _load_equipment(options: RunOptions, may_be_new: bool = False) -> tuple[RigFile, "Source"]:
    """Return the rig with the options' settings, and the source, which must be named."""
    from psybci.sessions.equipment.source_process import restrict_lsl_to_localhost
    from psybci.sessions.sources import Source

    path = Path(options.rig) if options.rig else None
    is_new = may_be_new and path is not None and not path.exists()
    rig = apply_overrides(RigFile() if is_new else load_rig(path), options.overrides())
    name = options.source or rig.source
    if not name:
        raise PsybciError("Give --source, or a source in the rig file.")
    source = Source.parse(name)
    restrict_lsl_to_localhost(source)
    return rig, source
