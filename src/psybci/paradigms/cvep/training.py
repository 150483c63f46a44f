"""Training a c-VEP model and its stopping rule, and the model that starts with nothing."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import scipy

from psybci.calibration.decoders import make_decoder
from psybci.calibration.folds import Split, split_trials
from psybci.calibration.trials import Trials, prepare
from psybci.core.channels import locate_channels
from psybci.core.events import REST, Marker
from psybci.core.progress import Progress
from psybci.core.recording import Floats, Recording
from psybci.decoding.artefacts import ArtifactHandler, usable
from psybci.decoding.covariances import average_covariances, whitener
from psybci.decoding.cvep import DECODERS
from psybci.decoding.cvep.reconvolution import Regressors
from psybci.decoding.evidence import Checkpoint
from psybci.errors import PsybciError, log_warnings
from psybci.paradigms.cvep.decoder_settings import CvepSettings
from psybci.paradigms.cvep.model import (
    CODED,
    CvepDiagnostics,
    CvepModel,
    KeyCode,
    as_trials,
    code_of,
    find_keys,
    make_cvep_epoching,
    make_designs,
    measure_shortest_trial,
)
from psybci.paradigms.flicker.checkpoints import (
    assess_held_out,
    fit_checkpoint,
    list_checkpoint_lengths,
)

MIN_TRIALS = 4
MAX_TRUST = 0.8
# How many seconds of the person's own EEG a starting model may count as.
PRIORS_S = (0.0, 3.0, 15.0, 75.0)
LEARNING_RATE_HZ = 120.0
# Its own likelihoods are all that an uncalibrated decoder has, so they are not taken at their word.
LEARNING_TRUST = 0.7


class _KeyFitter:
    """The training of a lab's classifier, which learns each key from that key's trials."""

    priors_s: tuple[float, ...] = (0.0,)

    def __init__(self, model: CvepModel, trials: Trials, start: CvepModel | None) -> None:
        check_each_key(model.decoder, np.bincount(trials.labels, minlength=len(model.codes)))
        if start:
            log_warnings([f"The model to start from is not used: {model.decoder} cannot use one."])
        self._estimator, self._labels = model.estimator, trials.labels
        self._epochs = trials.epochs[..., : model.epoching.n_bins(model.sfreq)]

    def fit(self, rows: np.ndarray, prior_s: float) -> None:
        self._estimator.fit(self._epochs[rows], self._labels[rows])

    def fit_checkpoints(
        self, seconds: Sequence[float], scores: Floats, labels: np.ndarray
    ) -> list[Checkpoint]:
        keys = np.arange(scores.shape[2], dtype=float)
        return [fit_checkpoint(*pair, labels, keys) for pair in zip(seconds, scores, strict=True)]


class _ResponseFitter:
    """The training of reconvolution, which learns one response for all keys from any trials.

    `priors_s` are the weights to try for the starting model, in seconds of the person's EEG.
    """

    def __init__(
        self, model: CvepModel, trials: Trials, start: CvepModel | None, all_epochs: Floats
    ) -> None:
        self._estimator = estimator = model.estimator
        estimator.shrink = _are_shifts(model.codes)
        self._n_times, self._has_start = trials.epochs.shape[2], start is not None
        products = []
        for epoch, marker in zip(trials.epochs, trials.markers, strict=True):
            design = make_designs(estimator.design, [code_of(marker)], self._n_times, marker)[0]
            products.append(estimator.products(epoch, design))
        self._products = np.array(products)
        self._prior = _make_prior(start, model, all_epochs) if start else None
        self.priors_s = (0.0,) if self._prior is None else PRIORS_S

    def fit(self, rows: np.ndarray, prior_s: float) -> None:
        estimator = self._estimator
        total, n_prior = self._products[rows].sum(axis=0), prior_s * estimator.sfreq
        if self._prior is not None:
            total += n_prior * self._prior
        estimator.solve(total, len(rows) * (self._n_times - estimator.order) + n_prior)
        if self._has_start:
            estimator.share_ = np.array(n_prior / float(estimator.n_times_))

    def fit_checkpoints(
        self, seconds: Sequence[float], scores: Floats, labels: np.ndarray
    ) -> list[Checkpoint]:
        trust = _fit_trust(scores, labels)
        return [Checkpoint(each, trust, math.log(scores.shape[2])) for each in seconds]


def train_cvep(
    recordings: Sequence[Recording], settings: CvepSettings, progress: Progress
) -> CvepModel:
    events, sfreq = [as_trials(each) for each in recordings], recordings[0].sfreq
    keys, epoching = find_keys(recordings), make_cvep_epoching(settings, sfreq)
    lasted = measure_shortest_trial(recordings) or epoching.window[1]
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
    trials, keyed = replace(trials, labels=labels), np.flatnonzero(labels < len(keys))
    if len(keyed) < MIN_TRIALS:
        raise PsybciError(
            f"c-VEP needs {MIN_TRIALS} usable trials, and has {len(keyed)}. Record more."
        )
    # The artifact handler sees no labels, so one serves all folds.
    artifact_handler = ArtifactHandler().fit(trials.epochs)
    trials = replace(trials, epochs=artifact_handler.transform(trials.epochs))
    ch_names = prepared.model_fields["ch_names"]
    estimator = make_estimator(settings, ch_names, epoching.binned_rate(sfreq))
    fields: dict[str, Any] = prepared.model_fields | {
        "classes": tuple(keys),
        "codes": tuple(keys.values()),
        "epoching": replace(epoching, aligned=settings._pooling),
        "artifact_handler": artifact_handler,
        "estimator": estimator,
    }
    untested, cued = CvepModel.model_construct(**fields), trials.only(keyed)
    fitter: _KeyFitter | _ResponseFitter
    if estimator.learns_by_class:
        fitter = _KeyFitter(untested, cued, settings._start)
    else:
        fitter = _ResponseFitter(untested, cued, settings._start, trials.epochs)
    # Only a fit shows whether a lab's classifier takes shorter epochs.
    fitter.fit(np.arange(len(keyed)), 0.0)
    seconds = list_checkpoint_lengths(epoching.window[1], estimator)
    split = split_trials(cued, longest.window, by_class=estimator.learns_by_class)
    scores, prior_s = _cross_validate(untested, fitter, trials, split, seconds, progress)
    fitter.fit(np.arange(len(keyed)), prior_s)
    checkpoints = fitter.fit_checkpoints(seconds, scores, labels)
    progress("Training", 1, 1)
    found = assess_held_out(checkpoints, scores, labels, split)
    diagnostics = CvepDiagnostics(**found, **prepared.findings)
    return CvepModel(checkpoints=tuple(checkpoints), diagnostics=diagnostics, **fields)


def _cross_validate(
    model: CvepModel,
    fitter: _KeyFitter | _ResponseFitter,
    trials: Trials,
    split: Split,
    seconds: Sequence[float],
    progress: Progress,
) -> tuple[Floats, float]:
    """Return held-out (n_lengths, n_trials, n_keys) scores, and the starting model's weight.

    The folds are of the trials with a key. No fold trains on rest, so any can test it.
    """
    labels, n_keys, n_folds = trials.labels, len(model.codes), len(split.folds)
    keyed, resting = np.flatnonzero(labels < n_keys), np.flatnonzero(labels == n_keys)
    lengths = [model.epoching.n_bins(model.sfreq, (0.0, each)) for each in seconds]
    by_prior = np.zeros((len(fitter.priors_s), len(lengths), len(labels), n_keys))
    fold = np.zeros(len(labels))
    for number, (train, test) in enumerate(split.folds):
        progress("Training", number, n_folds + 1)
        test = np.r_[keyed[test], np.array_split(resting, n_folds)[number]]
        epochs, markers = trials.epochs[test, :, : lengths[-1]], trials.only(test).markers
        fold[test] = number
        for own, prior_s in zip(by_prior, fitter.priors_s, strict=True):
            fitter.fit(train, prior_s)
            own[:, test] = model.score_codes(model.codes, epochs, lengths, markers)

    def choose_prior(rows: np.ndarray) -> int:
        """Return the index of the weight by which these trials' keys stand out most."""
        own = by_prior[:, :, rows] - by_prior[:, :, rows].mean(axis=3, keepdims=True)
        standing = own[:, :, np.arange(len(rows)), labels[rows]] / (own.std(axis=3) + 1e-300)
        return int(standing.mean(axis=(1, 2)).argmax())

    # A fold's weight is chosen on the other folds.
    scores = np.zeros(by_prior.shape[1:])
    for number in range(n_folds):
        chosen = choose_prior(keyed[fold[keyed] != number])
        scores[:, fold == number] = by_prior[chosen][:, fold == number]
    return scores, fitter.priors_s[choose_prior(keyed)]


