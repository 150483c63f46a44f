"""What a protocol's score is for a response of a given size, from a few whole rehearsals."""

import logging
import math
import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy.special import expit, ndtri, stdtrit

from psybci.acquisition.simulator.settings import Traits
from psybci.core.options import RunOptions, as_overrides
from psybci.core.progress import silent
from psybci.core.recording import Floats
from psybci.decoding.statistics import wolpaw_bits
from psybci.sessions.plan import make_plan
from psybci.sessions.session import Session
from psybci.studies.paper.measures import empirical_logit

COUNTED = ("accuracy", "itr_bits_per_min")
# The least strength, so that a person with no response has a logarithm.
FLOOR = 0.05
# The range of 40 draws holds 95% of further draws, on average.
N_REFITS = 40


class _Rehearsal(Session):
    def write_report(self) -> None:
        pass


def rehearse_once(file: str, options: RunOptions, number: int, size: float) -> dict[str, Any]:
    """Return a visit's score. `own` is the log of that person's strength, and `x` adds `size`."""
    sizes = [f"simulator.response_size={size}", "simulator.learning_per_visit=0"]
    settings, subject = [*as_overrides(options.settings), *sizes], f"{number + 1:02}"
    with tempfile.TemporaryDirectory() as out:
        given = replace(options, settings=settings, subject=subject, seed=number, out=out)
        logging.disable(logging.WARNING)
        try:
            visit = _Rehearsal(silent, lambda text: None)
            plan = make_plan(file, given)
            visit.conduct(plan)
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
        def read(key: str) -> Floats:
            return np.array([score.get(key) or 0 for score in scores], float)

        n_selections, n_runs = read("n_selections"), read("n_runs")
        design = np.column_stack([np.ones(len(scores)), read("x")])
        df = max(len(scores) - 2, 1)
        if measure in COUNTED:
            line, variance = _fit_log_odds(design, read("n_correct"), n_selections, df)
            seconds_each = (read("duration_s") + 1) / np.maximum(n_selections, 1)
            seconds = np.linalg.lstsq(design, np.log(seconds_each))[0]
        else:
            line = seconds = np.linalg.lstsq(design, read(measure))[0]
            variance = np.sum((read(measure) - design @ line) ** 2 * n_runs) / df
        n_trials = float(np.mean(n_selections / n_runs))
        return cls(measure, line, math.sqrt(variance), seconds, n_trials, scores[0]["n_choices"])

    def draw(self, x: Floats, n_runs: float, rng: np.random.Generator) -> tuple[Floats, int]:
        """Draw a score for each size, and return those with their number of trials.

        For an accuracy, a score is the number that are right.
        """
        n = max(round(self.n_trials * n_runs), 1)
        noise = self.noise * rng.standard_normal(x.shape)
        if self.measure not in COUNTED:
            return self.line[0] + self.line[1] * x + noise / np.sqrt(n_runs), n
        right = rng.binomial(n, expit(self.line[0] + self.line[1] * x + noise))
        if self.measure == "accuracy":
            return np.asarray(right, float), n
        bits = np.array([wolpaw_bits(self.n_choices, k / n) for k in range(n + 1)])
        return 60 * bits[right] / np.exp(self.seconds[0] + self.seconds[1] * x), n

    def transform(self, total: Floats, n_trials: int, n_cells: int) -> Floats:
        """Return the value that `psybci paper` would test, from the sum over some cells."""
        if self.measure == "accuracy":
            return np.asarray(empirical_logit(total, n_trials))
        return total / n_cells


def _fit_log_odds(design: Floats, n_right: Floats, n: Floats, df: int) -> tuple[Floats, float]:
    """Return a logistic regression's line, and the variance that is more than binomial."""
    line = np.zeros(2)
    for _ in range(25):
        # A weak prior keeps it finite where every selection is right.
        p = expit(design @ line)
        curvature = design.T * (n * p * (1 - p)) @ design + 0.05 * np.eye(2)
        slope = design.T @ (n_right - n * p) - 0.05 * line
        line += np.linalg.solve(curvature, slope).clip(-2, 2)
    variance = n * p * (1 - p) + 0.25
    excess = (np.sum((n_right - n * p) ** 2 / variance) - df) / np.sum(variance)
    return line, max(excess, 0)


def refit_models(
    measure: str, scores: Mapping[str, Sequence[dict[str, Any]]], rng: np.random.Generator
) -> list[dict[str, ScoreModel]]:
    """Fit each protocol's model to resampled rehearsals. The fits' range is a 95% interval.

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
