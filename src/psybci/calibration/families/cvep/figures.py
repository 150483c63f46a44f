"""Figures of the response to coded flicker."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from psybci.calibration.epochs.trials import cut_trials
from psybci.calibration.families.cvep.keys import CODED, as_trials, code_of, designs_of
from psybci.calibration.families.cvep.model import CvepModel, design_of
from psybci.data.events import Marker
from psybci.data.recording import Floats, Recording
from psybci.decoding.artefacts import usable
from psybci.decoding.cvep.design import Design
from psybci.errors import PsybciError
from psybci.progress import silent
from psybci.viz.charts import GREY, Chart, chart, panels
from psybci.viz.scalp_maps import scalp_maps

RIDGE = 0.02
FLASHES = ("short flash", "long flash")


def fit_flashes(design: Design, epochs: Floats, trials: Sequence[Marker]) -> Floats:
    """Return (2, n_delays, n_channels): the responses to a flash of one bit and of two."""
    gram, cross = np.zeros(1), np.zeros(1)
    for epoch, trial in zip(epochs, trials, strict=True):
        n_times = min(round((trial.data.get("duration") or 10) * design.sfreq), epoch.shape[1])
        light = designs_of(design, [code_of(trial)], max(n_times, 1), trial)[0]
        gram = gram + light @ light.T
        cross = cross + light @ epoch[:, : light.shape[1]].T
    weights = np.linalg.solve(gram + RIDGE * gram.diagonal().mean() * np.eye(len(gram)), cross)
    bits, frame_rate = np.array([[1.0, 0.0], [1.0, 1.0]]), code_of(trials[0]).frame_rate
    edges = design.edges(bits, frame_rate, design.n_delays)
    # The flicker's onset has a response of its own, which is no flash's.
    edges[:, 2:] = 0
    return np.asarray(design.delayed(edges).swapaxes(1, 2) @ weights)


def response_charts(model: CvepModel, recordings: Sequence[Recording]) -> Iterator[Chart]:
    """The model's own response is that of whitened EEG, so this fits the EEG as it is."""
    try:
        trials = cut_trials(
            [*map(as_trials, recordings)],
            model.ch_names,
            replace(model.epoching, aligned=False),
            [CODED],
            silent,
            model.sfreq,
        )
    except PsybciError:
        return
    design, rows = design_of(model), usable(trials.epochs)
    if not rows.any():
        return
    usable_trials = trials.only(rows)
    flashes = 1e6 * fit_flashes(design, model.clean(usable_trials.epochs), usable_trials.markers)
    best = int(flashes.std(axis=(0, 1)).argmax())
    times = 1e3 * np.arange(design.n_delays) / design.sfreq
    figure, (ax,) = panels(1, 2.3)
    ax.plot(times, flashes[..., best].T, label=FLASHES)
    ax.axhline(0, color=GREY, lw=0.6)
    ax.set(xlabel="ms from the flash", ylabel=f"µV at {model.ch_names[best]}")
    ax.legend()
    yield chart(
        figure,
        "Response to one flash",
        "Fitted to the cued trials. Any code's response is a sum of these.",
    )
    peak = int(np.abs(flashes[1, :, best]).argmax())
    figure = scalp_maps(flashes[1, peak][None], [f"{times[peak]:.0f} ms"], model.ch_names, "µV")
    yield chart(figure, "Where it is", "The response to a long flash, at its peak.")
