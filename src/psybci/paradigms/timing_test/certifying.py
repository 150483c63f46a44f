"""From a timing test's runs, or a recording, to a verdict, its page and the rig file."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from psybci.acquisition.files.base import ReadOptions
from psybci.acquisition.rig.settings import Certificate, Screen, load_rig, store_rig
from psybci.analysis.report.pages import render
from psybci.analysis.timing.measuring import (
    MeasuredFlicker,
    Measurement,
    measure_recording,
    measure_run,
)
from psybci.analysis.timing.pulses import Pulses
from psybci.core.charts import BLUE, GREY, ORANGE, Chart, chart, panels, style
from psybci.core.progress import silent
from psybci.core.recording import Series
from psybci.core.settings import dotted
from psybci.errors import PsybciError, quietly
from psybci.paradigms.timing_test.checks import FEEDBACK_S, TimingVerdict, find_odd_flashes
from psybci.storage.listing import find_run
from psybci.storage.manifest import describe_rig
from psybci.storage.recordings import open_recordings
from psybci.storage.register.owners import note_output
from psybci.storage.register.runs import RunRecord
from psybci.storage.run import Run

MAX_TRACES = 100
BEFORE_S, AFTER_S, FLICKER_S = 0.05, 0.25, 0.6


def write_certificate(
    verdict: TimingVerdict, path: Path, title: str, about: Mapping[str, str]
) -> Path:
    """Write a verdict's page. `about` says what was tested."""
    with style():
        charts = [list(_draw_charts(measured)) for measured in verdict.measurements]
    sections = list(zip(verdict.list_titles(), verdict.checks, charts, strict=True))
    return render("timing.html", path, title=title, verdict=verdict, sections=sections, about=about)


def _draw_charts(measured: Measurement) -> Iterator[Chart]:
    odd = find_odd_flashes(measured)[0]
    figure, (traces, lags) = panels(2, 2.3)
    _draw_traces(traces, measured.light, measured.flashes, odd, "Photodiode")
    _draw_lags(lags, measured.flashes, odd, "Lag of light, ms")
    caption = "The signal after each marker, and when it was halfway up."
    yield chart(figure, "Light", caption + " Orange flashes are out of step." * bool(odd.any()))
    if measured.sound and (beeps := measured.beeps):
        figure, (traces, lags) = panels(2, 2.3)
        _draw_traces(traces, measured.sound, beeps, np.zeros_like(beeps.seen), "Microphone")
        _draw_lags(lags, beeps, np.zeros_like(beeps.seen), "Lag of sound, ms")
        yield chart(figure, "Sound", "The signal after each marker, and when it began to swing.")
    if np.isfinite(delays := measured.feedback_s).any():
        figure, (ax,) = panels(1, 1.7)
        ax.plot(np.arange(1, len(delays) + 1), 1e3 * delays, "o", color=BLUE, ms=4)
        ax.axhline(1e3 * FEEDBACK_S, color=GREY, ls=":")
        ax.set(xlabel="Echo", ylabel="Delay, ms", ylim=(0, None))
        ax.locator_params(axis="x", integer=True)
        caption = "From a change in the signal until the screen answered it. The limit is dotted."
        yield chart(figure, "Feedback", caption)
    if flickers := measured.flickers:
        figure, axes = panels(min(len(flickers), 2), 2.0)
        for ax, flicker in zip(axes, (flickers[0], flickers[-1]), strict=False):
            _draw_flicker(ax, flicker)
        caption = (
            "The light of the first and the last key in blue, and what its marker says in grey."
        )
        yield chart(figure, "Flicker", caption)


def _draw_traces(ax: Any, series: Series, pulses: Pulses, odd: np.ndarray, name: str) -> None:
    span = np.array([min(pulses.lag_s, 0) - BEFORE_S, max(pulses.lag_s, 0) + AFTER_S])
    every = -(-len(odd) // MAX_TRACES)
    shown = [*np.flatnonzero(~odd)[::every], *np.flatnonzero(odd)[:MAX_TRACES]]
    for onset, is_odd in zip(pulses.onsets[shown], odd[shown], strict=True):
        part = slice(*np.searchsorted(series.times, onset + span))
        ms, values = 1e3 * (series.times[part] - onset), series.values[part]
        ax.plot(ms, values - values[:1], color=ORANGE if is_odd else BLUE, lw=0.6, alpha=0.5)
    ax.axvline(0, color=GREY, ls=":")
    ax.set(xlabel="ms after the marker", ylabel=name, yticks=[])


def _draw_lags(ax: Any, pulses: Pulses, odd: np.ndarray, name: str) -> None:
    colors = np.where(odd, ORANGE, BLUE)
    ax.scatter(pulses.onsets - pulses.onsets[0], 1e3 * pulses.lags, 12, colors, lw=0)
    ax.set(xlabel="Seconds", ylabel=name)
    if pulses.seen.any():
        # A close view would make a steady lag look wild.
        low, high = ax.get_ylim()
        ax.set_ylim(min(low, 1e3 * pulses.lag_s - 10), max(high, 1e3 * pulses.lag_s + 10))


def _draw_flicker(ax: Any, flicker: MeasuredFlicker) -> None:
    shown = flicker.light.times < FLICKER_S
    ms, light = 1e3 * flicker.light.times[shown], flicker.light.values[shown]
    ax.fill_between(ms, flicker.meant[shown], color=GREY, alpha=0.3, lw=0)
    ax.plot(ms, (light - light.min()) / (np.ptp(light) or 1), color=BLUE, lw=1)
    waves = flicker.waves
    title = f"{waves[0].found_hz:.2f} Hz, for {waves[0].asked_hz:g} Hz" if waves else ""
    title = title or f"{flicker.n_wrong} of {flicker.n_bits} bits wrong"
    ax.set(xlabel="ms after the light began", yticks=[], title=title)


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
    stored, remarks = _list_stored(run, at_rest), [*_list_untested(run, measurements), *remarks]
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
    store_rig(rig, stored | dotted({"certificate": table}))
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
    remarks, about = ["A recording does not certify this rig, so the rig file is as it was."], {}
    if folder := find_run(path):
        run, name = Run(folder), folder.name
        measured, about = measure_run(run, *sensors), _describe(run, describe_rig(run.manifest))
    else:
        # What a file lacks as EEG does not matter here.
        with quietly():
            recording, name = open_recordings([path], silent, how)[0], path.stem
        measured = measure_recording(recording, *sensors, *events)
        if abs(late_s := recording.source.stamps_late_s) > 0.001:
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
