"""A group's grand averages and topographies."""

from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any

import mne
import numpy as np

from psybci.calibration.base.response import Cell, Recipe, average_equally
from psybci.data.recording import Floats
from psybci.decoding.significance import ALPHA
from psybci.viz.journal import COLORS, PAGE, Figures, count_people, grid, legend, mean_line
from psybci.viz.scalp_maps import has_map, scalp_maps

N_SPANS = 6
MAX_DIFFERENCES = 3
Contrasts = dict[str, tuple[str, str]]


def draw_waves(
    cell: Cell, recipe: Recipe, contrasts: Contrasts, scale: float, label: str, figures: Figures
) -> None:
    """Add each class's grand average at the sites, and below it their differences."""
    people = list(cell.pool_visits().values())
    times = next(iter(people[0].values())).times
    waves = {
        name: scale * np.array([person[name].get_data(list(recipe.sites)) for person in people])
        for name in people[0]
    }
    figure, axes = grid(len(recipe.sites), 1 + bool(contrasts), 1.6, sharex=True, sharey="row")
    for row, (column, site) in enumerate(zip(axes.T, recipe.sites, strict=True)):
        column[0].set_title(site)
        for name, own in waves.items():
            mean_line(column[0], times, own[:, row], label=name)
        for number, (name, (a, b)) in enumerate(list(contrasts.items())[:MAX_DIFFERENCES]):
            color = COLORS[-1 - number]
            mean_line(column[1], times, (waves[a] - waves[b])[:, row], color=color, label=name)
            for cluster in cell.clusters:
                is_own = cluster["classes"].partition(", as ")[0] == name
                if is_own and cluster["p_value"] < ALPHA and site in cluster["channels"]:
                    low = 0.01 + 0.04 * number
                    span = cluster["tmin"], cluster["tmax"]
                    column[1].axvspan(*span, low, low + 0.03, color=color, lw=0)
        for ax in column:
            ax.axhline(0, color="grey", lw=0.5, zorder=0)
            ax.axvline(0, color="grey", lw=0.5, zorder=0)
        column[-1].set(xlabel="Time (s)", xlim=times[[0, -1]])
    axes[0, 0].set_ylabel(label)
    caption = f"Means of {count_people(len(people))}, with 95% intervals over people."
    if contrasts:
        axes[1, 0].set_ylabel(f"Difference {label[label.index('(') :]}")
    if cell.clusters:
        caption += (
            " A bar spans a cluster with p < 0.05 that includes the site. It does not show when "
            "an effect begins."
        )
    legend(figure, *axes[:, 0])
    figures.add(figure, f"{cell.name}: grand averages", caption, len(people))


def draw_cells(
    cells: Sequence[Cell],
    recipe: Recipe,
    contrast: str,
    pair: tuple[str, str],
    scale: float,
    label: str,
    figures: Figures,
) -> None:
    """Add one contrast of several groups or conditions, on the same axes."""
    figure, axes = grid(len(recipe.sites), 1, 1.9, sharey=True)
    for cell in cells:
        people = cell.pool_visits().values()
        waves = [mne.combine_evoked([person[name] for name in pair], [1, -1]) for person in people]
        values = scale * np.array([wave.get_data(list(recipe.sites)) for wave in waves])
        for row, ax in enumerate(axes[0]):
            mean_line(ax, waves[0].times, values[:, row], label=f"{cell.name} (n = {len(waves)})")
    for ax, site in zip(axes[0], recipe.sites, strict=True):
        ax.axhline(0, color="grey", lw=0.5, zorder=0)
        ax.axvline(0, color="grey", lw=0.5, zorder=0)
        ax.set(title=site, xlabel="Time (s)", xlim=waves[0].times[[0, -1]])
    axes[0, 0].set_ylabel(label)
    legend(figure, axes[0, 0])
    figures.add(figure, f"{contrast}, side by side", "Means, with 95% intervals over people.")


def draw_maps_in_time(
    cell: Cell, contrasts: Contrasts, scale: float, unit: str, figures: Figures
) -> None:
    """Add topographies of the first contrast, or else of the last class, through the epoch."""
    people = list(cell.pool_visits(whole_cap=True).values())
    if not people:
        return
    means = {name: average_equally([person[name] for person in people]) for name in people[0]}
    name, wave = list(means.items())[-1]
    if contrasts:
        name, (a, b) = next(iter(contrasts.items()))
        wave = mne.combine_evoked([means[a], means[b]], [1, -1])
    start = max(wave.baseline[1] if wave.baseline else 0.0, wave.times[0])
    edges = np.linspace(start if start < wave.times[-1] else 0.0, wave.times[-1], N_SPANS + 1)
    maps = {
        f"{1e3 * start:.0f} to {1e3 * end:.0f} ms": scale * average_span(wave, (start, end))
        for start, end in pairwise(edges)
    }
    what = f"The mean of {name} in each span"
    add_maps(cell, maps, wave.ch_names, unit, what, len(people), figures)


def average_span(wave: Any, span: tuple[float, float]) -> Floats:
    """Return each channel's mean over a span of time."""
    return np.asarray(wave.copy().crop(*span).data.mean(axis=1))


def add_maps(
    cell: Cell,
    maps: Mapping[str, Floats],
    ch_names: Sequence[str],
    unit: str,
    what: str,
    n_people: int,
    figures: Figures,
) -> None:
    """Add topographies by their titles, if the cap has enough electrodes for them."""
    if not maps or not has_map(ch_names):
        return
    n_columns = min(len(maps), N_SPANS)
    figure = scalp_maps(np.array(list(maps.values())), list(maps), ch_names, unit, n_columns)
    width = PAGE if len(maps) > 3 else PAGE / 2
    figure.set_size_inches(width, 1.3 * -(-len(maps) // N_SPANS) + 0.3)
    caption = f"{what}, over {count_people(n_people)}. The nose is up, and dots are electrodes."
    figures.add(figure, f"{cell.name}: topographies", caption, n_people)
