"""Deciding a selection from its flashes, with a trained model or one that teaches itself."""

import copy
import logging
import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from psybci.acquisition.streams.layout import EegLayout
from psybci.calibration.family import UnsupervisedRun
from psybci.calibration.model import LOCKED_IN
from psybci.calibration.online import OnlineDecoder
from psybci.calibration.trials import cut_trials
from psybci.core.events import Decision, Marker, Output
from psybci.core.progress import Progress
from psybci.core.recording import Floats, Recording
from psybci.decoding.artefacts import usable
from psybci.decoding.epochs import Epoching
from psybci.decoding.erp.self_taught import FlashLearner, SelfTaught
from psybci.decoding.evidence import Evidence
from psybci.decoding.unsupervised import Sums
from psybci.errors import PsybciError
from psybci.paradigms.p300.decoder_settings import ErpSettings
from psybci.paradigms.p300.model import ErpDiagnostics, ErpModel

log = logging.getLogger(__name__)

# Learning must be over before the next selection begins.
MAX_VALUES = 1100
# The first selection is judged by its own background, which takes a while to show.
FIRST_LOOK, LOOK_EVERY = 48, 12
# Evidence counts for half at first, and in full once about this many target flashes are learnt.
TRUSTED_AFTER = 100
# A lab model counts as about one selection's target flashes.
LAB_TARGETS = 25


@dataclass(frozen=True)
class Flash:
    """All that the decoder learns from a flash's marker. The target is not part of it."""

    selection: int
    symbols: tuple[str, ...]


def decide_single_epoch(model: ErpModel, selection: int, score: float) -> Decision:
    """Choose the likelier class of one epoch, given how rare the first was in calibration."""
    if math.isnan(score):
        return Decision(selection, None, {}, 1, 0)
    chosen = model.classes[0 if score + model.prior_log_odds > 0 else 1]
    return Decision(selection, chosen, {model.classes[0]: score}, 1, 1)


class FlashDecoder(OnlineDecoder):
    _model: ErpModel

    def __init__(self, model: ErpModel, layout: EegLayout) -> None:
        super().__init__(model, layout)
        self._task: Mapping[str, Any] = {}
        self._evidence: dict[int, Evidence] = {}
        self._outstanding: dict[int, int] = defaultdict(int)
        self._ended: list[int] = []

    def on_marker(self, marker: Marker) -> None:
        if marker.name == "run_start":
            self._task = marker.data
        elif marker.name in ("cue", "prior"):
            self._evidence[marker.data["selection"]] = self._make_evidence(marker.data.get("prior"))
        elif marker.name == "flash":
            flash = Flash(marker.data["selection"], tuple(marker.data["symbols"]))
            self.request(marker.time, flash)
            self._outstanding[flash.selection] += 1
        elif marker.data.get("judged"):
            self.request(marker.time, marker.data["selection"])
        elif marker.name == "trial_end":
            self._ended.append(marker.data["selection"])

    def _make_evidence(self, prior: Mapping[str, float] | None) -> Evidence:
        if "rule" not in self._task:
            return Evidence()
        keys = self._task["choices"]
        prior = prior or dict.fromkeys(keys, 1 / len(keys))
        return Evidence(prior, **self._task["rule"], prior_log_odds=self._model.prior_log_odds)

    def decide(self, epochs: list[tuple[Flash | int, Floats]]) -> list[Output]:
        outputs: list[Output] = []
        for flash, epoch in epochs:
            if isinstance(flash, int):
                outputs.append(decide_single_epoch(self._model, flash, float(self.score(epoch))))
                continue
            self._outstanding[flash.selection] -= 1
            # Flashes go on until a decision reaches the screen, and those count for nothing.
            if evidence := self._evidence.get(flash.selection):
                self.weigh(evidence, flash, epoch)
                if "rule" in self._task:
                    outputs.append(evidence.belief(flash.selection))
                if evidence.sure_of:
                    outputs.append(self.conclude(flash.selection))
        while self._ended and not self._outstanding[self._ended[0]]:
            selection = self._ended.pop(0)
            if selection in self._evidence:
                outputs.append(self.conclude(selection))
        return outputs

    def weigh(self, evidence: Evidence, flash: Flash, epoch: Floats) -> None:
        evidence.add(flash.symbols, float(self.score(epoch)))

    def conclude(self, selection: int) -> Decision:
        return self._evidence.pop(selection).decide(selection)


def make_learning_model(settings: ErpSettings, ch_names: Sequence[str], sfreq: float) -> ErpModel:
    affordable = MAX_VALUES / len(ch_names) / (settings.window[1] - settings.window[0])
    epoching = Epoching(settings.band, settings.window, min(settings.rate, max(affordable, 10)))
    epoching.check(sfreq)
    estimator = SelfTaught(epoching.binned_rate(sfreq), settings.window[0])
    classes = ("target", "nontarget")
    return ErpModel(
        decoder="self-taught",
        classes=classes,
        ch_names=tuple(ch_names),
        sfreq=sfreq,
        epoching=epoching,
        trained_on=(),
        diagnostics=ErpDiagnostics(classes=classes, simulated=False),
        artifact_handler=None,
        estimator=estimator.reset((len(ch_names), epoching.n_bins(sfreq))),
        prior_log_odds=0.0,
        slope=1.0,
        offset=0.0,
        learns=True,
    )


