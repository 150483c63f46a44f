"""A model that scores single flashes, and how well it spells with them."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import groupby, pairwise
from typing import Any

import numpy as np
from pydantic import model_validator

from psybci.calibration.model import SELF_TAUGHT, USABLE_ACCURACY, Diagnostics, Model
from psybci.calibration.stored import Estimator
from psybci.calibration.trials import Trials, auc
from psybci.core.events import Marker, MarkerData
from psybci.core.recording import Floats, Recording
from psybci.decoding.artefacts import find_live_channels, usable
from psybci.decoding.evidence import Evidence
from psybci.decoding.statistics import wolpaw_bits
from psybci.errors import PsybciError
from psybci.paradigms.p300.protocol import FlashModelInfo

WANTED_ACCURACY = 0.98
USUAL_PAUSE_S = 4.3
_DRAWS = 400


@dataclass(frozen=True)
class Selection:
    """The flashes of one selection: each one's symbols, repetition number and score."""

    target: str
    groups: list[list[str]]
    repetitions: np.ndarray
    scores: Floats
    times: list[float]

    def symbols(self) -> list[str]:
        return list(dict.fromkeys(symbol for group in self.groups for symbol in group))

    def choose(self, n_repetitions: int) -> str | None:
        evidence = Evidence()
        for flash in np.flatnonzero(self.repetitions < n_repetitions):
            evidence.add(self.groups[flash], float(self.scores[flash]))
        return evidence.decide(0).symbol


def group_selections(trials: Trials, scores: Floats) -> list[Selection]:
    """Return the selections that ran to their end. Only a speller's trials have any."""
    selections = []
    for rows in trials.selections():
        flashes = [trials.markers[row].data for row in rows]
        if not all("symbols" in f and "target" in f and "unfinished" not in f for f in flashes):
            continue
        seen: Counter[frozenset[str]] = Counter()
        repetitions = []
        for flash in flashes:
            group = frozenset(flash["symbols"])
            repetitions.append(flash.get("repetition", seen[group]))
            seen[group] += 1
        # A table may count repetitions from 0 or from 1.
        ranks = np.unique(repetitions, return_inverse=True)[1]
        groups = [flash["symbols"] for flash in flashes]
        target = flashes[0]["target"]
        if not any(target in group for group in groups):
            symbols = (symbol for group in groups for symbol in group)
            target = next((s for s in symbols if s.casefold() == target.casefold()), target)
        times = [trials.markers[row].time for row in rows]
        selections.append(Selection(target, groups, ranks, scores[rows], times))
    return selections


def count_repetitions(selections: Sequence[Selection]) -> int:
    return max((int(selection.repetitions.max()) + 1 for selection in selections), default=0)


def count_correct(selections: list[Selection]) -> list[int]:
    """Return how many selections are right after 1, 2, ... repetitions."""
    return [
        sum(selection.choose(count) == selection.target for selection in selections)
        for count in range(1, count_repetitions(selections) + 1)
    ]


def expected_accuracy(selections: list[Selection]) -> list[float]:
    """Return the accuracy to expect after 1, 2, ... repetitions.

    A dozen selections give too coarse a curve, so each is played many times with its own target
    and non-target scores redrawn. Staying within a selection keeps lapses of attention in.
    """
    rng = np.random.default_rng(0)
    right = np.zeros((len(selections), count_repetitions(selections)))
    for curve, selection in zip(right, selections, strict=True):
        symbols = list(dict.fromkeys([selection.target, *selection.symbols()]))
        member = np.array([[s in group for s in symbols] for group in selection.groups])
        scores = np.nan_to_num(selection.scores)
        drawn = np.zeros((_DRAWS, len(scores)))
        for kind in (member[:, 0], ~member[:, 0]):
            if kind.any():
                drawn[:, kind] = rng.choice(scores[kind], (_DRAWS, kind.sum()))
        totals = np.zeros((_DRAWS, len(symbols)))
        for repetition in range(len(curve)):
            flashes = selection.repetitions == repetition
            totals += drawn[:, flashes] @ member[flashes]
            # Symbols that have so far flashed only together tie, and one of them is typed.
            leading = np.isclose(totals, totals.max(axis=1, keepdims=True))
            curve[repetition] = np.mean(leading[:, 0] / leading.sum(axis=1))
    return [float(value) for value in right.mean(axis=0)] if selections else []