def make_estimator(
    settings: CvepSettings, ch_names: Sequence[str], sfreq: float, detail: bool = True
) -> Any:
    given = {"sfreq": sfreq, "n_channels": len(ch_names), "ch_names": list(ch_names)}
    if not detail:
        given["detail"] = False
    return make_decoder("cvep", DECODERS, settings, given)


def _make_prior(start: CvepModel, model: CvepModel, epochs: Floats) -> Floats | None:
    """Return a starting model's products for one sample, in this person's channels."""
    theirs, ours = start.estimator, model.estimator
    places = locate_channels(model.ch_names, start.ch_names)
    if (
        theirs.learns_by_class
        or (theirs.order, theirs.detail) != (ours.order, ours.detail)
        or min(places) < 0
        or abs(theirs.sfreq / ours.sfreq - 1) > 1e-3
    ):
        log_warnings(
            ["The model to start from is not used: c-VEP needs its rate, and every channel."]
        )
        return None
    back = np.eye(len(start.ch_names))[places]
    if start.epoching.aligned:
        covariances = epochs @ epochs.swapaxes(1, 2) / epochs.shape[2]
        back = np.linalg.inv(whitener(average_covariances(covariances))) @ back
    n_light = len(theirs.products_) - (theirs.order + 1) * theirs.n_channels
    turn = scipy.linalg.block_diag(np.eye(n_light), *[back] * (theirs.order + 1))
    return np.asarray(turn @ theirs.products_ @ turn.T / theirs.n_times_)