def continue_learning(lab: ErpModel) -> ErpModel:
    """Return a model that learns on from a lab model, which counts for only a few selections."""
    if not lab.learner:
        return lab
    estimator = copy.deepcopy(lab.learner)
    share = min(LAB_TARGETS / float(estimator.gram_), 1)
    for name in ("lags_", "total_", "count_", "cross_", "gram_"):
        setattr(estimator, name, share * getattr(estimator, name))
    estimator.solve(Sums(estimator.cross_.ravel(), estimator.gram_), estimator.filters())
    fresh = {"decoder": "self-taught", "estimator": estimator, "learner": None, "learns": True}
    fresh |= {"slope": 1.0, "offset": 0.0, "prior_log_odds": 0.0}
    found = ErpDiagnostics(classes=lab.classes, simulated=lab.diagnostics.simulated)
    return lab.model_copy(update=fresh | {"diagnostics": found})


def _update_model(model: ErpModel, learner: FlashLearner, simulated: bool) -> ErpModel:
    counted = {"n_trials": int(learner.estimator.count_), "simulated": simulated}
    diagnostics = model.diagnostics.model_copy(update=counted)
    learnt = {"estimator": learner.estimator, "artifact_handler": learner.artifact_handler}
    return model.model_copy(update={**learnt, "diagnostics": diagnostics})


class LearningFlashDecoder(FlashDecoder):
    """The online decoder that learns without labels, and so judges a selection as a whole."""

    def __init__(self, model: ErpModel, layout: EegLayout) -> None:
        super().__init__(model, layout)
        self._learner = FlashLearner(model.estimator, model.artifact_handler)
        self._flashes: dict[int, list[tuple[Floats, np.ndarray]]] = {}
        self._to_learn: list[tuple[Floats, np.ndarray]] = []
        self._changed = False

    def decide(self, epochs: list[tuple[Flash | int, Floats]]) -> list[Output]:
        # Learning waits for the call after a decision, so that the decision has left by then.
        self._learn()
        outputs = super().decide([])
        for each in epochs:
            outputs += super().decide([each])
        return outputs

    def weigh(self, evidence: Evidence, flash: Flash, epoch: Floats) -> None:
        self._learn()
        self._report_dead(epoch)
        if not usable(epoch[None])[0]:
            evidence.revise(None, scored=False)
            return
        flashes = self._flashes.setdefault(flash.selection, [])
        flashes.append((epoch, np.isin(self._task["choices"], flash.symbols)))
        ratios, n = None, len(flashes)
        if self._learner.has_learnt or (n >= FIRST_LOOK and n % LOOK_EVERY == 0):
            ratios = self._discount(self._learner.ratios(*_stack(flashes)))
        evidence.revise(ratios, scored=True)

    def conclude(self, selection: int) -> Decision:
        flashes, evidence = self._flashes.pop(selection, []), self._evidence[selection]
        self._to_learn = flashes if len(flashes) > 1 else []
        if self._to_learn and not evidence.sure_of:
            # The flashes have run out, so it is worth the moment that it takes to learn first.
            self._learn()
            evidence.settle(self._discount(self._learner.latest_ratios()))
        return super().conclude(selection)

    def _discount(self, ratios: Floats) -> dict[str, float]:
        trust = 0.5 + 0.5 * min(float(self._learner.estimator.gram_) / TRUSTED_AFTER, 1)
        return dict(zip(self._task["choices"], (trust * ratios).tolist(), strict=True))

    def _learn(self) -> None:
        if self._to_learn:
            if self._learner.partial_fit(*_stack(self._to_learn)):
                log.warning(LOCKED_IN)
            self._to_learn, self._changed = [], True

    def adapted(self) -> ErpModel | None:
        changed, self._changed = self._changed, False
        return (
            _update_model(self._model, self._learner, self._layout.simulated) if changed else None
        )


def _stack(flashes: list[tuple[Floats, np.ndarray]]) -> tuple[Floats, np.ndarray]:
    epochs, members = zip(*flashes, strict=True)
    return np.array(epochs), np.array(members)


def fit_unsupervised(
    recordings: Sequence[Recording],
    settings: ErpSettings,
    ch_names: Sequence[str],
    progress: Progress,
) -> UnsupervisedRun:
    model = make_learning_model(settings, ch_names, recordings[0].sfreq)
    unlabelled = [_strip_labels(recording) for recording in recordings]
    trials = cut_trials(unlabelled, ch_names, model.epoching, ["flash"], progress)
    keys = sorted({symbol for marker in trials.markers for symbol in marker.data["symbols"]})
    learner, selections = FlashLearner(model.estimator), trials.selections()
    selected: list[str | None] = []
    n_restarts = 0
    for rows in selections:
        progress("Decoding", len(selected), len(selections))
        rows = rows[usable(trials.epochs[rows])]
        if len(rows) < 2:
            selected.append(None)
            continue
        members = np.array([np.isin(keys, trials.markers[row].data["symbols"]) for row in rows])
        n_restarts += learner.partial_fit(trials.epochs[rows], members)
        selected.append(keys[learner.latest_ratios().argmax()])
    targets = [trials.markers[rows[0]].data.get("target") for rows in selections]
    simulated = any(recording.simulated for recording in recordings)
    model = _update_model(model, learner, simulated)
    return UnsupervisedRun(model, selected, targets, len(keys), n_restarts)


def _strip_labels(recording: Recording) -> Recording:
    """Return a recording of the flashes, with one type for all, so that no label can matter."""
    flashes = [
        replace(marker, data={**marker.data, "trial_type": "flash"})
        for marker in recording.markers
        if {"symbols", "selection"} <= marker.data.keys() and "unfinished" not in marker.data
    ]
    if not flashes:
        raise PsybciError(
            f"{recording.name} is not a speller's: its events need the columns symbols and "
            f"selection."
        )
    return replace(recording, markers=tuple(flashes))
