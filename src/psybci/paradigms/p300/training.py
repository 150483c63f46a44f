"""Training an ERP model, cross-validating it, and telling when it has enough data."""

from collections import defaultdict
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from scipy.stats import rankdata

from psybci.acquisition.streams.layout import EegLayout
from psybci.calibration.decoders import make_decoder
from psybci.calibration.folds import split_trials
from psybci.calibration.online import Listener
from psybci.calibration.settings import DecoderSettings
from psybci.calibration.trials import Trials, auc, class_index, cut_trials, join_start, prepare
from psybci.core.channels import find_channels
from psybci.core.events import CalibrationDone, Marker
from psybci.core.progress import Progress, silent
from psybci.core.recording import Floats, Recording
from psybci.decoding.artefacts import ArtifactHandler, usable
from psybci.decoding.epochs import Epoching
from psybci.decoding.erp import DECODERS, ToeplitzLda
from psybci.decoding.erp.linear import log_odds
from psybci.decoding.erp.self_taught import SelfTaught
from psybci.decoding.evidence import fit_weights
from psybci.decoding.transfer import Transfer
from psybci.errors import PsybciError
from psybci.paradigms.p300.decoder_settings import ErpSettings
from psybci.paradigms.p300.model import (
    ErpModel,
    count_correct,
    expected_accuracy,
    group_selections,
    recommend_repetitions,
    score_epochs,
)
from psybci.paradigms.p300.online import MAX_VALUES

MIN_PER_CLASS = 2
MAX_REJECTED = 0.2
QUANTILES = (np.arange(50) + 0.5) / 50

# For ending a calibration early.
MIN_SELECTIONS = 6
N_FOLDS = 3
MIN_AUC = 0.65
MAX_GAIN = 0.01
# Every fit must be over before the next selection is.
RATE_HZ = 20.0
# One level look can be luck.
N_AGREEING = 2


def train_erp(
    kind: type[ErpModel],
    recordings: Sequence[Recording],
    settings: ErpSettings,
    pair: tuple[str, str],
    progress: Progress,
) -> ErpModel:
    """Fit and cross-validate a model. `pair` has the class that evokes the response first."""
    epoching = Epoching(settings.band, settings.window, settings.rate)
    epoching.check(recordings[0].sfreq)
    prepared = prepare(recordings, settings, epoching, pair, progress)
    trials = prepared.trials
    evoked, rows = trials.labels == 0, usable(trials.epochs)
    rate = epoching.binned_rate(recordings[0].sfreq)
    make = partial(make_estimator, settings, prepared.model_fields["ch_names"], rate)
    if len(trials.selections()) == 1:
        raise PsybciError(
            "Calibration needs at least 2 selections, to test each on the others, and this has 1. "
            "Calibrate on a longer text."
        )
    split = split_trials(trials, epoching.window, settings.folds)
    n_fits = len(split.folds) + 1
    scores = np.full(len(evoked), np.nan)
    for number, (train, test) in enumerate(split.folds):
        progress("Training", number, n_fits)
        others = train[rows[train]]
        fitted = _fit(make(), trials.epochs[others], evoked[others], pair)
        scores[test] = score_epochs(trials.epochs[test], **fitted)
    fitted = _fit(make(), trials.epochs[rows], evoked[rows], pair)
    progress("Training", n_fits, n_fits)
    slope, offset = fit_platt(scores[rows], evoked[rows])
    scores = slope * scores + offset
    detected = scores + fitted["prior_log_odds"] > 0

    ranks = rankdata(scores[rows]) / (rows.sum() + 1)
    selections = group_selections(trials, scores)
    expected = expected_accuracy(selections)

    def score_person(own: np.ndarray) -> dict[str, Any]:
        assert trials.person is not None
        # Their unusable flashes belong to their selections too.
        theirs = trials.person == trials.person[rows][own][0]
        return _score_person(trials.only(theirs), scores[theirs])

    said = np.column_stack([ranks, 1 - ranks])
    diagnostics: Any = dict(
        auc=auc(evoked, scores) or 0.0,
        classes=pair,
        accuracy=float(np.mean((detected == evoked)[rows])),
        recognition=(
            float(np.mean(scores[rows & evoked] > 0)),
            float(np.mean(scores[rows & ~evoked] <= 0)),
        ),
        quantiles=[
            np.quantile(scores[rows & kind], QUANTILES).round(3).tolist()
            for kind in (evoked, ~evoked)
        ],
        n_targets=int(evoked.sum()),
        stops_by_itself=any(
            m.data.get("online_stopping", "fixed") != "fixed" for m in recordings[0].markers[:1]
        ),
        n_selections=len(selections),
        expected_accuracy=expected,
        correct_by_repetition=count_correct(selections),
        repetitions=recommend_repetitions(expected),
        **split.findings(said, trials.labels[rows], np.flatnonzero(rows), score_person),
        **prepared.findings,
    )
    learner = None
    if settings._pooling and trials.epochs[0].size <= MAX_VALUES:
        learner = SelfTaught(rate, settings.window[0])
        learner.fit(fitted["artifact_handler"].transform(trials.epochs[rows]), evoked[rows])
    return kind(
        learner=learner,
        classes=pair,
        diagnostics=diagnostics,
        slope=slope,
        offset=offset,
        **fitted,
        **prepared.model_fields,
    )


