"""Sensorimotor rhythms in a group: their power after a cue, against that before it."""

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any

import mne
import numpy as np
from mne.time_frequency import combine_tfr

from psybci.calibration.responses.base import (
    Averages,
    Cell,
    Outline,
    Recipe,
    average_equally,
    list_epochs_by_class,
)
from psybci.calibration.responses.waves import WaveResponse, average_span, describe_windows
from psybci.calibration.settings import DecoderSettings
from psybci.core.channels import project_electrodes
from psybci.core.events import REST, Marker
from psybci.core.journal_figures import Figures, count_people, make_grid
from psybci.core.recording import Recording

FREQS = np.arange(4.0, 37.0, 2)
MU_AND_BETA = (FREQS >= 8) & (FREQS <= 30)
STEP_S = 0.05
SHORTEST_S, LONGEST_S = 1.5, 3.5
MIN_TO_AVERAGE = 8
MAX_MAPS = 18


class RhythmResponse(WaveResponse):
    """Event-related desynchronisation. Its waves are the power from 8 to 30 Hz, in dB.

    A class's `extra` is its time-frequency map at the sites.
    """

    title = "sensorimotor rhythms"
    unit, scale = "dB", 1.0
    axis_labels = ("Time (s)", "Power, 8-30 Hz (dB)")
    # The wavelets reach this far.
    margin_s = 0.4
    script_events = """
    # Online, a trial's cue comes before the trial.
    cues = raw.time_as_index(raw.annotations.onset[raw.annotations.description == "cue"], True)
    for event, before in zip(events, np.r_[-1, events[:-1, 0]]):
        event[0] = max(cues[(before < cues) & (cues <= event[0])], default=event[0])"""
    script = f"""
    hz, step = np.arange(8.0, 31, 2), max(round({STEP_S} * epochs.info["sfreq"]), 1)
    options = {{"n_cycles": hz / 2, "decim": step, "average": True}}
    power = {{name: pick(epochs, name).compute_tfr("morlet", hz, **options) for name in CODES}}
    baseline = 1e-12
    if BASELINE:
        tasks = [name for name in CODES if name != "rest"] or CODES
        before = [power[name].copy().crop(*BASELINE).data for name in tasks]
        baseline = np.mean(before, axis=(0, 3))[..., None]
    power = {{name: own.crop(*EPOCH) for name, own in power.items()}}
    values = {{n: 10 * np.log10(own.data / baseline).mean(axis=1) for n, own in power.items()}}
    return power[CLASSES[0]].times, values"""

    def find_trials(
        self, recording: Recording, settings: DecoderSettings, asked: Sequence[str]
    ) -> list[Marker]:
        """Return each trial at its cue. Online, the trial begins later, with the feedback."""
        cues = {m.data.get("selection"): m.time for m in recording.markers if m.name == "cue"}
        cues.pop(None, None)
        trials = []
        for trial in super().find_trials(recording, settings, asked):
            cued, data = cues.get(trial.data.get("selection"), trial.time), trial.data.copy()
            if "duration" in data:
                data["duration"] += trial.time - cued
            trials.append(replace(trial, time=cued, data=data))
        return trials

    def suggest_recipe(
        self, outlines: Sequence[Outline], classes: Sequence[Sequence[str]], ch_names: Sequence[str]
    ) -> Recipe:
        # Only on a scalp can a bad channel be interpolated, which an average reference needs.
        has_cap = len(project_electrodes(ch_names)) == len(ch_names) >= MIN_TO_AVERAGE
        return Recipe(
            filter_hz=(3, 40),
            epoch=(-1.0, LONGEST_S),
            baseline=(-1.0, -0.25),
            reject_uv=300,
            reference=("average",) if has_cap else (),
            sites=("C3", "Cz", "C4"),
            windows={"8-30 Hz": (0.5, _find_shared_end(outlines))},
        )

    def choose_baseline(self, recipe: Recipe) -> None:
        """Take nothing off the epochs, as its baseline is one of power."""

    def average(self, epochs: Any, recipe: Recipe) -> dict[str, Any]:
        step = max(round(STEP_S * recipe.sfreq), 1)
        options = {"n_cycles": FREQS / 2, "decim": step, "average": True}
        return {
            name: own.compute_tfr("morlet", FREQS, **options)
            for name, own in list_epochs_by_class(epochs).items()
        }

    def combine(self, recordings: Mapping[str, Sequence[Any]], recipe: Recipe) -> Averages:
        power = {name: combine_tfr(list(own), "nave") for name, own in recordings.items()}
        baseline: Any = 1e-12
        if recipe.baseline:
            # One baseline for all classes adds no noise to their differences.
            tasks = _list_tasks(power)
            before = [power[name].copy().crop(*recipe.baseline).data for name in tasks]
            baseline = np.mean(before, axis=(0, 3))[..., None]
        waves, maps = {}, {}
        for name, own in power.items():
            own.crop(*recipe.epoch)
            own.data = 10 * np.log10(own.data / (baseline + 1e-300) + 1e-30)
            course = own.data[:, MU_AND_BETA].mean(axis=1)
            waves[name] = mne.EvokedArray(course, own.info, own.times[0], nave=own.nave)
            maps[name] = own.pick(list(recipe.sites))
        return Averages(waves, maps)

    def peaks_downward(self, window: str) -> bool:
        return True

    def pool_sites(self, window: str, name: str, at: Mapping[str, float]) -> dict[str, float]:
        """Keep the sites apart, as a rhythm falls at one while it rises at the next."""
        return {f"{window} at {site} ({name}, dB)": value for site, value in at.items()}

    def draw(self, cell: Cell, recipe: Recipe, figures: Figures) -> None:
        if recipe.baseline:
            _draw_time_frequency(cell, recipe, figures)
        self.draw_waves(cell, recipe, figures)
        if recipe.windows:
            self._draw_maps_by_visit(cell, recipe, figures)

    def _draw_maps_by_visit(self, cell: Cell, recipe: Recipe, figures: Figures) -> None:
        span = next(iter(recipe.windows.values()))
        pairs = list(self.list_contrasts(cell.classes).items())[:1]
        whole = [visit for visit in cell.visits if not visit.bads]
        numbers, maps = sorted({visit.visit for visit in whole}), dict[str, Any]()
        for number in numbers:
            people = [visit.by_class for visit in whole if visit.visit == number]
            means = {
                name: average_span(average_equally([person[name] for person in people]), span)
                for name in cell.classes
            }
            shown = {name: means[name] for name in _list_tasks(cell.classes)}
            shown |= {name: means[a] - means[b] for name, (a, b) in pairs}
            when = f"\nvisit {cell.visit_names[number]}, n = {len(people)}"
            maps |= {name + when: row for name, row in shown.items()} if len(numbers) > 1 else shown
        what = f"The power from 8 to 30 Hz, {span[0]:g} to {span[1]:g} s after the cue"
        if len(maps) > MAX_MAPS:
            maps, what = dict(list(maps.items())[:MAX_MAPS]), f"{what}, at the first visits"
        self.draw_maps(cell, recipe, maps, what, figures)

    def describe(self, recipe: Recipe) -> str:
        baseline = "1 µV²"
        if recipe.baseline:
            baseline = "the tasks' mean from {:g} to {:g} s".format(*recipe.baseline)
        return (
            f"Epochs ran from {recipe.epoch[0]:g} to {recipe.epoch[1]:g} s around the cue, and "
            f"were cut {self.margin_s:g} s longer at each end. Power came from Morlet wavelets of "
            f"f/2 cycles, every 2 Hz and about every {STEP_S:g} s. It was averaged over trials, "
            f"put in dB against {baseline}, and averaged from 8 to 30 Hz. "
            f"{describe_windows(recipe)} Unless stated, each site was tested apart."
        )


