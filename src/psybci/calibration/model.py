"""A trained model: everything needed to turn epochs into scores."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from psybci.calibration.diagnostics import Diagnostics
from psybci.calibration.trials import check_rate
from psybci.channels import find_channels
from psybci.decoding.artefacts import ArtefactGuard, usable
from psybci.decoding.epochs import Epoching
from psybci.decoding.registry import make_decoder
from psybci.recording import Floats

MAX_REJECTED = 0.2


@dataclass(frozen=True)
class Scorer:
    """The artefact guard and the estimator, fitted together."""

    guard: ArtefactGuard
    estimator: Any
    prior_log_odds: float

    @classmethod
    def fit(cls, decoder: str, epochs: Floats, evoked: np.ndarray) -> Self:
        """Artefacts are left out of training: the worst ones only, if they are very many."""
        guard = ArtefactGuard().fit(epochs)
        excess = guard.excess(epochs)
        keep = excess <= max(1.0, float(np.quantile(excess, 1 - MAX_REJECTED)))
        if min(np.sum(keep & evoked), np.sum(keep & ~evoked)) < 2:
            keep[:] = True
        estimator = make_decoder(decoder).fit(
            guard.transform(epochs[keep]), evoked[keep].astype(int)
        )
        share = float(evoked[keep].mean())
        return cls(guard, estimator, math.log(share / (1 - share)))

    def __call__(self, epochs: Floats) -> Floats:
        """Log-likelihood ratios, higher for an evoked response; NaN for an unusable epoch."""
        scores = np.full(len(epochs), np.nan)
        if (rows := usable(epochs)).any():
            odds = self.estimator.decision_function(self.guard.transform(epochs[rows]))
            scores[rows] = odds - self.prior_log_odds
        return scores


@dataclass(frozen=True)
class Model:
    """`classes` has the one that evokes the response first. `trained_on` holds fingerprints."""

    decoder: str
    classes: tuple[str, str]
    ch_names: tuple[str, ...]
    sfreq: float
    epoching: Epoching
    scorer: Scorer
    diagnostics: Diagnostics
    trained_on: tuple[str, ...]

    def picks(self, ch_names: Sequence[str], sfreq: float, where: str) -> list[int]:
        """Where the model's channels are in some data. Refuses data that it cannot decode."""
        check_rate(sfreq, self.sfreq, where, "the model")
        return find_channels(self.ch_names, ch_names, where)