def recommend_repetitions(accuracy: list[float]) -> int | None:
    """Return the fewest that reach the wanted accuracy, or else all that there are."""
    enough = (count for count, value in enumerate(accuracy, 1) if value >= WANTED_ACCURACY)
    return next(enough, len(accuracy) or None)


def play_stopping(
    selections: Sequence[Selection], expected: Sequence[float], error_rate: float
) -> dict[str, Any]:
    """Compare the stopping rules on scored selections, with the recording's own pauses.

    `expected` is the calibration's accuracy for each count of repetitions.
    """
    n_choices = max(len(selection.symbols()) for selection in selections)
    step_s = float(np.median([step for s in selections for step in np.diff(s.times)] or [0]))
    gaps = [b.times[0] - a.times[-1] - step_s for a, b in pairwise(selections)]
    pause_s = float(np.median([gap for gap in gaps if gap > 0] or [USUAL_PAUSE_S]))
    most = count_repetitions(selections)
    round_s = step_s * max(len(selection.times) for selection in selections) / most

    def summarise(symbols: list[str | None], n_flashes: list[int]) -> dict[str, Any]:
        made = [a == b.target for a, b in zip(symbols, selections, strict=True) if a is not None]
        seconds = sum(n_flashes) * step_s + len(selections) * pause_s
        bits = len(made) * wolpaw_bits(n_choices, sum(made) / len(made)) if made else 0.0
        return {
            "n_correct": sum(made),
            "n_selections": len(made),
            "duration_s": seconds,
            "itr_bits_per_min": 60 * bits / seconds,
        }

    def play_fixed(count: int) -> dict[str, Any]:
        n_flashes = [int(np.sum(selection.repetitions < count)) for selection in selections]
        return {"repetitions": count} | summarise([s.choose(count) for s in selections], n_flashes)

    speeds = [
        wolpaw_bits(n_choices, p) / (n * round_s + pause_s)
        for n, p in enumerate(expected[:most], 1)
    ]
    played = [_add_until_sure(selection, error_rate) for selection in selections]
    decisions = [evidence.decide(0) for evidence in played]
    wrong = [e.sure_of != s.target for e, s in zip(played, selections, strict=True) if e.sure_of]
    dynamic = summarise([d.symbol for d in decisions], [d.n_epochs for d in decisions])
    dynamic |= {"error_rate": error_rate, "n_sure": len(wrong), "n_sure_but_wrong": sum(wrong)}
    return {
        "n_choices": n_choices,
        "pause_s": pause_s,
        "all": play_fixed(most),
        "best_fixed": play_fixed(int(np.argmax(speeds)) + 1 if speeds else most),
        "dynamic": dynamic,
    }


def _add_until_sure(selection: Selection, error_rate: float) -> Evidence:
    symbols = selection.symbols()
    evidence = Evidence(dict.fromkeys(symbols, 1 / len(symbols)), "evidence", error_rate)
    for group, score in zip(selection.groups, selection.scores.tolist(), strict=True):
        evidence.add(group, score)
        if evidence.sure_of:
            break
    return evidence


def describe_stopping(stopping: Mapping[str, Any]) -> dict[str, str]:
    made = "{itr_bits_per_min:.1f} bit/min with pauses; {n_correct} of {n_selections} right"
    fixed = made + " at {repetitions}"
    sure = "; {n_sure_but_wrong} of {n_sure} sure ones wrong, for {error_rate:.1%} stated"
    return {
        "All repetitions": fixed.format_map(stopping["all"]),
        "Fastest count": fixed.format_map(stopping["best_fixed"]) + ", as chosen in calibration",
        "Dynamic stopping": (made + sure).format_map(stopping["dynamic"]),
    }


