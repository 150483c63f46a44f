"""Training a c-VEP model and its stopping rule, and the model that starts with nothing."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import scipy

from psybci.calibration.folds import split_trials
from psybci.calibration.registry import make_decoder
from psybci.calibration.trials import prepare
from psybci.core.channels import channel_places
from psybci.core.events import REST
from psybci.core.progress import Progress
from psybci.core.recording import Floats, Recording
from psybci.decoding.alignment import robust_covariance, whitener
from psybci.decoding.artefacts import ArtifactHandler, usable
from psybci.decoding.cvep import DECODERS
from psybci.decoding.cvep.reconvolution import Reconvolution
from psybci.decoding.evidence import Checkpoint
from psybci.decoding.external import External
from psybci.errors import PsybciError, log_warnings
from psybci.paradigms.cvep.decoder_settings import CvepSettings
from psybci.paradigms.cvep.model import (
    CODED,
    CvepDiagnostics,
    CvepModel,
    KeyCode,
    as_trials,
    code_of,
    cvep_epoching,
    designs_of,
    find_keys,
    shortest_trial_s,
)
from psybci.paradigms.flicker.checkpoints import checkpoint_lengths, fit_checkpoint, play_stopping

MIN_TRIALS = 4
MAX_TRUST = 0.8
# How many seconds of the person's own EEG a starting model may count as.
PRIORS_S = (0.0, 3.0, 15.0, 75.0)
LEARNING_RATE_HZ = 120.0
# Its own likelihoods are all that an uncalibrated decoder has, so they are not taken at their word.
LEARNING_TRUST = 0.7


def train_cvep(
    recordings: Sequence[Recording], settings: CvepSettings, progress: Progress
) -> CvepModel:
    events, sfreq = [as_trials(each) for each in recordings], recordings[0].sfreq
    keys, epoching = find_keys(recordings), cvep_epoching(settings, sfreq)
    lasted = shortest_trial_s(recordings) or epoching.window[1]
    if lasted + 0.15 < epoching.window[1]:
        raise PsybciError(
            f"The window ends at {epoching.window[1]:g} s, but a trial lasts only {lasted:.2f} "
            f"s. Shorten decoder.window."
        )
    longest = replace(epoching, window=(0.0, max(lasted, epoching.window[1])))
    prepared = prepare(events, settings, longest, [CODED, REST], progress)
    trials = prepared.trials.only(usable(prepared.trials.epochs))
    place = {c.bits: n for n, c in enumerate(keys.values())}
    labels = np.array([place.get(m.data.get("code", ""), len(keys)) for m in trials.markers])
    keyed, resting = np.flatnonzero(labels < len(keys)), np.flatnonzero(labels == len(keys))
    if len(keyed) < MIN_TRIALS:
        raise PsybciError(
            f"c-VEP needs {MIN_TRIALS} usable trials, and has {len(keyed)}. Record more."
        )
    # The guard sees no labels, so one serves all folds.
    artifact_handler = ArtifactHandler().fit(trials.epochs)
    epochs, n_times = artifact_handler.transform(trials.epochs), trials.epochs.shape[2]
    estimator = make_estimator(
        settings, prepared.model_fields["ch_names"], epoching.binned_rate(sfreq)
    )
    # A lab's classifier learns each key from that key's trials, and reconvolution all from any.
    by_key = isinstance(estimator, External)
    if isinstance(estimator, Reconvolution):
        estimator.shrink = _are_shifts(keys)
    if by_key:
        check_each_key(settings.name, np.bincount(labels, minlength=len(keys))[: len(keys)])
    products = np.array(
        [
            estimator.products(
                epochs[row], designs_of(estimator.design, [code_of(m)], n_times, m)[0]
            )
            for row in (() if by_key else keyed)
            for m in [trials.markers[row]]
        ]
    )

    prior = (
        None
        if by_key
        else _prior(settings._start, estimator, prepared.model_fields["ch_names"], epochs)
    )

    def fit(rows: np.ndarray, prior_s: float = 0.0) -> None:
        if by_key:
            estimator.fit(epochs[keyed[rows], :, : epoching.n_bins(sfreq)], labels[keyed[rows]])
        else:
            n_prior = prior_s * estimator.sfreq
            total = products[rows].sum(axis=0) + (0 if prior is None else n_prior * prior)
            estimator.solve(total, len(rows) * (n_times - estimator.order) + n_prior)

    fit(np.arange(len(keyed)))
    seconds = checkpoint_lengths(epoching.window[1], estimator)
    lengths = [epoching.n_bins(sfreq, (0.0, each)) for each in seconds]
    fields: dict[str, Any] = prepared.model_fields | {
        "classes": tuple(keys),
        "codes": tuple(keys.values()),
        "epoching": replace(epoching, aligned=settings._pooling),
        "artifact_handler": artifact_handler,
        "estimator": estimator,
    }
    untested = CvepModel.model_construct(**fields)
    priors_s = (0.0,) if prior is None else PRIORS_S
    tried, fold = (
        np.zeros((len(priors_s), len(lengths), len(labels), len(keys))),
        np.zeros(len(labels)),
    )
    split = split_trials(
        replace(trials, labels=labels).only(keyed), longest.window, by_class=by_key
    )
    for number, (train, test) in enumerate(split.folds):
        progress("Training", number, len(split.folds) + 1)
        test = np.r_[keyed[test], np.array_split(resting, len(split.folds))[number]]
        markers = [trials.markers[row] for row in test]
        fold[test] = number
        for own, prior_s in zip(tried, priors_s, strict=True):
            fit(train, prior_s)
            own[:, test] = untested.scores_among(
                untested.codes, epochs[test, :, : lengths[-1]], lengths, markers
            )

    def best(rows: np.ndarray) -> int:
        """The weight of the starting model by which these trials' keys stand out most."""
        own = tried[:, :, rows] - tried[:, :, rows].mean(axis=3, keepdims=True)
        standing = own[:, :, np.arange(len(rows)), labels[rows]] / (own.std(axis=3) + 1e-300)
        return int(standing.mean(axis=(1, 2)).argmax())

    # A fold's weight is chosen on the other folds.
    scores = np.zeros(tried.shape[1:])
    for number in range(len(split.folds)):
        scores[:, fold == number] = tried[best(keyed[fold[keyed] != number])][:, fold == number]
    fit(np.arange(len(keyed)), prior_s := priors_s[best(keyed)])
    if settings._start:
        estimator.share_ = np.array(
            prior_s * estimator.sfreq / float(getattr(estimator, "n_times_", 1))
        )
    trust = _fitted_trust(scores, labels)
    checkpoints = [Checkpoint(each, trust, math.log(len(keys))) for each in seconds]
    if by_key:
        pairs = zip(seconds, scores, strict=True)
        checkpoints = [
            fit_checkpoint(*pair, labels, np.arange(len(keys), dtype=float)) for pair in pairs
        ]
    progress("Training", 1, 1)
    right = (scores.argmax(axis=2) == labels)[:, keyed]
    chosen = np.eye(len(keys))[scores[-1, keyed].argmax(axis=1)]
    diagnostics = CvepDiagnostics(
        n_keys=len(keys),
        n_rest=len(resting),
        accuracy=right[-1].mean(),
        accuracy_by_seconds=list(zip(seconds, right.mean(axis=1), strict=True)),
        stopping=play_stopping(checkpoints, list(scores), labels),
        **split.findings(chosen, labels[keyed], np.arange(len(chosen))),
        **prepared.findings,
    )
    return CvepModel(checkpoints=tuple(checkpoints), diagnostics=diagnostics, **fields)


