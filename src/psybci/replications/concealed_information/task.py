"""The concealed information test: whether probes evoke the response that targets do."""

from collections.abc import Iterator, Sequence
from typing import Literal

import numpy as np
import scipy

from psybci.analysis.score import EffectScore, Score
from psybci.analysis.task import Task
from psybci.calibration.trials import cut_trials
from psybci.core.charts import GREY, Chart, chart, panels
from psybci.core.progress import silent
from psybci.core.recording import Floats
from psybci.decoding.epochs import Epoching
from psybci.decoding.statistics import ALPHA
from psybci.paradigms.erp_tasks.protocol import ConcealedSpec
from psybci.storage.run import Run

N_DRAWS = 1000
KNOWN_FROM, UNKNOWN_BELOW = 0.9, 0.3
MIN_TRIALS = 8
EPOCHING = Epoching((0.3, 12.0), (-0.1, 0.9), 50)
TESTED_FROM_S = 0.3
CAUTION = (
    "This test is for research. Simple countermeasures defeat it, and it shows recognition at "
    "most, never guilt or deceit."
)


class ConcealedScore(EffectScore):
    finding: Literal["known", "unknown", "undecided"] = "undecided"

    def verdict(self) -> str:
        if self.effect is None:
            return super().verdict()
        lead = {"known": "The probes were recognised", "unknown": "The probes were not recognised"}
        return f"{lead.get(self.finding, 'The test is undecided')}: {self.headline()}."

    def extra_rows(self) -> dict[str, str]:
        return super().extra_rows() | {"Finding": self.finding, "Caution": CAUTION}


class ConcealedTask(ConcealedSpec, Task):
    def score(self, runs: Sequence[Run]) -> ConcealedScore:
        name = "the share of bootstrap draws in which probes resemble targets"
        seconds, groups = self._cut_waves(runs)
        if min(map(len, groups)) < MIN_TRIALS:
            return ConcealedScore.found(runs, name, None, None)
        targets, others, probes = (group[:, seconds >= TESTED_FROM_S] for group in groups)
        index, p_value, finding = classify_probes(targets, others, probes)
        return ConcealedScore.found(runs, name, index, p_value, finding=finding)

    def charts(self, runs: Sequence[Run], score: Score) -> Iterator[Chart]:
        seconds, groups = self._cut_waves(runs)
        figure, (ax,) = panels(1)
        for name, group in zip((*self.choices, self.probe), groups, strict=True):
            if len(group):
                ax.plot(1e3 * seconds, 1e6 * group.mean(axis=0), label=f"{name} ({len(group)})")
                ax.legend()
        ax.axvspan(1e3 * TESTED_FROM_S, 1e3 * seconds[-1], color=GREY, alpha=0.12, lw=0)
        ax.set(xlabel="ms", ylabel=f"µV at {self.site}")
        yield chart(figure, "Responses to probes", f"The test uses the grey span. {CAUTION}")

    def _cut_waves(self, runs: Sequence[Run]) -> tuple[Floats, list[Floats]]:
        """Return the times, and the whole epochs of targets, others and probes, less baselines."""
        recordings = [run.recording() for run in runs if run.named("stimulus")]
        if not recordings:
            return np.zeros(1), [np.empty((0, 1))] * 3
        trials = cut_trials(recordings, [self.site], EPOCHING, (*self.choices, self.probe), silent)
        waves, rate = trials.epochs[:, 0], EPOCHING.binned_rate(recordings[0].sfreq)
        seconds = EPOCHING.window[0] + (np.arange(waves.shape[1]) + 0.5) / rate
        waves = waves - waves[:, seconds < 0].mean(axis=1, keepdims=True)
        whole = np.isfinite(waves).all(axis=1)
        return seconds, [waves[whole & (trials.labels == label)] for label in range(3)]


def classify_probes(targets: Floats, others: Floats, probes: Floats) -> tuple[float, float, str]:
    """Return the bootstrap index (Farwell and Donchin 1991), a p-value, and the finding.

    In pure noise the index passes either cut-off too often. So `known` also needs the probes to
    differ from the others, and `unknown` needs the targets to differ from both.
    """
    rng = np.random.default_rng(0)
    means = np.array([_bootstrap_means(group, rng) for group in (targets, others, probes)])
    means -= means.mean(axis=0)
    means -= means.mean(axis=2, keepdims=True)
    target, other, probe = means / (np.linalg.norm(means, axis=2, keepdims=True) + 1e-300)
    index = float(np.mean(np.vecdot(probe, target) > np.vecdot(probe, other)))

    rest = np.vstack([others, probes])
    # This shape owes nothing to which of the rest are probes.
    p_value = _test_larger(probes, others, targets.mean(axis=0) - rest.mean(axis=0))
    if index > KNOWN_FROM and p_value < ALPHA:
        return index, p_value, "known"
    shape = targets[::2].mean(axis=0) - rest[::2].mean(axis=0)
    odd = np.arange(1, len(rest), 2)
    held_out = rest[odd[odd < len(others)]], rest[odd[odd >= len(others)]]
    responds = max(_test_larger(targets[1::2], group, shape) for group in held_out) < ALPHA
    return index, p_value, "unknown" if index < UNKNOWN_BELOW and responds else "undecided"


def _bootstrap_means(epochs: Floats, rng: np.random.Generator) -> Floats:
    n = len(epochs)
    return np.asarray(rng.multinomial(n, np.full(n, 1 / n), N_DRAWS) @ epochs / n)


def _test_larger(these: Floats, those: Floats, shape: Floats) -> float:
    test = scipy.stats.mannwhitneyu(these @ shape, those @ shape, alternative="greater")
    return float(test.pvalue)
