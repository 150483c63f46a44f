"""Dynamic stopping for flicker: fitting checkpoints, and scoring a trial at one after another."""

from abc import abstractmethod
from collections import deque
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Generic, TypeVar

import numpy as np
from pydantic import Field

from psybci.calibration.family import AccuracyPoint, Family, Settings, Trained
from psybci.calibration.folds import Split
from psybci.calibration.model import USABLE_ACCURACY, Diagnostics
from psybci.calibration.online import OnlineDecoder
from psybci.calibration.settings import CHECKPOINT_STEP_S
from psybci.core.events import Decision
from psybci.core.progress import silent
from psybci.core.recording import Floats, Recording
from psybci.decoding.epochs import Epoching
from psybci.decoding.evidence import Checkpoint, make_rest_scores
from psybci.paradigms.flicker.protocol import CONFIDENCE

FIRST_CHECKPOINT_S = 0.3
MAX_CHECKPOINTS = 20
MIN_REST = 4
Window = tuple[float, float]


def list_checkpoint_lengths(span: float, estimator: Any = None) -> list[float]:
    """Return the seconds after which a trial is scored. A lab's estimator may need all of it."""
    if not getattr(estimator, "any_length_", True):
        return [span]
    step = max(CHECKPOINT_STEP_S, span / MAX_CHECKPOINTS)
    shorter = np.arange(span - step, FIRST_CHECKPOINT_S - 1e-6, -step)[::-1]
    return [*shorter.round(6).tolist(), span]


def fit_checkpoint(
    seconds: float, scores: Floats, labels: np.ndarray, frequencies: Floats
) -> Checkpoint:
    keyed = labels < len(frequencies)
    if np.sum(~keyed) < MIN_REST:
        stand_ins = make_rest_scores(scores[keyed], labels[keyed], frequencies)
        scores = np.vstack([scores, stand_ins])
        labels = np.concatenate([labels, np.full(len(stand_ins), len(frequencies))])
    return Checkpoint.fit(seconds, scores, labels)


def cut_prefix(epochs: Floats, seconds: float, epoching: Epoching, sfreq: float) -> Floats:
    return epochs[..., : epoching.n_bins(sfreq, (0.0, seconds))]


def play_stopping(
    checkpoints: Sequence[Checkpoint], scores: Sequence[Floats], labels: np.ndarray
) -> dict[str, float | None]:
    """Return what stopping on evidence would have done, with `scores` for each checkpoint."""
    pairs = zip(checkpoints, scores, strict=True)
    keys = np.array([checkpoint.posterior(part)[:, :-1] for checkpoint, part in pairs])
    sure = keys.max(axis=2) >= CONFIDENCE
    selected, resting = sure.any(axis=0), labels == keys.shape[2]
    stop = np.where(selected, sure.argmax(axis=0), len(checkpoints) - 1)
    right = keys[stop, np.arange(len(labels))].argmax(axis=1) == labels
    seconds = np.array([checkpoint.seconds for checkpoint in checkpoints])[stop]

    def mean(values: np.ndarray) -> float | None:
        return float(values.mean()) if len(values) else None

    minutes = seconds[resting].sum() / 60
    return {
        "confidence": CONFIDENCE,
        "selected": mean(selected[~resting]) or 0.0,
        "accuracy": mean(right[selected & ~resting]),
        "seconds": mean(seconds[selected & ~resting]),
        "rest_ignored": mean(~selected[resting]),
        "false_activations_per_min": float(selected[resting].sum() / minutes) if minutes else None,
    }


def assess_held_out(
    checkpoints: Sequence[Checkpoint], scores: Floats, labels: np.ndarray, split: Split
) -> dict[str, Any]:
    """Return the diagnostics of (n_checkpoints, n_trials, n_keys) scores. Rest is label n_keys."""
    n_keys = scores.shape[2]
    keyed, seconds = labels < n_keys, [checkpoint.seconds for checkpoint in checkpoints]
    right = (scores.argmax(axis=2) == labels)[:, keyed]
    chosen = np.eye(n_keys)[scores[-1, keyed].argmax(axis=1)]
    return {
        "n_keys": n_keys,
        "n_rest": int(np.sum(~keyed)),
        "accuracy": right[-1].mean(),
        "accuracy_by_seconds": list(zip(seconds, right.mean(axis=1), strict=True)),
        "stopping": play_stopping(checkpoints, list(scores), labels),
        **split.findings(chosen, labels[keyed], np.arange(len(chosen))),
    }


def describe_stopping(stopping: Mapping[str, Any]) -> dict[str, str]:
    if not stopping:
        return {}
    made = "at {confidence:.0%} confidence, {selected:.0%} of trials select a key"
    if stopping["accuracy"] is not None:
        made += ", {accuracy:.0%} of them rightly, in {seconds:.2f} s on average"
    rows = {"Stopping": made.format_map(stopping)}
    if stopping["false_activations_per_min"] is not None:
        idle = "{rest_ignored:.0%} of trials select nothing; "
        idle += "{false_activations_per_min:.1f} false activations a minute"
        rows["At rest"] = idle.format_map(stopping)
    return rows