def _score_person(trials: Trials, scores: Floats) -> dict[str, Any]:
    """Return one person's AUC, and for a speller their right selections with all repetitions."""
    found = {"auc": auc(trials.labels == 0, scores), "n_tested": int(np.isfinite(scores).sum())}
    if not (selections := group_selections(trials, scores)):
        return found
    correct = count_correct(selections)
    return found | {
        "n_tested": len(selections),
        "n_correct": correct[-1],
        "accuracy": correct[-1] / len(selections),
        "chance": float(np.mean([1 / len(selection.symbols()) for selection in selections])),
        "correct_by_repetition": correct,
    }


def make_estimator(settings: ErpSettings, ch_names: Sequence[str], sfreq: float) -> Any:
    given = settings.model_dump() | {"sfreq": sfreq, "ch_names": list(ch_names)}
    decoder = make_decoder("erp", DECODERS, settings, given)
    return join_start(decoder, settings, given, lambda _: (0, 1))


def fit_platt(scores: Floats, evoked: np.ndarray) -> tuple[float, float]:
    """Return the rising line that turns held-out scores into true log-likelihood ratios."""
    spread = float(scores.std()) + 1e-300
    features = np.zeros((len(scores), 2, 2))
    features[:, 1] = np.column_stack([scores / spread, np.ones(len(scores))])
    slope, intercept = fit_weights(features, evoked.astype(int), 0.5, n_signed=1)
    return max(float(slope), 1e-3) / spread, float(intercept) - log_odds(evoked)


def _fit(
    estimator: Any, epochs: Floats, evoked: np.ndarray, pair: tuple[str, str]
) -> dict[str, Any]:
    """Fit without the epochs that have artefacts, or the worst of them if they are very many."""
    least = 1 if isinstance(estimator, Transfer) else MIN_PER_CLASS
    if min(evoked.sum(), (~evoked).sum()) < least:
        raise PsybciError(
            f"There are too few usable trials: one fold would train on {evoked.sum()} {pair[0]} "
            f"and {(~evoked).sum()} {pair[1]}, and needs {MIN_PER_CLASS} of each. Record more, "
            "or start from a lab model with --start-from."
        )
    artifact_handler = ArtifactHandler().fit(epochs)
    excess = artifact_handler.excess(epochs)
    keep = excess <= max(1.0, float(np.quantile(excess, 1 - MAX_REJECTED)))
    if min(np.sum(keep & evoked), np.sum(keep & ~evoked)) < 2:
        keep[:] = True
    estimator.fit(artifact_handler.transform(epochs[keep]), evoked[keep].astype(int))
    return {
        "artifact_handler": artifact_handler,
        "estimator": estimator,
        "prior_log_odds": log_odds(evoked[keep]),
    }


