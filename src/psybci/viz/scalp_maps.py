"""Values at the electrodes, drawn on a head."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from psybci.data.montage import from_above, list_placed
from psybci.data.recording import Floats
from psybci.viz.charts import panels

MIN_ELECTRODES = 5
# The radius of the head that MNE draws.
HEAD_M = 0.095


def has_map(ch_names: Sequence[str]) -> bool:
    """Tell whether enough of these channels have a known place on the scalp."""
    return len(from_above(ch_names)) >= MIN_ELECTRODES


def scalp_maps(
    maps: Floats, titles: Sequence[str], ch_names: Sequence[str], unit: str = "", n_columns: int = 0
) -> Any:
    """A map for each row of (n_maps, n_channels), on one scale. Bars, for a few channels."""
    is_map = has_map(ch_names)
    n_columns = n_columns or (6 if len(maps) > 5 else 5 if is_map else len(maps))
    n_rows = -(-len(maps) // n_columns)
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

    names, places = list_placed(ch_names), from_above(ch_names)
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
