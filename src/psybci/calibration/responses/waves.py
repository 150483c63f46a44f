"""Responses that are waves in time: their contrasts, measures, averages and topographies."""

import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import combinations, islice, pairwise
from typing import Any, ClassVar

import mne
import numpy as np

from psybci.calibration.responses.base import (
    Averages,
    Cell,
    Difference,
    Recipe,
    Response,
    Rows,
    average_equally,
    list_epochs_by_class,
)
from psybci.core.channels import find_twins
from psybci.core.events import REST
from psybci.core.journal_figures import (
    COLORS,
    Figures,
    add_legend,
    count_people,
    draw_mean,
    make_grid,
)
from psybci.core.recording import Floats
from psybci.decoding.statistics import ALPHA

N_SPANS = 6
MAX_DIFFERENCES = 3
Pair = tuple[str, str]
Contrasts = dict[str, Pair]
LATERAL = "contralateral − ipsilateral"
# What files call the participant's own key presses.
_KEY_PRESS = re.compile(r"(.*[\W_])?(resp(onse)?|button|(key ?)?press|r ?\d+)([\W_\d].*)?")
# Each kind of potential adds its own sites and windows.
POTENTIAL = Recipe(
    filter_hz=(0.1, 30), epoch=(-0.2, 0.8), baseline=(-0.2, 0), reject_uv=150, sites=()
)