def choose_classes(
    present: list[str], asked: Sequence[str], usual: tuple[str, str]
) -> tuple[str, str]:
    folded = {name.casefold() for name in asked}
    if folded == set(usual) or (not asked and all(class_index(n, present) >= 0 for n in usual)):
        return usual
    if len(asked) == len(folded) == 2:
        return asked[0], asked[1]
    raise PsybciError(
        "An ERP model needs two classes, such as target and nontarget. The events have: "
        f"{', '.join(present[:20]) or 'no trial_type'}. Name two with --classes A,B, "
        "the one that evokes the response first. For imagery, add --family imagery."
    )


def has_plateaued(selections: Sequence[tuple[Floats, np.ndarray]]) -> bool:
    """Return whether the last third of the data added too little to a working model's AUC.

    Each selection is its epochs, and which of them should evoke a response.
    """
    if len(selections) < MIN_SELECTIONS:
        return False
    epochs, evoked = (np.concatenate(part) for part in zip(*selections, strict=True))
    fold = np.repeat(np.arange(len(selections)) % N_FOLDS, [len(y) for _, y in selections])
    rows = usable(epochs)
    epochs, evoked, fold = np.nan_to_num(epochs[rows]), evoked[rows], fold[rows]
    if np.bincount(fold[evoked], minlength=N_FOLDS).min() < 10:
        return False
    epochs = ArtifactHandler().fit_transform(epochs)

    def cross_validate(n_thirds: int) -> float:
        scores = np.zeros(len(evoked))
        for number in range(N_FOLDS):
            test, train = fold == number, np.flatnonzero(fold != number)
            train = train[: n_thirds * len(train) // 3]
            lda = ToeplitzLda().fit(epochs[train], evoked[train])
            scores[test] = lda._decision_function(epochs[test])
        return auc(evoked, scores) or 0.0

    with_all = cross_validate(3)
    return with_all > MIN_AUC and with_all - cross_validate(2) < MAX_GAIN


class SufficiencyMonitor(Listener):
    """A listener that ends a calibration once more data has stopped helping."""

    def __init__(
        self, settings: DecoderSettings, layout: EegLayout, earlier: Sequence[Recording]
    ) -> None:
        names = settings.channels or layout.ch_names
        epoching = Epoching(settings.band, settings.window, min(settings.rate, RATE_HZ))
        super().__init__(layout, find_channels(names, layout.ch_names, "The stream"), epoching)
        self._selections: list[tuple[Floats, np.ndarray]] = []
        if earlier:
            trials = cut_trials(earlier, names, epoching, ("target", "nontarget"), silent)
            for rows in trials.selections():
                self._selections.append((trials.epochs[rows], trials.labels[rows] == 0))
        self._flashes: dict[int, list[tuple[Floats, bool]]] = defaultdict(list)
        self._n_level = 0

    def on_marker(self, marker: Marker) -> None:
        if marker.name in ("flash", "trial_end"):
            self.request(marker.time, marker)

    def decide(self, epochs: list[tuple[Marker, Floats]]) -> list[CalibrationDone]:
        outputs = []
        for marker, epoch in epochs:
            selection = marker.data["selection"]
            if marker.name == "flash":
                self._flashes[selection].append((epoch, marker.data["trial_type"] == "target"))
                continue
            flashes, evoked = zip(*self._flashes.pop(selection), strict=True)
            self._selections.append((np.array(flashes), np.array(evoked)))
            self._n_level = self._n_level + 1 if has_plateaued(self._selections) else 0
            if self._n_level >= N_AGREEING:
                outputs.append(CalibrationDone(selection))
        return outputs
