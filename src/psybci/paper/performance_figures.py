"""Figures of performance and answers, with every person's points."""

import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from psybci.paper.statistics import by_cell, mean_interval
from psybci.studies.comparisons import Value
from psybci.studies.figures import LABELS
from psybci.studies.statistics import Rows
from psybci.viz.journal import COLORS, Figures, grid, legend, mean_line

MAX_SYMBOLS = 48


def draw_measures(measures: Mapping[str, Sequence[Value]], figures: Figures) -> None:
    names = list(measures)
    for first in range(0, len(names), 9):
        own = {name: measures[name] for name in names[first : first + 9]}
        _panels(own, ("condition", "group"), figures)
        if varied := {m: v for m, v in own.items() if len({each.visit for each in v}) > 1}:
            _panels(varied, ("condition", "group", "visit"), figures)


def _panels(measures: Mapping[str, Sequence[Value]], keys: Sequence[str], figures: Figures) -> None:
    n_columns = 2 if len(measures) == 4 else min(len(measures), 3)
    figure, axes = grid(n_columns, -(-len(measures) // n_columns))
    every = list(dict.fromkeys(v.cell for values in measures.values() for v in values))
    for ax in axes.flat[len(measures) :]:
        ax.set_axis_off()
    for ax, (measure, values) in zip(axes.flat, measures.items(), strict=False):
        frame = by_cell(values, keys)
        frame["cell"] = (frame.group + ": ").str.removeprefix(": ") + frame.condition
        cells = [cell for cell in every if cell in set(frame.cell)]
        place = frame.cell.map(cells.index)
        frame["x"] = place
        if "visit" in keys:
            frame["x"] = frame.visit + 0.6 * ((place + 0.5) / len(cells) - 0.5)
            ax.set(xlabel="Visit", xticks=sorted(set(frame.visit)))
        else:
            labels = [textwrap.fill(cell, max(36 // len(cells), 8)) for cell in cells]
            ax.set(xticks=range(len(cells)), xticklabels=labels, xlim=(-0.5, len(cells) - 0.5))
        _points(ax, frame, every, values[0].limits, "visit" in keys)
        ax.set_ylabel(textwrap.fill(LABELS.get(measure, measure), 30))
    if "visit" in keys:
        legend(figure, *axes.flat)
    figures.add(
        figure,
        "Learning curves" if "visit" in keys else "Measures by condition",
        "Each small point is one person. Diamonds are means, with 95% intervals.",
    )


def _points(
    ax: Any, frame: Any, cells: list[str], limits: tuple[float, float], by_visit: bool
) -> None:
    rank = pd.factorize(frame.subject)[0] / max(frame.subject.nunique() - 1, 1)
    frame["at"] = frame.x + (0.1 if by_visit else 0.25) * (rank - 1.2)
    for _, person in () if by_visit else frame.sort_values("x").groupby("subject"):
        ax.plot(person["at"], person.value, color="grey", lw=0.4, alpha=0.5)
    for cell, own in frame.groupby("cell", sort=False):
        color, at = COLORS[cells.index(cell) % len(COLORS)], own.groupby("x")
        ax.plot(own["at"], own.value, "o", color=color, ms=2.2, mew=0, alpha=0.6)
        means = at.value.mean()
        ax.plot(means.index + 0.04, means, "D-", color=color, ms=3.5, label=cell)
        for x, people in at:
            ax.plot([x + 0.04] * 2, mean_interval(people, limits) or [np.nan] * 2, color=color)
    # A fitted axis would make a trifling difference look large.
    low, high = ax.dataLim.intervaly
    low, high = min(low, 0), limits[1] if np.isfinite(limits[1]) else max(high, 0)
    margin = 0.04 * (high - low) or 1
    ax.set_ylim(low - margin, high + margin)
    if low < 0:
        ax.axhline(0, color="grey", lw=0.5, zorder=0)


def draw_curves(rows: Rows, figures: Figures) -> None:
    frame = pd.DataFrame(rows)
    x = "repetitions" if frame.repetitions.notna().all() else "seconds"
    figure, axes = grid(2, height=2.1)
    labels = {"accuracy": "Accuracy", "itr_bits_per_min_no_pauses": "ITR without pauses (bit/min)"}
    for number, ((group, condition), own) in enumerate(frame.groupby(["group", "condition"])):
        color, name = COLORS[number % len(COLORS)], f"{group}: {condition}".removeprefix(": ")
        for ax, (key, label) in zip(axes[0], labels.items(), strict=True):
            table = own.pivot_table(key, "subject", x)
            ax.plot(table.columns, table.T, color=color, lw=0.4, alpha=0.35)
            shared, limits = table.dropna(axis=1), (0, 1 if key == "accuracy" else np.inf)
            mean_line(
                ax, shared.columns, shared.to_numpy(), limits, color=color, label=name, lw=1.6
            )
            ax.set(xlabel="Repetitions" if x == "repetitions" else "Stimulation (s)", ylabel=label)
            ax.locator_params("x", integer=x == "repetitions")
    axes[0, 0].set_ylim(0, 1.03)
    axes[0, 1].set_ylim(bottom=0)
    legend(figure, axes[0, 0])
    figures.add(
        figure,
        "Accuracy and ITR by the length of a selection",
        f"Cross-validated on the first visit's calibration ({', '.join(frame.decoder.unique())}). "
        "Thin lines are people. Thick lines are means, with 95% intervals.",
    )


def draw_confusions(rows: Rows, figures: Figures) -> None:
    frame = pd.DataFrame(rows).dropna(subset=["target", "symbol"])
    for condition, own in frame[frame.complete].groupby("condition"):
        names = sorted({*own.target, *own.symbol}, key=str)
        if not 1 < len(names) <= MAX_SYMBOLS:
            continue
        shares = pd.crosstab(own.target, own.symbol, normalize="index").reindex(columns=names)
        figure, ((ax,),) = grid(1, height=min(1.2 + 0.12 * len(shares), 3.6))
        image = ax.imshow(
            shares.fillna(0), "Blues", vmin=0, vmax=1, aspect="auto", interpolation="none"
        )
        ax.set_xticks(
            range(len(names)), names, rotation=90 * (max(map(len, names)) > 2 < len(names) - 2)
        )
        ax.set_yticks(range(len(shares)), shares.index)
        ax.tick_params(labelsize=5 if len(names) > 24 else 7, length=0)
        ax.set(xlabel="Selected", ylabel="Wanted")
        figure.colorbar(image, label="Share of the row")
        caption = f"All {len(own)} online selections of {own.subject.nunique()} people."
        figures.add(figure, f"{condition}: confusions", caption)