def check_each_key(decoder: str, counts: Iterable[int]) -> None:
    if (fewest := min(counts)) < 2:
        raise PsybciError(
            f"The decoder {decoder} learns each key from its own trials, and needs 2 of each, but "
            f"one key has {fewest}. Calibrate on more trials."
        )


def _fit_trust(scores: Floats, labels: np.ndarray) -> float:
    """Return the one factor, for all lengths, that makes probabilities of log likelihoods."""
    flat, due = scores.reshape(-1, scores.shape[2]), np.tile(labels, len(scores))

    def surprise(trust: float) -> float:
        posterior = Checkpoint(0, trust, math.log(scores.shape[2])).posterior(flat)
        return -float(np.log(posterior[np.arange(len(due)), due] + 1e-6).mean())

    return float(min(np.linspace(0, MAX_TRUST, 33), key=surprise))


def _are_shifts(codes: Iterable[KeyCode]) -> bool:
    bits = [code.bits for code in codes]
    return all(len(code) == len(bits[0]) and code in 2 * bits[0] for code in bits)


def make_learning_model(
    settings: CvepSettings, keys: Mapping[str, KeyCode], ch_names: Sequence[str], sfreq: float
) -> CvepModel:
    """Return a model that starts with nothing, and learns from its own selections."""
    if _are_shifts(keys.values()):
        raise PsybciError(
            "These codes are shifts of one, and only calibration can tell a shift from the "
            "response's delay. Calibrate, or use Gold codes."
        )
    epoching = make_cvep_epoching(settings.model_copy(update={"rate": LEARNING_RATE_HZ}), sfreq)
    estimator = make_estimator(settings, ch_names, epoching.binned_rate(sfreq), detail=False)
    if estimator.learns_by_class:
        raise PsybciError(f"The decoder {settings.name} needs calibration trials.")
    seconds = list_checkpoint_lengths(epoching.window[1])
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


RIDGE = 0.02
FLASHES = ("short flash", "long flash")


def fit_flashes(design: Regressors, epochs: Floats, trials: Sequence[Marker]) -> Floats:
    """Return (2, n_delays, n_channels): the responses to a flash of one bit and of two."""
    gram, cross = np.zeros(1), np.zeros(1)
    for epoch, trial in zip(epochs, trials, strict=True):
        n_times = min(round((trial.data.get("duration") or 10) * design.sfreq), epoch.shape[1])
        light = make_designs(design, [code_of(trial)], max(n_times, 1), trial)[0]
        gram = gram + light @ light.T
        cross = cross + light @ epoch[:, : light.shape[1]].T
    weights = np.linalg.solve(gram + RIDGE * gram.diagonal().mean() * np.eye(len(gram)), cross)
    bits, frame_rate = np.array([[1.0, 0.0], [1.0, 1.0]]), code_of(trials[0]).frame_rate
    edges = design.edges(bits, frame_rate, design.n_delays)
    # The flicker's onset has a response of its own, which is no flash's.
    edges[:, 2:] = 0
    return np.asarray(design.delayed(edges).swapaxes(1, 2) @ weights)
