"""Steady-state responses in a group: the power at each key's frequency over that around it."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from statistics import mode
from typing import Any

import numpy as np

from psybci.calibration.responses.base import (
    Averages,
    Cell,
    Outline,
    Recipe,
    Rows,
    list_epochs_by_class,
)
from psybci.calibration.responses.spectra import SpectrumResponse, average_sites
from psybci.calibration.settings import DecoderSettings
from psybci.core.events import Marker
from psybci.core.journal_figures import (
    Figures,
    count_people,
    draw_mean,
    make_wrapped_grid,
)
from psybci.core.recording import Floats, Recording

# The response begins this long after the flicker.
DELAY_S = 0.14
STEP_HZ = 0.05
MAX_KEYS_SHOWN = 6


class FlickerResponse(SpectrumResponse):
    """The signal-to-noise ratio of an SSVEP. A class's `extra` is the frequency of its key."""

    title = "steady-state visual responses"
    # A keypad has many keys, and few trials of each.
    min_trials, min_share_of_classes = 1, 0.75
    axis_labels = ("Frequency (Hz)", "Power (dB)")
    script = """
    n_times, values = len(epochs.times), {}
    for name in CODES:
        if len(own := pick(epochs, name)):
            spectrum = own.compute_psd("welch", 3, 45, n_fft=n_times).average()
            values[name] = 10 * np.log10(1e12 * spectrum.get_data())
    return spectrum.freqs, values"""

    def find_trials(
        self, recording: Recording, settings: DecoderSettings, asked: Sequence[str]
    ) -> list[Marker]:
        trials = super().find_trials(recording, settings, asked)
        return [trial for trial in trials if trial.data.get("frequency")]

    def choose_classes(self, counts: Counter[str]) -> list[str]:
        return sorted(counts)

    def share_classes(self, classes: dict[str, list[str]]) -> dict[str, list[str]]:
        """Keep the keys that all conditions have, if any, since the SNR is a mean over keys."""
        shared = set.intersection(*map(set, classes.values()))
        return dict.fromkeys(classes, sorted(shared)) if shared else classes

    def suggest_recipe(
        self, outlines: Sequence[Outline], classes: Sequence[Sequence[str]], ch_names: Sequence[str]
    ) -> Recipe:
        # The ratio grows with the length of the epoch, so everyone has that of the short trials.
        durations = [seconds for outline in outlines for seconds in outline.durations] or [1.0]
        seconds = round(float(np.clip(np.quantile(durations, 0.05, method="lower"), 0.5, 10)), 2)
        highest = max(hz for outline in outlines for hz in outline.frequencies)
        return Recipe(
            filter_hz=(2, max(46, highest + 6)),
            epoch=(DELAY_S, round(DELAY_S + seconds, 2)),
            min_trial_s=seconds - 0.02,
            reject_uv=300,
            sites=("Oz", "O1", "O2", "POz"),
        )

    def average(self, epochs: Any, recipe: Recipe) -> dict[str, Any]:
        n_times, top_hz = len(epochs.times), (recipe.filter_hz[1] or recipe.sfreq / 2) - 1
        n_fft = max(round(recipe.sfreq / STEP_HZ), n_times)
        options = {"n_fft": n_fft, "n_per_seg": n_times, "window": "boxcar"}
        found = {}
        for name, own in list_epochs_by_class(epochs).items():
            spectrum = own.compute_psd("welch", 3, top_hz, **options).average()
            found[name] = spectrum, len(own), float(own.metadata.event.iloc[0]["frequency"])
        return found

    def combine(self, recordings: Mapping[str, Sequence[Any]], recipe: Recipe) -> Averages:
        spectra = {name: [each[:2] for each in own] for name, own in recordings.items()}
        frequencies = {name: own[-1][2] for name, own in recordings.items()}
        by_class = super().combine(spectra, recipe).by_class
        # With many keys, whole caps would take most of the memory.
        at_sites = {name: own.pick(list(recipe.sites)) for name, own in by_class.items()}
        return Averages(at_sites, frequencies)

    def convert(self, values: Floats, freqs: Floats, recipe: Recipe) -> Floats:
        step, n_each = _space_neighbours(recipe)
        around = freqs[:, None] + step * np.r_[-n_each:0, 1 : n_each + 1]
        neighbours = [np.interp(around, freqs, row, np.nan, np.nan) for row in values]
        noise = np.nanmean(neighbours, axis=2)
        return np.asarray(10 * np.log10(values / (noise + 1e-300) + 1e-30))

    def measure(self, averages: Averages, recipe: Recipe) -> Rows:
        rows: Rows = []
        for name, spectrum in averages.by_class.items():
            hz = averages.extra[name]
            if not spectrum.freqs[0] <= hz <= spectrum.freqs[-1]:
                continue
            for site in recipe.sites:
                about = {"window": "SNR", "class": name, "site": site, "unit": self.unit}
                snr = np.interp(hz, spectrum.freqs, spectrum.get_data([site])[0])
                rows.append(about | {"mean": float(snr)})
        return rows

    def summarise(self, table: Any, recipe: Recipe) -> dict[str, float]:
        return {"SNR (dB)": float(table["mean"].mean())}

    def draw(self, cell: Cell, recipe: Recipe, figures: Figures) -> None:
        people = cell.list_by_class()
        hz = {name: mode(v.extra[name] for v in cell.visits if name in v.extra) for name in people}
        names = sorted(people, key=hz.__getitem__)[:: math.ceil(len(people) / MAX_KEYS_SHOWN)]
        figure, axes = make_wrapped_grid(
            len(names), min(len(names), 3), 1.6, sharex=True, sharey=True
        )
        for ax, name in zip(axes.flat, names, strict=False):
            freqs = people[name][0].freqs
            for harmonic in (1, 2, 3):
                ax.axvline(harmonic * hz[name], color="grey", lw=0.5, ls=":")
            draw_mean(ax, freqs, average_sites(people[name], recipe))
            ax.set(title=f"{name} ({hz[name]:g} Hz), n = {len(people[name])}", xlim=freqs[[0, -1]])
        for ax in axes[-1]:
            ax.set_xlabel("Frequency (Hz)")
        for ax in axes[:, 0]:
            ax.set_ylabel("SNR (dB)")
        n_people = len(cell.pool_visits())
        caption = (
            f"Power over that of the neighbouring frequencies, at {', '.join(recipe.sites)}, for "
            f"{len(names)} of {len(people)} keys. Means of {count_people(n_people)}, with 95% "
            "intervals. Dotted lines are the flicker's harmonics."
        )
        figures.add(figure, f"{cell.name}: SNR spectra", caption, n_people)

    def describe(self, recipe: Recipe) -> str:
        step, n_each = _space_neighbours(recipe)
        return (
            f"Periodograms were of {recipe.epoch[0]:g} to {recipe.epoch[1]:g} s after each onset, "
            "and trials of less flicker were left out. A key's SNR was the mean power at its "
            f"frequency, over that of {n_each} neighbours on either side, {step:.2f} Hz apart. It "
            f"was averaged in dB over the keys and over {', '.join(recipe.sites)}."
        )


def _space_neighbours(recipe: Recipe) -> tuple[float, int]:
    """Return the step in Hz at which a steady wave leaks nothing, and the steps on each side."""
    seconds = recipe.epoch[1] - recipe.epoch[0]
    return 1 / seconds, max(round(seconds), 2)
