"""What a protocol's score is for a response of a given size, from a few whole rehearsals."""

import logging
import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy.special import expit, ndtri, stdtrit

from psybci.acquisition.simulator.settings import Traits
from psybci.core.progress import silent
from psybci.core.recording import Floats
from psybci.decoding.statistics import wolpaw_bits
from psybci.sessions.options import RunOptions, as_overrides
from psybci.sessions.plan import make_plan
from psybci.sessions.session import Session
from psybci.studies.paper.measures import empirical_logit

COUNTED = ("accuracy", "itr_bits_per_min")
# The least strength, so that a person with no response has a logarithm.
FLOOR = 0.05
# The range of 40 draws holds 95% of further draws, on average.
N_REFITS = 40


class _Rehearsal(Session):
    """A visit that writes no report."""

    def write_report(self) -> None:
        pass


def rehearse_once(file: str, options: RunOptions, number: int, size: float) -> dict[str, Any]:
    """A visit's score. `own` is the log of that person's strength, and `x` includes `size`."""
    sizes = [f"simulator.response_size={size}", "simulator.learning_per_visit=0"]
    with tempfile.TemporaryDirectory() as out:
        settings, subject = [*as_overrides(options.settings), *sizes], f"{number + 1:02}"
        given = replace(options, settings=settings, subject=subject, seed=number, out=out)
        logging.disable(logging.WARNING)
        try:
            (visit := _Rehearsal(silent, lambda text: None)).conduct(plan := make_plan(file, given))
        finally:
            logging.disable(logging.NOTSET)
    assert visit.score
    own = plan.likeness.strength if plan.likeness else Traits.named(subject, plan.source.name).gain
    own = np.log(max(own, FLOOR))
    found = visit.score.to_json() | {"n_runs": len(visit.online)}
    return found | {"own": float(own), "x": float(own + np.log(size))}


@dataclass(frozen=True)
class ScoreModel:
    """A regression of one protocol's scores on the log of the response's size.

    For an accuracy or ITR it is binomial, with the log seconds of a selection beside it.
    `noise` is what varies from one visit to the next, and `n_trials` is that of one run.
    """

    measure: str
    line: Floats
    noise: float
    seconds: Floats
    n_trials: float
    n_choices: int

    @classmethod
    def fit(cls, measure: str, scores: Sequence[dict[str, Any]]) -> Self:
        x, n, k, duration, runs = (
            np.array([score.get(key) or 0 for score in scores], float)
            for key in ("x", "n_selections", "n_correct", "duration_s", "n_runs")
        )
        design, about = (
            np.column_stack([np.ones(len(x)), x]),
            (float(np.mean(n / runs)), scores[0]["n_choices"]),
        )
        df = max(len(x) - 2, 1)
        if measure not in COUNTED:
            values = np.array([score.get(measure) or 0 for score in scores])
            line = np.linalg.lstsq(design, values)[0]
            noise = np.sqrt(np.sum((values - design @ line) ** 2 * runs) / df)
            return cls(measure, line, float(noise), line, *about)
        line = np.zeros(2)
        for _ in range(25):
            # A weak prior keeps it finite where every selection is right.
            p = expit(design @ line)
            curvature = design.T * (n * p * (1 - p)) @ design + 0.05 * np.eye(2)
            line += np.linalg.solve(curvature, design.T @ (k - n * p) - 0.05 * line).clip(-2, 2)
        variance = n * p * (1 - p) + 0.25
        excess = (np.sum((k - n * p) ** 2 / variance) - df) / np.sum(variance)
        seconds = np.linalg.lstsq(design, np.log((duration + 1) / np.maximum(n, 1)))[0]
        return cls(measure, line, float(np.sqrt(max(excess, 0))), seconds, *about)

    def draw(self, x: Floats, n_runs: float, rng: np.random.Generator) -> tuple[Floats, int]:
        """A score for each size. For an accuracy it is the number right, of so many trials."""
        n = max(round(self.n_trials * n_runs), 1)
        noise = self.noise * rng.standard_normal(x.shape)
        if self.measure not in COUNTED:
            return self.line[0] + self.line[1] * x + noise / np.sqrt(n_runs), n
        right = rng.binomial(n, expit(self.line[0] + self.line[1] * x + noise))
        if self.measure == "accuracy":
            return np.asarray(right, float), n
        bits = np.array([wolpaw_bits(self.n_choices, k / n) for k in range(n + 1)])
        return 60 * bits[right] / np.exp(self.seconds[0] + self.seconds[1] * x), n

    def tested(self, total: Floats, n_trials: int, n_cells: int) -> Floats:
        """The value that `psybci paper` would test, from the sum over some cells."""
        if self.measure == "accuracy":
            return np.asarray(empirical_logit(total, n_trials))
        return total / n_cells


def refitted(
    measure: str, scores: Mapping[str, Sequence[dict[str, Any]]], rng: np.random.Generator
) -> list[dict[str, ScoreModel]]:
    """Each protocol's model, fitted to resampled rehearsals. Their range is a 95% interval.

    Resampling a few rehearsals understates the error, so each fit is moved further from the
    whole sample's, by as much as Student's interval is wider than the normal one.
    """
    n = len(next(iter(scores.values())))
    wider = np.sqrt(n / (n - 2)) * stdtrit(n - 2, 0.975) / ndtri(0.975)
    lines = {key: ScoreModel.fit(measure, own).line for key, own in scores.items()}

    def fit(key: str, rows: np.ndarray) -> ScoreModel:
        model = ScoreModel.fit(measure, [scores[key][row] for row in rows])
        return replace(model, line=lines[key] + wider * (model.line - lines[key]))

    return [{key: fit(key, rows) for key in scores} for rows in rng.integers(n, size=(N_REFITS, n))]
