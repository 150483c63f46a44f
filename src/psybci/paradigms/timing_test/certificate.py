"""The page of a timing verdict, with its charts."""

import math
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from psybci.analysis.report.pages import render
from psybci.analysis.timing.flicker import MeasuredFlicker
from psybci.analysis.timing.measuring import (
    Measurement,
)
from psybci.analysis.timing.pulses import Pulses
from psybci.core.charts import BLUE, GREY, ORANGE, Chart, chart, panels, style
from psybci.core.recording import Series
from psybci.paradigms.timing_test.checks import FEEDBACK_S, TimingVerdict, find_odd_flashes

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
    if odd.any():
        caption += " Orange flashes are out of step."
    yield chart(figure, "Light", caption)
    beeps, delays, flickers = measured.beeps, measured.feedback_s, measured.flickers
    if measured.sound and beeps:
        figure, (traces, lags) = panels(2, 2.3)
        _draw_traces(traces, measured.sound, beeps, np.zeros_like(beeps.seen), "Microphone")
        _draw_lags(lags, beeps, np.zeros_like(beeps.seen), "Lag of sound, ms")
        yield chart(figure, "Sound", "The signal after each marker, and when it began to swing.")
    if np.isfinite(delays).any():
        figure, (ax,) = panels(1, 1.7)
        ax.plot(np.arange(1, len(delays) + 1), 1e3 * delays, "o", color=BLUE, ms=4)
        ax.axhline(1e3 * FEEDBACK_S, color=GREY, ls=":")
        ax.set(xlabel="Echo", ylabel="Delay, ms", ylim=(0, None))
        ax.locator_params(axis="x", integer=True)
        caption = "From a change in the signal until the screen answered it. The limit is dotted."
        yield chart(figure, "Feedback", caption)
    if flickers:
        figure, axes = panels(min(len(flickers), 2), 2.0)
        for ax, flicker in zip(axes, (flickers[0], flickers[-1]), strict=False):
            _draw_flicker(ax, flicker)
        caption = (
            "The light of the first and the last key in blue, and what its marker says in grey."
        )
        yield chart(figure, "Flicker", caption)


def _draw_traces(ax: Any, series: Series, pulses: Pulses, odd: np.ndarray, name: str) -> None:
    span = np.array([min(pulses.lag_s, 0) - BEFORE_S, max(pulses.lag_s, 0) + AFTER_S])
    every = math.ceil(len(odd) / MAX_TRACES)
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
