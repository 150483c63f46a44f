"""Grand averages, topographies, time-frequency maps and spectra."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from psybci.data.events import REST
from psybci.data.recording import Floats
from psybci.paper.eeg import Responses
from psybci.paper.responses import SPECTRUM_HZ, TFR_HZ
from psybci.studies.statistics import Rows
from psybci.viz.journal import COLORS, PAGE, Figures, grid, legend, mean_line
from psybci.viz.scalp_maps import scalp_maps

MAX_MAPS = 18


def draw_eeg(cell: Responses, clusters: Rows, figures: Figures) -> None:
    if cell.kind == "flicker":
        _spectra(cell, figures)
        return
    if cell.kind == "rhythms":
        _time_frequency(cell, figures)
    _waves(cell, clusters, figures)
    if len(cell.ch_names) >= 5:
        _topographies(cell, figures)


def _waves(cell: Responses, clusters: Rows, figures: Figures) -> None:
    sites, pairs = cell.sites(), cell.pairs()[:3]
    figure, axes = grid(len(sites), 1 + bool(pairs), 1.6, sharex=True, sharey="row")
    unit = "µV" if cell.kind == "evoked" else "dB"
    for column, site in zip(axes.T, sites, strict=True):
        column[0].set_title(cell.ch_names[site])
        for name in cell.classes:
            mean_line(column[0], cell.times, cell.course(cell.stack(name))[:, site], label=name)
        for number, (a, b) in enumerate(pairs):
            look = {"color": COLORS[-1 - number], "label": f"{a} − {b}"}
            waves = cell.course(cell.stack(a) - cell.stack(b))[:, site]
            mean_line(column[1], cell.times, waves, **look)
            for row in clusters:
                own = row["contrast"] == f"{cell.name}: {a} − {b}" and row["p_value"] < 0.05
                if own and cell.ch_names[site] in row["channels"]:
                    low = 0.01 + 0.04 * number
                    column[1].axvspan(
                        row["tmin"], row["tmax"], low, low + 0.03, color=look["color"], lw=0
                    )
        for ax in column:
            ax.axhline(0, color="grey", lw=0.5, zorder=0)
            ax.axvline(0, color="grey", lw=0.5, zorder=0)
        column[-1].set(xlabel="Time (s)", xlim=cell.times[[0, -1]])
    what = "Amplitude" if cell.kind == "evoked" else "Power, 8-30 Hz"
    for ax, label in zip(axes[:, 0], (what, "Difference"), strict=False):
        ax.set_ylabel(f"{label} ({unit})")
    legend(figure, *axes[:, 0])
    figures.add(
        figure,
        f"{cell.name}: grand averages",
        f"Means of {len(cell.people)} people, with 95% intervals over people. A bar spans a "
        "cluster with p < 0.05 that includes the site. It does not show when an effect begins.",
    )


def _topographies(cell: Responses, figures: Figures) -> None:
    maps: dict[str, Floats] = {}
    visits = sorted({place.visit for place in cell.visits})
    if cell.kind == "evoked":
        edges = np.linspace(0.1, min(cell.times[-1], 0.7), 7)
        pair = cell.pairs()[0] if cell.pairs() else cell.classes
        wave = cell.stack(pair[0]) - (cell.stack(pair[1]) if len(pair) > 1 else 0)
        for window in pairwise(edges):
            title = f"{1e3 * window[0]:.0f}-{1e3 * window[1]:.0f} ms"
            maps[title] = wave[..., cell.within(window)].mean(axis=(0, 2))
        what, unit = f"The mean of {' − '.join(pair)} in each span", "µV"
    else:
        first, last = window = next(iter(cell.windows().values()))
        for visit in visits:
            own = [each for place, each in cell.visits.items() if place.visit == visit]
            tasks = [name for name in cell.classes if name != REST]
            means = {
                name: cell.course(np.mean([each[name] for each in own], axis=0))
                for name in cell.classes
            }
            shown = {name: means[name] for name in tasks}
            shown |= {f"{a} − {b}": means[a] - means[b] for a, b in cell.pairs()[:1]}
            for name, values in shown.items():
                title = name + f"\nvisit {visit}" * (len(visits) > 1)
                maps[title] = values[:, cell.within(window)].mean(axis=1)
        what = f"The change in power from 8 to 30 Hz, {first:g} to {last:g} s after the cue"
        unit = "dB"
    _add_maps(dict(list(maps.items())[:MAX_MAPS]), cell, unit, what, figures)


def _add_maps(
    maps: dict[str, Floats], cell: Responses, unit: str, what: str, figures: Figures
) -> None:
    figure = scalp_maps(
        np.array(list(maps.values())), list(maps), cell.ch_names, unit, min(len(maps), 6)
    )
    width = PAGE if len(maps) > 3 else PAGE / 2
    figure.set_size_inches(width, 1.25 * -(-len(maps) // 6) + 0.25)
    caption = f"{what}, over {len(cell.people)} people. The nose is up, and dots are electrodes."
    figures.add(figure, f"{cell.name}: topographies", caption)


def _time_frequency(cell: Responses, figures: Figures) -> None:
    sites, names = cell.sites(), [name for name in cell.classes if name != REST] or cell.classes
    figure, axes = grid(len(sites), len(names), 1.4, sharex=True, sharey=True)
    percent = [100 * (10 ** (cell.stack(name).mean(axis=0)[sites] / 10) - 1) for name in names]
    limit = float(np.percentile(np.abs(percent), 99))
    for row, name, maps in zip(axes, names, percent, strict=True):
        for ax, site, values in zip(row, sites, maps, strict=True):
            look: Any = {"cmap": "RdBu_r", "vmin": -limit, "vmax": limit, "rasterized": True}
            image = ax.pcolormesh(cell.times, TFR_HZ, values, shading="gouraud", **look)
            ax.axvline(0, color="black", lw=0.5)
            ax.set_title(f"{name}, {cell.ch_names[site]}")
        row[0].set_ylabel("Frequency (Hz)")
    for ax in axes[-1]:
        ax.set_xlabel("Time (s)")
    figure.colorbar(image, ax=axes, label="ERD/ERS (%)", shrink=0.8)
    figures.add(
        figure,
        f"{cell.name}: ERD and ERS",
        f"The change in power from before the cue, as the geometric mean of {len(cell.people)} "
        "people. Blue is desynchronisation.",
    )


def _spectra(cell: Responses, figures: Figures) -> None:
    names: Sequence[str] = sorted(cell.classes, key=cell.frequencies.__getitem__)
    names, sites = names[:: -(-len(names) // 6)], cell.sites()
    n_columns = min(len(names), 3)
    figure, axes = grid(n_columns, -(-len(names) // 3), 1.6, sharex=True, sharey=True)
    for ax in axes.flat[len(names) :]:
        ax.set_axis_off()
    for ax, name in zip(axes.flat, names, strict=False):
        hz = cell.frequencies[name]
        for harmonic in (1, 2, 3):
            ax.axvline(harmonic * hz, color="grey", lw=0.5, ls=":")
        mean_line(ax, SPECTRUM_HZ, cell.stack(name)[:, sites].mean(axis=1))
        ax.set(title=f"{name} ({hz:g} Hz)", xlim=SPECTRUM_HZ[[0, -1]])
    for ax in axes[-1]:
        ax.set_xlabel("Frequency (Hz)")
    for ax in axes[:, 0]:
        ax.set_ylabel("SNR (dB)")
    figures.add(
        figure,
        f"{cell.name}: SNR spectra",
        f"Power over that of the neighbouring frequencies, at "
        f"{', '.join(cell.ch_names[site] for site in sites)}, for {len(names)} of "
        f"{len(cell.classes)} keys. Means of {len(cell.people)} people, with 95% intervals. Dotted "
        "lines are the flicker's harmonics.",
    )