class WaveResponse(Response):
    """A response whose averages are `mne.Evoked`. As it stands, it is a potential.

    Attributes
    ----------
    scale : float
        From the unit of its averages to that of its measures.
    """

    unit = "µV"
    scale: ClassVar[float] = 1e6
    adjustable = (*Response.adjustable, "epoch", "baseline", "windows")
    axis_labels = ("Time (s)", "Amplitude (µV)")
    script = """
    return epochs.times, {name: 1e6 * pick(epochs, name).average().data for name in CODES}"""

    def choose_classes(self, counts: Counter[str]) -> list[str]:
        stimuli = {name: n for name, n in counts.items() if not _KEY_PRESS.fullmatch(name)}
        classes = super().choose_classes(Counter(stimuli or counts))
        sides = next((pair for pair in combinations(classes, 2) if are_sides(*pair)), ())
        return [*sides, *(name for name in classes if name not in sides)]

    def adjust_recipe(self, recipe: Recipe, given: Mapping[str, Any]) -> Recipe:
        """Widen the usual epoch to hold the lab's spans, or cut the usual spans to its epoch."""
        recipe = super().adjust_recipe(recipe, given)
        if "epoch" not in given:
            spans = [recipe.epoch, recipe.baseline, *recipe.windows.values()]
            ends = [end for span in spans for end in span]
            return replace(recipe, epoch=(min(ends), max(ends)))
        first, last = recipe.epoch
        if "baseline" not in given and recipe.baseline:
            end = recipe.baseline[1]
            recipe = replace(recipe, baseline=(first, end if end > first else 0.0))
        windows = {
            name: (max(start, first), min(end, last))
            for name, (start, end) in recipe.windows.items()
            if start < last and end > first
        }
        return replace(recipe, windows=windows)

    def choose_baseline(self, recipe: Recipe) -> tuple[float, ...] | None:
        return recipe.baseline or None

    def average(self, epochs: Any, recipe: Recipe) -> dict[str, Any]:
        return {name: own.average() for name, own in list_epochs_by_class(epochs).items()}

    def combine(self, recordings: Mapping[str, Sequence[Any]], recipe: Recipe) -> Averages:
        return Averages({n: mne.combine_evoked(own, "nave") for n, own in recordings.items()}, {})

    def list_contrasts(self, classes: Sequence[str]) -> Contrasts:
        """Return the pairs of classes that are subtracted, by name. The first is tested."""
        tasks = [name for name in classes if name != REST]
        pairs = combinations(tasks if len(tasks) > 1 else classes, 2)
        return {f"{a} − {b}": (a, b) for a, b in pairs}

    def peaks_downward(self, window: str) -> bool:
        return window.upper().startswith("N")

    def measure(self, averages: Averages, recipe: Recipe) -> Rows:
        waves = dict(averages.by_class)
        for name, pair in self.list_contrasts(list(waves)).items():
            waves[name] = subtract(waves, pair)
        rows = []
        for window, (start, end) in recipe.windows.items():
            find_peak = np.argmin if self.peaks_downward(window) else np.argmax
            for name, wave in waves.items():
                part = wave.copy().crop(start, end)
                at_sites = self.scale * part.get_data(list(recipe.sites))
                for site, values in zip(recipe.sites, at_sites, strict=True):
                    peak = find_peak(values)
                    rows.append(
                        {"window": window, "class": name, "site": site, "unit": self.unit}
                        | {"mean": float(values.mean()), "peak": float(values[peak])}
                        | {"latency_s": round(float(part.times[peak]), 3)}
                    )
        return rows

    def summarise(self, table: Any, recipe: Recipe) -> dict[str, float]:
        """Return each window's first contrast, or each class if there is no contrast."""
        names = list(table["class"].unique())
        classes = [name for name in names if name not in self.list_contrasts(names)]
        contrasts = dict(islice(self.list_contrasts(classes).items(), 1))
        means = table.set_index(["window", "class", "site"])["mean"]
        values = {}
        for window in recipe.windows:
            for name in contrasts or classes:
                at = {site: float(means[window, name, site]) for site in recipe.sites}
                if name in contrasts and (sign := _find_side(contrasts[name], recipe)):
                    twins = find_twins(recipe.sites).items()
                    halves = [(at[right] - at[left]) / 2 for right, left in twins]
                    values[f"{window} ({LATERAL}, {self.unit})"] = sign * float(np.mean(halves))
                else:
                    values |= self.pool_sites(window, name, at)
        return values

    def pool_sites(self, window: str, name: str, at: Mapping[str, float]) -> dict[str, float]:
        """Return what is tested of one wave in one window, from its mean at each site."""
        return {f"{window} ({name}, {self.unit})": float(np.mean(list(at.values())))}

    def subtract_classes(
        self, by_class: Mapping[str, Any], recipe: Recipe
    ) -> dict[str, Difference]:
        differences = {}
        for name, pair in self.list_contrasts(list(by_class)).items():
            wave = subtract(by_class, pair)
            if sign := _find_side(pair, recipe):
                twins = find_twins(wave.ch_names)
                right = wave.copy().pick(list(twins))
                left = wave.copy().pick(list(twins.values()))
                right.data = sign * (right.data - left.data) / 2
                electrodes = [list(both) for both in twins.items()]
                differences[f"{name}, as {LATERAL}"] = Difference(right, electrodes)
            else:
                differences[name] = Difference(wave, [[each] for each in wave.ch_names])
        return differences

    def list_points(self, average: Any, site: str) -> Iterator[tuple[dict[str, float], float]]:
        for time, value in zip(average.times, average.get_data(site)[0], strict=True):
            yield {"time": round(float(time), 4)}, self.scale * float(value)

    def draw(self, cell: Cell, recipe: Recipe, figures: Figures) -> None:
        self.draw_waves(cell, recipe, figures)
        self._draw_maps_in_time(cell, recipe, figures)

    def draw_comparison(self, cells: Sequence[Cell], recipe: Recipe, figures: Figures) -> None:
        by_contrast: dict[tuple[str, Pair], list[Cell]] = {}
        for cell in cells:
            if contrasts := self.list_contrasts(list(cell.visits[0].by_class)):
                first = next(iter(contrasts.items()))
                by_contrast.setdefault(first, []).append(cell)
        for (name, pair), own in by_contrast.items():
            if len(own) > 1:
                self._draw_cells(own, recipe, name, pair, figures)

    def draw_waves(self, cell: Cell, recipe: Recipe, figures: Figures) -> None:
        """Add each class's grand average at the sites, and below it their differences."""
        by_class = cell.list_by_class()
        contrasts = self.list_contrasts(list(by_class))
        waves = {name: self._stack(people, recipe) for name, people in by_class.items()}
        people = next(iter(by_class.values()))
        times, n_rows = people[0].times, 2 if contrasts else 1
        figure, axes = make_grid(len(recipe.sites), n_rows, 1.6, sharex=True, sharey="row")
        for row, (column, site) in enumerate(zip(axes.T, recipe.sites, strict=True)):
            column[0].set_title(site)
            for name, own in waves.items():
                draw_mean(column[0], times, own[:, row], label=name)
            for number, (name, (a, b)) in enumerate(islice(contrasts.items(), MAX_DIFFERENCES)):
                color = COLORS[-1 - number]
                draw_mean(column[1], times, (waves[a] - waves[b])[:, row], color=color, label=name)
                for cluster in cell.clusters:
                    is_own = cluster["classes"].partition(", as ")[0] == name
                    if is_own and cluster["p_value"] < ALPHA and site in cluster["channels"]:
                        low = 0.01 + 0.04 * number
                        span = cluster["tmin"], cluster["tmax"]
                        column[1].axvspan(*span, low, low + 0.03, color=color, lw=0)
            for ax in column:
                _mark_zeros(ax)
            column[-1].set(xlabel="Time (s)", xlim=times[[0, -1]])
        axes[0, 0].set_ylabel(self.axis_labels[1])
        caption = f"Means of {count_people(len(people))}, with 95% intervals over people."
        if contrasts:
            axes[1, 0].set_ylabel(f"Difference ({self.unit})")
        if cell.clusters:
            caption += (
                " A bar spans a cluster with p < 0.05 that includes the site. It does not show "
                "when an effect begins."
            )
        add_legend(figure, *axes[:, 0])
        figures.add(figure, f"{cell.name}: grand averages", caption, len(people))

    def _stack(self, waves: Sequence[Any], recipe: Recipe) -> Floats:
        """Return (n_waves, n_sites, n_times), in `unit`."""
        return np.array([self.scale * wave.get_data(list(recipe.sites)) for wave in waves])

    def _draw_cells(
        self, cells: list[Cell], recipe: Recipe, name: str, pair: Pair, figures: Figures
    ) -> None:
        """Add one contrast of several groups or conditions, on the same axes."""
        figure, axes = make_grid(len(recipe.sites), 1, 1.9, sharey=True)
        for cell in cells:
            waves = [subtract(person, pair) for person in cell.pool_visits().values()]
            values, label = self._stack(waves, recipe), f"{cell.name} (n = {len(waves)})"
            for row, ax in enumerate(axes[0]):
                draw_mean(ax, waves[0].times, values[:, row], label=label)
        for ax, site in zip(axes[0], recipe.sites, strict=True):
            _mark_zeros(ax)
            ax.set(title=site, xlabel="Time (s)", xlim=waves[0].times[[0, -1]])
        axes[0, 0].set_ylabel(f"Difference ({self.unit})")
        add_legend(figure, axes[0, 0])
        figures.add(figure, f"{name}, side by side", "Means, with 95% intervals over people.")

    def _draw_maps_in_time(self, cell: Cell, recipe: Recipe, figures: Figures) -> None:
        """Add topographies of the first contrast, or else of the last class, through the epoch."""
        by_class = cell.list_by_class(whole_cap=True)
        if not by_class:
            return
        means = {name: average_equally(people) for name, people in by_class.items()}
        name, wave = list(means.items())[-1]
        if contrasts := self.list_contrasts(list(means)):
            name, pair = next(iter(contrasts.items()))
            wave = subtract(means, pair)
        start = max(wave.baseline[1] if wave.baseline else 0.0, wave.times[0])
        edges = np.linspace(start if start < wave.times[-1] else 0.0, wave.times[-1], N_SPANS + 1)
        maps = {}
        for a, b in pairwise(edges):
            maps[f"{1e3 * a:.0f} to {1e3 * b:.0f} ms"] = self.scale * average_span(wave, (a, b))
        self.draw_maps(cell, recipe, maps, f"The mean of {name} in each span", figures)

    def describe(self, recipe: Recipe) -> str:
        baseline = ", with no baseline correction"
        if recipe.baseline:
            baseline = ", less their mean from {:g} to {:g} s".format(*recipe.baseline)
        return (
            f"Epochs ran from {recipe.epoch[0]:g} to {recipe.epoch[1]:g} s{baseline}. "
            f"{describe_windows(recipe)} Unless stated, a test was of the mean over the sites."
        )


