"""Figures of the measures, with every person's points."""

import math
import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from psybci.calibration.responses.base import name_cell
from psybci.core.journal_figures import (
    COLORS,
    Figures,
    add_legend,
    count_people,
    draw_mean,
    make_grid,
    make_wrapped_grid,
)
from psybci.studies.decoders import group_by_protocol
from psybci.studies.paper.measures import Measure
from psybci.studies.paper.results import Results
from psybci.studies.paper.statistics import estimate_interval
from psybci.studies.statistics import LIMITS, Limits, Rows

MAX_SYMBOLS = 48
MAX_PANELS = 9
MAX_TICKS = 10
POINTS = "Each small point is one person. Diamonds are means, with 95% intervals."
COURSES = f"{POINTS} Where the n differ, they are in the order of the legend."


def draw_measures(results: Results, figures: Figures) -> None:
    """Add the measures by condition, by visit and by place. The EEG's have figures of their own."""
    means = results.tests.means
    cells = list(dict.fromkeys(name_cell(row["group"], row["condition"]) for row in means))
    design = results.cohort.design

    def add(figure: Any, title: str, caption: str) -> None:
        title = f"{design}: {title}" if design else title[0].upper() + title[1:]
        figures.add(figure, title, caption)

    for is_eeg, what in ((False, "scores"), (True, "EEG measures")):
        measures = [measure for measure in results.measures if measure.is_eeg == is_eeg]
        for first in range(0, len(measures), MAX_PANELS):
            own = measures[first : first + MAX_PANELS]
            add(_draw_cells(own, cells), f"{what} by condition", POINTS)
            if varied := [measure for measure in own if _varies(measure, "visit")]:
                figure = _draw_courses(varied, cells, "visit", "Visit", results.visits.names)
                add(figure, f"learning curves of the {what}", COURSES)
            if varied := [measure for measure in own if _varies(measure, "position")]:
                figure = _draw_courses(varied, cells, "position", "Place in the visit", {})
                add(figure, f"{what} by place in the visit", COURSES)


def draw_decoders(rows: Rows, figures: Figures) -> None:
    for (name, key), own in group_by_protocol(rows).items():
        points = [
            {"subject": row["subject"], "condition": row["decoder"], "visit": 1, "value": row[key]}
            for row in own
        ]
        measure = Measure.from_rows(key, points, limits=LIMITS.get(key, (-1, 1)))
        figure = _draw_cells([measure], list(measure.values.condition.unique()))
        figures.add(figure, f"{name}: decoders", f"On held-out data. {POINTS}")


def _varies(measure: Measure, factor: str) -> bool:
    known = measure.values[measure.values[factor] > 0]
    return bool((known.groupby(["group", "condition"])[factor].nunique() > 1).any())


def _make_panels(measures: Sequence[Measure]) -> tuple[Any, list[Any]]:
    n_columns = 2 if len(measures) == 4 else min(len(measures), 3)
    figure, axes = make_wrapped_grid(len(measures), n_columns, 2.1)
    for ax, measure in zip(axes.flat, measures, strict=False):
        ax.set_ylabel(textwrap.fill(measure.label, 30))
    return figure, list(axes.flat[: len(measures)])


def _pool(measure: Measure, *factors: str) -> Any:
    frame = measure.pool(["condition", "group", *factors])
    return frame.assign(cell=list(map(name_cell, frame.group, frame.condition)))


def _draw_cells(measures: Sequence[Measure], every: list[str]) -> Any:
    figure, axes = _make_panels(measures)
    for ax, measure in zip(axes, measures, strict=True):
        frame = _pool(measure)
        sizes = frame.cell.value_counts()
        cells = [cell for cell in every if cell in sizes]
        frame["x"] = frame.cell.map(cells.index)
        _draw_people(ax, frame, every, measure.limits, 0.25)
        for _, person in frame.sort_values("x").groupby("subject"):
            ax.plot(person["at"], person.value, color="grey", lw=0.4, alpha=0.5, zorder=1)
        labels = [f"{textwrap.fill(c, max(36 // len(cells), 8))}\nn = {sizes[c]}" for c in cells]
        ax.set(xticks=range(len(cells)), xticklabels=labels, xlim=(-0.5, len(cells) - 0.5))
    return figure


