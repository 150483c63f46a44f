"""From a timing test's runs, or a recording, to a verdict, its page and the rig file."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from psybci.acquisition.rig.settings import Certificate, Screen, load_rig, store_rig
from psybci.analysis.timing.measuring import (
    Measurement,
    measure_recording,
    measure_run,
)
from psybci.core.options import ReadOptions
from psybci.core.progress import silent
from psybci.core.settings import flatten_sections
from psybci.errors import PsybciError, quietly
from psybci.paradigms.timing_test.certificate import write_certificate
from psybci.paradigms.timing_test.checks import TimingVerdict
from psybci.storage.certification import describe_rig
from psybci.storage.listing import find_run
from psybci.storage.recordings import open_recordings
from psybci.storage.register.owners import note_output
from psybci.storage.register.runs import RunRecord
from psybci.storage.run import Run

WAVEFORM_HZ = 1000
NO_MICROPHONE = "Sound was not measured, since there was no microphone."
OLD_SOUND_LAG = "amplifier.sound_lag_s is from an earlier test, and stays in use."
SLOW_FOR_SOUND = (
    "Below {} Hz, a microphone's waveform gives a lag of sound that is up to two samples too long."
)
NO_LOAD = "No protocol was running. Add --protocol NAME to test the rig under its load."
UNFIT = (
    "This display has no assured vsync, so its runs are marked as unfit for timing. Use "
    "--display window and full screen."
)


@dataclass(frozen=True)
class Outcome:
    """A verdict, with its page. `more` are further JSON keys, and `done` says what was stored."""

    verdict: TimingVerdict
    page: Path
    more: dict[str, Any]
    done: str = ""

    def to_json(self) -> dict[str, Any]:
        return self.verdict.to_json() | {"page": str(self.page)} | self.more

    def in_words(self) -> str:
        return f"{self.verdict.in_words()}\n\n{self.done}Page: {self.page}"


def measure_whole(run: Run) -> Measurement:
    """Measure a run of a timing test, unless it was stopped."""
    try:
        if not run.complete:
            raise PsybciError("The test was stopped, so the rig file is as it was.")
        return measure_run(run)
    except PsybciError as error:
        raise PsybciError(f"{error} The run is kept in {run.folder}") from error


def certify(
    run: Run, measurements: Sequence[Measurement], remarks: Sequence[str], rig: Path
) -> Outcome:
    """Judge the rig, write the page beside the `run` at rest, and store the result in `rig`."""
    manifest, at_rest = run.manifest, measurements[0]
    stored = _list_stored(run, at_rest)
    remarks = [*_list_untested(run, measurements), *remarks]
    earlier_s = load_rig(rig).amplifier.sound_lag_s if rig.exists() else 0.0
    if earlier_s and not at_rest.has_sound:
        remarks.append(OLD_SOUND_LAG)
    verdict = TimingVerdict(measurements, remarks)
    lags = {"amplifier.sound_lag_s": earlier_s} | stored
    tested = describe_rig(manifest) | {
        key: f"{lags[key]:g}" for key in lags if key.endswith("lag_s")
    }
    page = run.folder.with_name(run.folder.name.replace("_calibration", "") + "_certificate.html")
    write_certificate(verdict, page, "Timing certificate", _describe(run, tested))
    certificate = Certificate(
        date=manifest.started[:10],
        page=str(page),
        faults=tuple(verdict.faults),
        protocols=tuple(each.load for each in measurements[1:]),
        figures=verdict.summary + ("" if at_rest.has_sound else " Sound was not measured."),
        rig=tested,
    )
    table = certificate.model_dump(mode="json")
    store_rig(rig, stored | flatten_sections({"certificate": table}))
    more = {
        "fit_for_timing": manifest.fit_for_timing,
        "screen": tested["the screen"],
        "run": str(run.folder),
        "rig": str(rig),
    }
    done = f"The result is now in {rig}. If a lag has changed, calibrate models anew.\n"
    return Outcome(verdict, page, more, done)


def judge_recording(
    path: Path,
    how: ReadOptions,
    sensors: tuple[str, str],
    events: tuple[str, str],
    out: Path,
) -> Outcome:
    """Judge a run or another program's file, and write its page into `out`."""
    remarks = ["A recording does not certify this rig, so the rig file is as it was."]
    about = {}
    if folder := find_run(path):
        run, name = Run(folder), folder.name
        measured = measure_run(run, *sensors)
        about = _describe(run, describe_rig(run.manifest))
    else:
        # What a file lacks as EEG does not matter here.
        with quietly():
            recording = open_recordings([path], silent, how)[0]
        name = path.stem
        measured = measure_recording(recording, *sensors, *events)
        late_s = recording.source.stamps_late_s
        if abs(late_s) > 0.001:
            remarks.append(
                "The samples lie on a line through their stamps, as XDF's readers place them. "
                "psybci's own analyses time them by the least delayed stamps, which changes each "
                f"lag by {-1e3 * late_s:+.1f} ms."
            )
    verdict = TimingVerdict([measured], [*remarks, *_remark_on_sound(measured)])
    about = {"Recording": path.name, "Samples": f"{1 / measured.sample_s:.0f} Hz"} | about
    page = write_certificate(verdict, out / f"{name}_timing.html", "Timing", about)
    note_output([page], [RunRecord(folder).owner] if folder else [])
    return Outcome(verdict, page, {})


def _remark_on_sound(measured: Measurement) -> Iterator[str]:
    if not measured.sound:
        yield NO_MICROPHONE
    elif round(1 / measured.sample_s) < WAVEFORM_HZ:
        yield SLOW_FOR_SOUND.format(WAVEFORM_HZ)


def _list_untested(run: Run, measurements: Sequence[Measurement]) -> Iterator[str]:
    yield from _remark_on_sound(measurements[0])
    if len(measurements) == 1:
        yield NO_LOAD
    if not run.manifest.fit_for_timing:
        yield UNFIT


def _list_stored(run: Run, at_rest: Measurement) -> dict[str, Any]:
    """Return the rig file's new values. An EEG channel that was lent to a sensor is not kept."""
    manifest, flashes = run.manifest, at_rest.flashes
    screen, amplifier = manifest.protocol.section("screen", Screen), manifest.protocol.amplifier
    values: dict[str, Any] = {
        "lag_s": round(flashes.lag_s, 5),
        "jitter_s": round(flashes.jitter_s, 5),
        "lag_measured_on": screen.in_words(manifest.rig.refresh_hz),
    }
    if at_rest.beeps and at_rest.has_sound:
        values["sound_lag_s"] = round(at_rest.beeps.lag_s, 5)
    sensors = {
        "photodiode_channel": amplifier.photodiode_channel,
        "microphone_channel": amplifier.microphone_channel,
    }
    values |= {k: v for k, v in sensors.items() if v not in ("none", *manifest.rig.eeg.ch_names)}
    return {f"amplifier.{key}": value for key, value in values.items()}


def _describe(run: Run, rig: dict[str, str]) -> dict[str, str]:
    manifest = run.manifest
    screen = manifest.protocol.section("screen", Screen)
    facts = {what.removeprefix("the "): value for what, value in rig.items()}
    return {
        "date": manifest.started[:16].replace("T", ", "),
        "psybci": manifest.versions["psybci"],
        **facts,
        "patch": screen.photodiode,
        "run": run.folder.name,
    }