class FlickerDiagnostics(Diagnostics):
    """The cross-validation results of a model of flicker.

    `accuracy_by_seconds` pairs a length of data with the held-out accuracy at that length.
    """

    accuracies = ("accuracy", "accuracy_by_seconds", "stopping")

    n_keys: int
    n_rest: int = 0
    accuracy: float | None = None
    accuracy_by_seconds: list[tuple[float, float]] = Field(default_factory=list)
    stopping: dict[str, float | None] = Field(default_factory=dict)

    @property
    def is_weak(self) -> bool:
        return self.accuracy is not None and self.accuracy < USABLE_ACCURACY

    @property
    def would_time_out(self) -> bool:
        return self.accuracy is not None and (self.stopping["selected"] or 0) < 0.5

    def summarise(self) -> dict[str, Any]:
        """Return the fields of `FlickerModelInfo` that calibration gives."""
        accuracy, seconds = self.stopping.get("accuracy"), self.stopping.get("seconds")
        return {"accuracy": self.accuracy, "stopped_accuracy": accuracy, "stopped_s": seconds}

    def tested_verdict(self) -> str:
        if self.accuracy is None:
            return "The decoder is not calibrated, so nothing is known of its accuracy."
        right = f"{self.accuracy:.0%} right, where chance is {1 / self.n_keys:.0%}"
        if self.above_chance and self.grade != "weak" and self.would_time_out:
            return (
                f"The model works ({right}), but stopping on evidence would time out on most "
                "trials. Flicker for longer, or lower online.confidence."
            )
        task = "the participant looks at the keys"
        return self.word_verdict(right, task, ", or flicker for longer")

    def rows(self) -> dict[str, str]:
        if self.accuracy is None:
            return {}
        return {
            "Accuracy": f"{self.accuracy:.1%} of {self.n_keys} keys, in {self.n_folds} folds",
            "Trials": f"{self.n_trials}, of which {self.n_rest} at rest",
            **describe_stopping(self.stopping),
        }

    def table(self) -> list[str]:
        curve = self.accuracy_by_seconds
        # Counted from the end, so that the whole window is always among them.
        shown = curve[:: -max(len(curve) // 6, 1)][::-1]
        lines = [f"{seconds:7.2f}  {accuracy:19.0%}" for seconds, accuracy in shown]
        return ["Seconds  Right when held out", *lines] if lines else []


class FlickerFamily(Family[Settings, Trained]):
    """The base of families whose models have `FlickerDiagnostics`."""

    pools = True

    def trace_accuracy(
        self, recordings: Iterable[Recording], settings: Settings
    ) -> list[AccuracyPoint]:
        model: Any = self.train(list(recordings), settings, (), silent)
        found = model.diagnostics
        curve = found.accuracy_by_seconds if found.held_out else []
        return [AccuracyPoint(model.decoder, found.n_keys, *point) for point in curve]


@dataclass
class FlickerTrial:
    """A trial that is being decoded: what its markers said, and the windows still to score.

    The target is not part of it.
    """

    selection: int
    time: float
    active: np.ndarray
    prior: Floats | None
    windows: deque[tuple[Window, Checkpoint | None]]
    evidence: dict[str, float] = field(default_factory=dict)
    n_epochs: int = 0
    n_scored: int = 0


Trial = TypeVar("Trial", bound=FlickerTrial)


class CheckpointDecoder(OnlineDecoder, Generic[Trial]):
    """The online decoder's loop over a trial's windows, for SSVEP and c-VEP."""

    _keys: list[str]
    _rule: Mapping[str, Any]

    @abstractmethod
    def _select(self, trial: Trial, epoch: Floats, checkpoint: Checkpoint | None) -> int | None:
        """Return the index of the key that this window selects, if any."""

    def _advance(self, trial: Trial) -> Decision | None:
        """Score the windows that are whole. The decision comes with a key, or after the last."""
        key = None
        while trial.windows and key is None:
            window, checkpoint = trial.windows[0]
            epoch = self._epocher.cut(trial.time, window)
            if epoch is None:
                return None
            trial.windows.popleft()
            trial.n_epochs += 1
            key = self._select(trial, epoch, checkpoint)
        trial.windows.clear()
        symbol = None if key is None else self._keys[key]
        return Decision(trial.selection, symbol, trial.evidence, trial.n_epochs, trial.n_scored)

    def _confident_key(self, trial: Trial, scores: Floats, checkpoint: Checkpoint) -> int | None:
        assert trial.prior is not None
        logs = checkpoint.log_posterior(scores, trial.active, trial.prior)
        trial.evidence = dict(zip(self._keys, logs.tolist(), strict=True))
        return int(logs.argmax()) if logs.max() >= np.log(self._rule["confidence"]) else None