def _draw_courses(
    measures: Sequence[Measure], every: list[str], factor: str, label: str, names: Mapping[int, str]
) -> Any:
    figure, axes = _make_panels(measures)
    for ax, measure in zip(axes, measures, strict=True):
        frame = _pool(measure, factor)
        frame = frame[frame[factor] > 0]
        cells = [cell for cell in every if cell in set(frame.cell)]
        shifts = 0.6 * ((frame.cell.map(cells.index) + 0.5) / len(cells) - 0.5)
        _draw_people(ax, frame.assign(x=frame[factor] + shifts), every, measure.limits, 0.1)
        sizes = pd.crosstab(frame[factor], frame.cell)[cells]
        sizes = sizes.iloc[:: math.ceil(len(sizes) / MAX_TICKS)]
        ticks = []
        for level, counts in sizes.iterrows():
            # One n for each cell, in the legend's order, unless they are all the same.
            shown = counts if counts.nunique() > 1 else counts.iloc[:1]
            n = textwrap.fill(f"n = {', '.join(map(str, shown))}", max(30 // len(sizes), 3))
            ticks.append(f"{textwrap.fill(names.get(level, str(level)), 10)}\n{n}")
        ax.set(xlabel=label, xticks=sizes.index, xticklabels=ticks)
    add_legend(figure, *axes)
    return figure


def _draw_people(ax: Any, frame: Any, cells: list[str], limits: Limits, width: float) -> None:
    """Draw each person a little to the left of their `x`, and note where as `at`."""
    rank = pd.factorize(frame.subject, sort=True)[0] / max(frame.subject.nunique() - 1, 1)
    frame["at"] = frame.x + width * (rank - 1.2)
    for cell in (cell for cell in cells if cell in set(frame.cell)):
        own, color = frame[frame.cell == cell], COLORS[cells.index(cell) % len(COLORS)]
        ax.plot(own["at"], own.value, "o", color=color, ms=2.2, mew=0, alpha=0.6)
        means = own.groupby("x").value.mean()
        ax.plot(means.index + 0.04, means, "D-", color=color, ms=3.5, label=cell)
        for x, people in own.groupby("x"):
            ax.plot([x + 0.04] * 2, estimate_interval(people, limits) or [np.nan] * 2, color=color)
    # A fitted axis would make a trifling difference look large.
    low, high = ax.dataLim.intervaly
    low = min(low, 0)
    high = limits[1] if np.isfinite(limits[1]) else max(high, 0)
    margin = 0.04 * (high - low) or 1
    ax.set_ylim(low - margin, high + margin)
    if low < 0:
        ax.axhline(0, color="grey", lw=0.5, zorder=0)


def draw_curves(rows: Rows, figures: Figures) -> None:
    """Add accuracy and ITR against the length of a selection."""
    if not rows:
        return
    frame = pd.DataFrame(rows)
    x = "repetitions" if frame.repetitions.notna().all() else "seconds"
    figure, axes = make_grid(2, height=2.1)
    labels = {"accuracy": "Accuracy", "itr_bits_per_min_no_pauses": "ITR without pauses (bit/min)"}
    for number, ((group, condition), own) in enumerate(frame.groupby(["group", "condition"])):
        color = COLORS[number % len(COLORS)]
        name = f"{name_cell(group, condition)} (n = {own.subject.nunique()})"
        for ax, (key, label) in zip(axes[0], labels.items(), strict=True):
            table = own.pivot_table(key, "subject", x)
            ax.plot(table.columns, table.T, color=color, lw=0.4, alpha=0.35)
            shared, limits = table.dropna(axis=1), LIMITS.get(key, (0, np.inf))
            draw_mean(
                ax, shared.columns, shared.to_numpy(), limits, color=color, label=name, lw=1.6
            )
            ax.set(xlabel="Repetitions" if x == "repetitions" else "Stimulation (s)", ylabel=label)
            ax.locator_params("x", integer=x == "repetitions")
    for chance in frame.chance.unique():
        axes[0, 0].axhline(chance, color="grey", lw=0.5, ls=":")
    axes[0, 0].set_ylim(0, 1.03)
    axes[0, 1].set_ylim(bottom=0)
    add_legend(figure, axes[0, 0])
    figures.add(
        figure,
        "Accuracy and ITR by the length of a selection",
        f"Cross-validated on the first visit's calibration ({', '.join(frame.decoder.unique())}). "
        "Thin lines are people. Thick lines are means, with 95% intervals. Chance is dotted.",
    )


def draw_confusions(rows: Rows, figures: Figures) -> None:
    if not rows:
        return
    frame = pd.DataFrame(rows).dropna(subset=["target", "symbol"])
    for condition, own in frame[frame.complete].groupby("condition"):
        names = sorted({*own.target, *own.symbol}, key=str)
        if not 1 < len(names) <= MAX_SYMBOLS:
            continue
        shares = pd.crosstab(own.target, own.symbol, normalize="index").reindex(columns=names)
        figure, ((ax,),) = make_grid(1, height=min(1.2 + 0.12 * len(shares), 3.6))
        image = ax.imshow(
            shares.fillna(0), "Blues", vmin=0, vmax=1, aspect="auto", interpolation="none"
        )
        is_crowded = len(names) > 4 and max(map(len, names)) > 2
        ax.set_xticks(range(len(names)), names, rotation=90 if is_crowded else 0)
        ax.set_yticks(range(len(shares)), shares.index)
        ax.tick_params(labelsize=5 if len(names) > 24 else 7, length=0)
        ax.set(xlabel="Selected", ylabel="Wanted")
        figure.colorbar(image, label="Share of the row")
        n_people = own.subject.nunique()
        caption = f"All {len(own)} online selections of {count_people(n_people)}."
        figures.add(figure, f"{condition}: confusions", caption, n_people)
