"""What the figures of a report share: their style, scalp maps, and becoming part of a page."""

import base64
import contextlib
import io
import math
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from psybci.core.channels import list_placed, project_electrodes
from psybci.core.recording import Floats

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Matplotlib takes a second to import, which a run should not wait for.

BLUE, ORANGE, GREEN, GREY = "#1f66b3", "#d9730d", "#2b8a5a", "#8a919c"
COLORS = (BLUE, ORANGE, GREEN, "#a347ba", "#c93c4b", "#14939c", "#8c6d31", "#55596b")
MIN_ELECTRODES = 5
# The radius of the head that MNE draws.
HEAD_M = 0.095
_STYLE: Any = {
    "font.size": 9,
    "axes.titlesize": 9.5,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": GREY,
    "axes.prop_cycle": f"cycler(color={COLORS})",
    "legend.frameon": False,
    "lines.linewidth": 1.5,
    # A symbol such as $ is text, never mathematics.
    "text.parse_math": False,
}


@dataclass(frozen=True)
class Chart:
    """A figure that is ready to stand in a report. `chart` makes one.

    Parameters
    ----------
    title : str
        Its heading.
    caption : str
        What it shows.
    source : str
        The image, as a data URL.
    """

    title: str
    caption: str
    source: str


@contextlib.contextmanager
def style() -> Iterator[None]:
    import matplotlib

    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def panels(
    n_columns: int, height: float = 2.6, n_rows: int = 1, **options: Any
) -> tuple["Figure", Any]:
    """Make a Matplotlib figure in the reports' style.

    Parameters
    ----------
    n_columns : int
        The number of panels across.
    height : float, default 2.6
        In inches.
    n_rows : int, default 1
        The number of panels down.
    **options
        Passed to `Figure.subplots`, such as `sharey`.

    Returns
    -------
    figure : matplotlib.figure.Figure
        The figure.
    axes : list of matplotlib.axes.Axes
        Its panels, row by row.

    Examples
    --------
    >>> len(panels(3)[1])
    3
    """
    from matplotlib.figure import Figure

    figure = Figure((8.6, height), layout="constrained")
    return figure, figure.subplots(n_rows, n_columns, squeeze=False, **options).ravel()


def chart(figure: "Figure", title: str, caption: str) -> Chart:
    """Turn a Matplotlib figure into a part of a report.

    Parameters
    ----------
    figure : matplotlib.figure.Figure
        As `panels` gives it.
    title : str
        Its heading.
    caption : str
        What it shows.

    Returns
    -------
    Chart
        The figure as an image, with its words.

    Examples
    --------
    >>> figure, (ax,) = panels(1)
    >>> chart(figure, "Nothing", "An empty panel.").title
    'Nothing'
    """
    png = io.BytesIO()
    figure.savefig(png, format="png", dpi=150)
    encoded = base64.b64encode(png.getvalue()).decode()
    return Chart(title, caption, f"data:image/png;base64,{encoded}")


def has_map(ch_names: Sequence[str]) -> bool:
    """Tell whether enough of these channels have a known place on the scalp."""
    return len(project_electrodes(ch_names)) >= MIN_ELECTRODES


def draw_scalp_maps(
    maps: Floats, titles: Sequence[str], ch_names: Sequence[str], unit: str = "", n_columns: int = 0
) -> Any:
    """Draw a map for each row of (n_maps, n_channels) on one scale, or bars for few channels."""
    is_map = has_map(ch_names)
    fewest = 5 if is_map else 1
    n_columns = n_columns or min(max(len(maps), fewest), 6)
    n_rows = math.ceil(len(maps) / n_columns)
    figure, axes = panels(n_columns, 1.75 * n_rows, n_rows)
    limit = float(np.abs(maps).max()) or 1.0
    for ax in axes[len(maps) :]:
        ax.set_axis_off()
    for ax, title in zip(axes, titles, strict=False):
        ax.set_title(title)
    if is_map:
        image = _draw_maps(axes, maps, ch_names, limit)
        figure.colorbar(image, ax=list(axes), shrink=0.7 / n_rows).ax.set_title(unit, size=8)
        return figure
    step = len(ch_names) // 5 + 1
    for ax, values in zip(axes, maps, strict=False):
        ax.bar(range(len(values)), values)
        ax.set_xticks(range(0, len(values), step), ch_names[::step])
        ax.set_ylim(-1.05 * limit, 1.05 * limit)
    axes[0].set_ylabel(unit)
    return figure


def _draw_maps(axes: Any, maps: Floats, ch_names: Sequence[str], limit: float) -> Any:
    import mne

    names, places = list_placed(ch_names), project_electrodes(ch_names)
    points = HEAD_M * np.array([places[name] for name in names])
    rows = [ch_names.index(name) for name in names]
    for ax, values in zip(axes, maps, strict=False):
        # Far from every electrode nothing is known, so the map ends near them.
        image, _ = mne.viz.plot_topomap(
            values[rows],
            points,
            sphere=HEAD_M,
            axes=ax,
            cmap="RdBu_r",
            vlim=(-limit, limit),
            extrapolate="local",
            contours=0,
            show=False,
        )
    return image