class ErpDiagnostics(Diagnostics):
    """The cross-validation results of an ERP model.

    The speller's lists have one entry for each repetition count. `recognition` and the
    `quantiles` of the held-out scores have one for each class.
    """

    accuracies = ("auc", "accuracy", "recognition", "expected_accuracy", "correct_by_repetition")

    auc: float | None = None
    classes: tuple[str, str]
    accuracy: float | None = None
    recognition: tuple[float, float] | None = None
    quantiles: list[list[float]] = []
    n_targets: int = 0
    n_selections: int = 0
    expected_accuracy: list[float] = []
    correct_by_repetition: list[int] = []
    repetitions: int | None = None
    stops_by_itself: bool = False

    @model_validator(mode="before")
    @classmethod
    def _expects_what_people_got(cls, values: Any) -> Any:
        """For a lab model, put what the people got in place of the resampled accuracy.

        Resampling tells of more selections by the same people, and nothing of a newcomer, who may
        need every repetition.
        """
        if not (isinstance(values, dict) and values.get("n_people") and values.get("n_selections")):
            return values
        shares = [n / values["n_selections"] for n in values.get("correct_by_repetition", ())]
        return values | {"expected_accuracy": shares, "repetitions": len(shares) or None}

    @property
    def is_weak(self) -> bool:
        if self.repetitions is None:
            return False
        return self.expected_accuracy[self.repetitions - 1] < USABLE_ACCURACY

    def tested_verdict(self) -> str:
        if self.auc is None:
            return SELF_TAUGHT
        area = f"AUC {self.auc:.2f}"
        if not self.above_chance:
            return (
                f"This model is not shown to beat chance ({area}). Do not rely on it. "
                + self.what_to_check("the participant attends to the task")
            )
        if self.repetitions is None:
            return f"The model is better than chance ({area})."
        accuracy = self.expected_accuracy[self.repetitions - 1]
        recommendation = (
            f"Use {self.repetitions} repetitions, for about {accuracy:.0%} right selections."
        )
        if self.stops_by_itself:
            recommendation = "Online, the flashes go on until there is enough evidence."
        if self.grade == "weak":
            return f"The model is weak ({area}): collect more calibration data. {recommendation}"
        return f"The model works ({area}). {recommendation}"

    def rows(self) -> dict[str, str]:
        if self.recognition is None:
            return {}
        held_out = "whole selections" if self.n_selections else "stretches of time"
        if self.n_people:
            held_out = "whole people"
        return {
            "AUC": f"{self.auc:.3f} ({self.n_folds} folds of {held_out}; chance is 0.5)",
            "Trials": f"{self.n_trials}, of which {self.n_targets} should evoke a response",
            "Single trials": f"{self.accuracy:.1%} right, where always answering "
            f"{self.classes[1]} gives {1 - self.n_targets / self.n_trials:.1%}",
            "Recognised": "{0:.0%} of {2} and {1:.0%} of {3} trials, if each is as likely".format(
                *self.recognition, *self.classes
            ),
        }

    def table(self) -> list[str]:
        if self.n_people:
            return self._tabulate_lab()
        lines = ["Repetitions  Expected accuracy  Right when held out"] if self.n_selections else []
        curve = zip(self.expected_accuracy, self.correct_by_repetition, strict=True)
        for count, (expected, right) in enumerate(curve, 1):
            advised = count == self.repetitions and self.above_chance and not self.stops_by_itself
            note = "  <- use this" if advised else ""
            share = f"{right} of {self.n_selections}"
            lines.append(f"{count:11}  {expected:17.0%}  {share:>19}{note}")
        return lines

    def _tabulate_lab(self) -> list[str]:
        """Return the right selections at each count, with the lowest and the highest person's."""
        spellers = [person for person in self.by_person if person.correct_by_repetition]
        head = "Repetitions  Right when left out"
        if spellers:
            head += "  Lowest person  Highest"
        lines = [head] if self.n_selections else []
        for count, right in enumerate(self.correct_by_repetition, 1):
            # Someone who had fewer repetitions keeps their last result.
            shares = [each.correct_by_repetition[:count][-1] / each.n_tested for each in spellers]
            ends = f"  {min(shares):13.0%}  {max(shares):7.0%}" if shares else ""
            lines.append(f"{count:11}  {f'{right} of {self.n_selections}':>19}{ends}")
        return lines