def make_estimator(
    settings: CvepSettings, ch_names: Sequence[str], sfreq: float, detail: bool = True
) -> Any:
    given = {"sfreq": sfreq, "n_channels": len(ch_names), "ch_names": list(ch_names)}
    return make_decoder("cvep", DECODERS, settings, given | ({} if detail else {"detail": False}))


def _prior(start: Any, estimator: Any, ch_names: Sequence[str], epochs: Floats) -> Floats | None:
    """A starting model's products for one sample, in this person's channels."""
    if start is None:
        return None
    theirs, places = start.estimator, channel_places(ch_names, start.ch_names)
    alike = isinstance(theirs, Reconvolution) and (theirs.order, theirs.detail) == (
        estimator.order,
        estimator.detail,
    )
    if not alike or min(places) < 0 or abs(theirs.sfreq / estimator.sfreq - 1) > 1e-3:
        log_warnings(
            ["The model to start from is not used: c-VEP needs its rate, and every channel."]
        )
        return None
    back = np.eye(len(start.ch_names))[places]
    if start.epoching.aligned:
        covariances = epochs @ epochs.swapaxes(1, 2) / epochs.shape[2]
        back = np.linalg.inv(whitener(robust_covariance(covariances))) @ back
    n_light = len(theirs.products_) - (theirs.order + 1) * theirs.n_channels
    turn = scipy.linalg.block_diag(np.eye(n_light), *[back] * (theirs.order + 1))
    return np.asarray(turn @ theirs.products_ @ turn.T / theirs.n_times_)


def check_each_key(decoder: str, counts: Iterable[int]) -> None:
    if (fewest := min(counts)) < 2:
        raise PsybciError(
            f"The decoder {decoder} learns each key from its own trials, and needs 2 of each, but "
            f"one key has {fewest}. Calibrate on more trials."
        )


def _fitted_trust(scores: Floats, labels: np.ndarray) -> float:
    """The scores are log likelihoods, so one factor for all lengths makes them probabilities."""
    flat, due = scores.reshape(-1, scores.shape[2]), np.tile(labels, len(scores))

    def surprise(trust: float) -> float:
        posterior = Checkpoint(0, trust, math.log(scores.shape[2])).posterior(flat)
        return -float(np.log(posterior[np.arange(len(due)), due] + 1e-6).mean())

    return float(min(np.linspace(0, MAX_TRUST, 33), key=surprise))


def _are_shifts(keys: Mapping[str, KeyCode]) -> bool:
    bits = [code.bits for code in keys.values()]
    return all(len(code) == len(bits[0]) and code in 2 * bits[0] for code in bits)


def learning_model(
    settings: CvepSettings, keys: Mapping[str, KeyCode], ch_names: Sequence[str], sfreq: float
) -> CvepModel:
    if _are_shifts(keys):
        raise PsybciError(
            "These codes are shifts of one, and only calibration can tell a shift from the "
            "response's delay. Calibrate, or use Gold codes."
        )
    epoching = cvep_epoching(settings.model_copy(update={"rate": LEARNING_RATE_HZ}), sfreq)
    estimator = make_estimator(settings, ch_names, epoching.binned_rate(sfreq), detail=False)
    if isinstance(estimator, External):
        raise PsybciError(f"The decoder {settings.name} needs calibration trials.")
    seconds = checkpoint_lengths(epoching.window[1])
    return CvepModel(
        decoder=settings.name,
        classes=tuple(keys),
        codes=tuple(keys.values()),
        ch_names=tuple(ch_names),
        sfreq=sfreq,
        epoching=epoching,
        trained_on=(),
        diagnostics=CvepDiagnostics(n_keys=len(keys), simulated=False),
        artifact_handler=None,
        estimator=estimator,
        checkpoints=tuple(
            Checkpoint(each, LEARNING_TRUST, math.log(len(keys))) for each in seconds
        ),
        learns=True,
    )
