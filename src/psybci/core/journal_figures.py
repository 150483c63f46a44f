"""What a paper's figures share: a journal's sizes and fonts, safe colours, and vector files."""

import base64
import contextlib
import io
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.figure import Figure
from scipy import stats

from psybci.core import charts
from psybci.core.recording import Floats

# One column and two, in inches: 89 and 183 mm.
COLUMN, PAGE = 3.5, 7.2
# Okabe and Ito's.
COLORS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_STYLE: Any = {
    "font.size": 7,
    "axes.titlesize": 7.5,
    "axes.edgecolor": "black",
    "axes.linewidth": 0.6,
    "axes.prop_cycle": f"cycler(color={COLORS})",
    "lines.linewidth": 1.1,
    "svg.fonttype": "none",
    "pdf.fonttype": 42,
}


@contextlib.contextmanager
def style() -> Iterator[None]:
    with charts.style(), matplotlib.rc_context(_STYLE):
        yield


def make_grid(
    n_columns: int, n_rows: int = 1, height: float = 1.9, **options: Any
) -> tuple[Any, Any]:
    """Make a figure of a column's or a page's width, with axes of (n_rows, n_columns)."""
    width = COLUMN if n_columns == 1 else PAGE
    figure = Figure((width, height * n_rows + 0.3), layout="constrained")
    return figure, figure.subplots(n_rows, n_columns, squeeze=False, **options)


def make_wrapped_grid(
    n_panels: int, n_columns: int, height: float, **options: Any
) -> tuple[Any, Any]:
    """Make a grid with as many rows as the panels need, and hide those that are left over."""
    figure, axes = make_grid(n_columns, math.ceil(n_panels / n_columns), height, **options)
    for ax in axes.flat[n_panels:]:
        ax.set_axis_off()
    return figure, axes


def add_legend(figure: Any, *axes: Any) -> None:
    """Add one legend above the figure, for the lines of these axes."""
    lines: dict[str, Any] = {}
    for ax in axes:
        handles, labels = ax.get_legend_handles_labels()
        lines.update(zip(labels, handles, strict=True))
    n_columns = 2 if figure.get_figwidth() < PAGE else 5
    figure.legend(lines.values(), lines, loc="outside upper center", ncols=n_columns)


def draw_mean(
    ax: Any, x: Any, people: Floats, limits: tuple[float, float] = (-np.inf, np.inf), **look: Any
) -> None:
    """Draw the mean of the rows, in the band of its 95% interval."""
    mean = people.mean(axis=0)
    (line,) = ax.plot(x, mean, **look)
    if len(people) > 1:
        half = stats.t.ppf(0.975, len(people) - 1) * stats.sem(people)
        ends = np.clip([mean - half, mean + half], *limits)
        ax.fill_between(x, *ends, color=line.get_color(), alpha=0.18, lw=0)


def count_people(n: int) -> str:
    return "1 person" if n == 1 else f"{n} people"


@dataclass
class Figures:
    """The figures that have been written to a folder, in their order.

    `stamp` stands in the corner of each, to say that its people are not real.
    """

    folder: Path
    stamp: str = ""
    shown: list[charts.Chart] = field(default_factory=list)
    paths: list[Path] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.folder.mkdir(parents=True, exist_ok=True)
        # An earlier figure may show someone who is left out now.
        for path in self.folder.glob("figure-[0-9][0-9]*"):
            path.unlink()

    def add(self, figure: Any, title: str, caption: str, n_people: int = 0) -> None:
        """Write a figure. Give `n_people` unless its panels each show their own."""
        number, words = len(self.shown) + 1, "-".join(re.findall(r"[a-z0-9]+", title.lower()))
        stem = self.folder / f"figure-{number:02}-{words[:60]}"
        notes = [self.stamp, f"n = {n_people}" if n_people else ""]
        if corner := ", ".join(filter(None, notes)):
            figure.supxlabel(corner, size=6, color="#555", x=0.99, ha="right")
        svg, pdf = io.BytesIO(), io.BytesIO()
        figure.savefig(svg, format="svg", dpi=300)
        # The panels are in place now, and to lay them out again takes longer than to draw them.
        figure.set_layout_engine(None)
        figure.savefig(pdf, format="pdf", dpi=300)
        for suffix, image in ((".svg", svg), (".pdf", pdf)):
            path = stem.with_suffix(suffix)
            path.write_bytes(image.getvalue())
            self.paths.append(path)
        source = f"data:image/svg+xml;base64,{base64.b64encode(svg.getvalue()).decode()}"
        self.shown.append(charts.Chart(f"Figure {number}. {title}", caption, source))