def score_epochs(
    epochs: Floats, artifact_handler: Any, estimator: Any, prior_log_odds: float
) -> Floats:
    """Return log-likelihood ratios, higher for an evoked response. An unusable epoch gets NaN."""
    judge = getattr(estimator, "_decision_function", estimator.decision_function)
    if find_live_channels(epochs).all():
        return np.asarray(judge(artifact_handler.clipped(epochs)) - prior_log_odds)
    scores = np.full(len(epochs), np.nan)
    rows = usable(epochs)
    if rows.any():
        scores[rows] = judge(artifact_handler.transform(epochs[rows])) - prior_log_odds
    return scores


class ErpModel(Model):
    """A model that scores single epochs for an evoked response.

    `classes` has the one that evokes the response first. `slope` and `offset` calibrate.
    """

    classes: tuple[str, str]
    diagnostics: ErpDiagnostics
    prior_log_odds: float
    slope: float
    offset: float
    learns: bool = False
    learner: Estimator | None = None
    """A lab model's sums, from which a speller goes on learning without labels."""

    def score(self, epochs: Floats) -> Floats:
        if not self.artifact_handler:
            return np.full(len(epochs), np.nan)
        ratios = score_epochs(epochs, self.artifact_handler, self.estimator, self.prior_log_odds)
        return self.slope * ratios + self.offset

    def playback_markers(self, recording: Recording) -> list[Marker]:
        """Return the markers that psybci's speller would have sent, with no target in them."""
        markers = []
        flashes = (m for m in recording.markers if "symbols" in m.data and "selection" in m.data)
        for selection, group in groupby(flashes, lambda marker: marker.data["selection"]):
            shown = list(group)
            about: MarkerData = {"selection": selection}
            markers += [
                Marker("cue", shown[0].time, about),
                *(Marker("flash", m.time, about | {"symbols": m.data["symbols"]}) for m in shown),
                Marker("trial_end", shown[-1].time, about),
            ]
        return markers

    def model_info(self) -> FlashModelInfo:
        found = self.diagnostics
        if self.learns:
            return FlashModelInfo(self.classes, None, (), 1.0, learns=True)
        detected = float(np.mean(np.add(found.quantiles[0], self.prior_log_odds) > 0))
        return FlashModelInfo(
            self.classes, found.repetitions, tuple(found.expected_accuracy), detected
        )

    def assess(self, trials: Trials, error_rate: float) -> dict[str, Any]:
        scores = self.score(trials.epochs)
        scored = np.isfinite(scores)
        if not scored.any():
            raise PsybciError("This model has learnt nothing yet. Give the run's adapted.json.")
        chosen = np.where(scores + self.prior_log_odds > 0, 0, 1)
        labels = trials.labels[scored]
        recognition = {}
        for label, name in enumerate(self.classes):
            called = np.where(scores[scored][labels == label] > 0, 0, 1)
            recognition[name] = float(np.mean(called == label)) if len(called) else None
        result: dict[str, Any] = {
            "auc": auc(trials.labels == 0, scores),
            "accuracy": float(np.mean(chosen[scored] == labels)),
            "recognition": recognition,
            "chance": float(np.bincount(labels).max() / len(labels)),
            "predicted": [
                self.classes[i] if ok else None for i, ok in zip(chosen, scored, strict=True)
            ],
            "scores": [float(s) if ok else None for s, ok in zip(scores, scored, strict=True)],
        }
        if selections := group_selections(trials, scores):
            most, expected = count_repetitions(selections), self.diagnostics.expected_accuracy
            result |= {
                "n_selections": len(selections),
                "correct_by_repetition": count_correct(selections),
                "targets": [selection.target for selection in selections],
                "stopping": play_stopping(selections, expected, error_rate),
                "selected": [selection.choose(most) for selection in selections],
            }
        return result