def _find_shared_end(outlines: Sequence[Outline]) -> float:
    """Return when the shortest tasks end, as a longer window would dilute just those."""
    durations = defaultdict(list)
    for outline in outlines:
        for seconds in outline.durations:
            durations[outline.cell].append(seconds)
    usual = [float(np.median(own)) for own in durations.values()]
    # Many files give the length of the cue alone.
    if max(usual, default=0) < SHORTEST_S:
        return LONGEST_S
    return round(float(np.clip(min(usual), SHORTEST_S, LONGEST_S)), 1)


def _list_tasks(classes: Collection[str]) -> list[str]:
    return [name for name in classes if name != REST] or list(classes)


def _draw_time_frequency(cell: Cell, recipe: Recipe, figures: Figures) -> None:
    names, subjects = _list_tasks(cell.classes), {visit.subject for visit in cell.visits}
    percent = []
    for name in names:
        people = [
            average_equally([v.extra[name] for v in cell.visits if v.subject == subject])
            for subject in subjects
        ]
        percent.append(100 * (10 ** (average_equally(people).data / 10) - 1))
    times, limit = people[0].times, float(np.percentile(np.abs(percent), 99))
    look: Any = {"cmap": "RdBu_r", "vmin": -limit, "vmax": limit, "rasterized": True}
    figure, axes = make_grid(len(recipe.sites), len(names), 1.4, sharex=True, sharey=True)
    for row, name, maps in zip(axes, names, percent, strict=True):
        for ax, site, values in zip(row, recipe.sites, maps, strict=True):
            image = ax.pcolormesh(times, FREQS, values, shading="gouraud", **look)
            ax.axvline(0, color="black", lw=0.5)
            ax.set_title(f"{name}, {site}")
        row[0].set_ylabel("Frequency (Hz)")
    for ax in axes[-1]:
        ax.set_xlabel("Time (s)")
    figure.colorbar(image, ax=axes, label="ERD/ERS (%)", shrink=0.8)
    caption = (
        "The change in power from before the cue, as the geometric mean of "
        f"{count_people(len(subjects))}. Blue is desynchronisation."
    )
    figures.add(figure, f"{cell.name}: ERD and ERS", caption, len(subjects))