def subtract(by_class: Mapping[str, Any], pair: Pair) -> Any:
    return mne.combine_evoked([by_class[name] for name in pair], [1, -1])


def describe_windows(recipe: Recipe) -> str:
    windows = ", ".join(f"{name}, {a:g} to {b:g} s" for name, (a, b) in recipe.windows.items())
    text = f"The mean in each window ({windows}) was measured at {', '.join(recipe.sites)}."
    contrasts = (pair for own in recipe.classes.values() for pair in combinations(own, 2))
    if any(_find_side(pair, recipe) for pair in contrasts):
        pairs = ", ".join(f"{left} and {right}" for right, left in find_twins(recipe.sites).items())
        text += f" Left against right was tested as {LATERAL}, at {pairs}."
    return text


def are_sides(left: str, right: str) -> bool:
    """Tell whether two classes are the left and the right of one thing."""
    return "left" in left and left.replace("left", "right") == right


def _find_side(pair: Pair, recipe: Recipe) -> int:
    """Return 1 for left less right and -1 for the reverse, if the sites lie on both sides.

    Such a contrast is opposite over the two hemispheres, so its mean over the sites would be 0.
    """
    if not find_twins(recipe.sites):
        return 0
    return int(are_sides(*pair)) - int(are_sides(*reversed(pair)))


def _mark_zeros(ax: Any) -> None:
    ax.axhline(0, color="grey", lw=0.5, zorder=0)
    ax.axvline(0, color="grey", lw=0.5, zorder=0)


def average_span(wave: Any, span: tuple[float, float]) -> Floats:
    return np.asarray(wave.copy().crop(*span).data.mean(axis=1))
