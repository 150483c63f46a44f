"""Responses that are spectra: their measures in bands, and their figures."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from mne.time_frequency import SpectrumArray, combine_spectrum

from psybci.calibration.responses.base import (
    Averages,
    Cell,
    Recipe,
    Response,
    Rows,
    Span,
    average_equally,
)
from psybci.core.journal_figures import Figures, add_legend, count_people, draw_mean, make_grid
from psybci.core.recording import Floats

MAX_MAPS = 12


class SpectrumResponse(Response):
    """A response whose averages are spectra. The windows of its recipe are bands, in Hz."""

    unit = "dB"

    def combine(self, recordings: Mapping[str, Sequence[Any]], recipe: Recipe) -> Averages:
        """Join the pairs of a spectrum and its number of epochs that `average` gave."""
        by_class = {}
        for name, own in recordings.items():
            spectra, counts = zip(*own, strict=True)
            mean = combine_spectrum(list(spectra), [n / sum(counts) for n in counts])
            values = self.convert(mean.get_data(), mean.freqs, recipe)
            by_class[name] = SpectrumArray(values, mean.info, mean.freqs)
        return Averages(by_class, {})

    def convert(self, values: Floats, freqs: Floats, recipe: Recipe) -> Floats:
        """Return a visit's mean spectrum, of (n_channels, n_freqs), in `unit`."""
        return values

    def measure(self, averages: Averages, recipe: Recipe) -> Rows:
        return [
            {"window": window, "class": name, "site": site, "unit": self.unit}
            | {"mean": float(average_band(spectrum, band, [site])[0])}
            for window, band in recipe.windows.items()
            for name, spectrum in averages.by_class.items()
            for site in recipe.sites
            if site not in averages.bads and band[0] < spectrum.freqs[-1]
        ]

    def list_points(self, average: Any, site: str) -> Iterator[tuple[dict[str, float], float]]:
        for hz, value in zip(average.freqs, average.get_data([site])[0], strict=True):
            yield {"frequency": round(float(hz), 3)}, float(value)

    def draw(self, cell: Cell, recipe: Recipe, figures: Figures) -> None:
        figure, ((ax,),) = make_grid(1, height=2.2)
        for name, people in cell.list_by_class().items():
            draw_mean(ax, people[0].freqs, average_sites(people, recipe), label=name)
        for edge in {edge for band in recipe.windows.values() for edge in band}:
            ax.axvline(edge, color="grey", lw=0.5, ls=":")
        ax.set(xlabel=self.axis_labels[0], ylabel=self.axis_labels[1])
        ax.set_xlim(people[0].freqs[[0, -1]])
        add_legend(figure, ax)
        n_people = len(cell.pool_visits())
        caption = (
            f"At {recipe.name_sites()}. Means of {count_people(n_people)}, with 95% intervals. "
            "Dotted lines are the edges of the bands that are measured."
        )
        figures.add(figure, f"{cell.name}: spectra", caption, n_people)

        maps = {}
        for name, people in cell.list_by_class(whole_cap=True).items():
            mean = average_equally(people)
            for window, band in recipe.windows.items():
                if band[0] < mean.freqs[-1]:
                    maps[f"{name}\n{window}"] = average_band(mean, band, None)
        shown = self.choose_maps(maps, recipe)
        self.draw_maps(cell, recipe, shown, "The mean in each band", figures)

    def choose_maps(self, maps: Mapping[str, Floats], recipe: Recipe) -> dict[str, Floats]:
        """Return the topographies to show, from those of each class and band."""
        return dict(list(maps.items())[:MAX_MAPS])


def compute_power(epochs: Any, top_hz: float, step_hz: float) -> Any:
    """Return each epoch's spectrum up to `top_hz`, through one Hann window."""
    n_times = len(epochs.times)
    n_fft = max(round(epochs.info["sfreq"] / step_hz), n_times)
    return epochs.compute_psd("welch", 2, top_hz, n_fft=n_fft, n_per_seg=n_times, window="hann")


def name_bands(bands: Sequence[Span]) -> dict[str, Span]:
    return {f"{low:g}-{high:g} Hz": (low, high) for low, high in sorted(set(bands))}


def average_band(spectrum: Any, band: Span, picks: Sequence[str] | None) -> Floats:
    inside = (spectrum.freqs >= band[0] - 1e-6) & (spectrum.freqs <= band[1] + 1e-6)
    return np.asarray(spectrum.get_data(picks)[:, inside].mean(axis=1))


def average_sites(people: Sequence[Any], recipe: Recipe) -> Floats:
    """Return (n_people, n_freqs): each person's spectrum as a mean over the sites."""
    return np.array([spectrum.get_data(list(recipe.sites)).mean(axis=0) for spectrum in people])
