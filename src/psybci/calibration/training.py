"""Training a model, and cross-validating it."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from psybci.calibration import spelling
from psybci.calibration.diagnostics import CHANCE_P, Diagnostics, auc, chance_p_value
from psybci.calibration.model import Model, Scorer
from psybci.calibration.quality import bad_channels
from psybci.calibration.trials import Trials, check_rate, choose_classes, cut_trials
from psybci.channels import find_channels
from psybci.decoding.artefacts import usable
from psybci.decoding.epochs import Epoching
from psybci.decoding.registry import make_decoder
from psybci.errors import PsybciError
from psybci.paradigms.settings import Decoder
from psybci.progress import Progress, silent
from psybci.recording import Floats, Recording

N_FOLDS = 5
MIN_PER_CLASS = 4


def check_settings(settings: Decoder, ch_names: Sequence[str], sfreq: float, where: str) -> None:
    """Raise now whatever would stop training on such data later."""
    make_decoder(settings.name)
    _epoching(settings).check(sfreq)
    find_channels(settings.channels, ch_names, where)


def train(
    recordings: Sequence[Recording],
    settings: Decoder,
    classes: Sequence[str] = (),
    progress: Progress = silent,
) -> Model:
    first = recordings[0]
    check_settings(settings, first.ch_names, first.sfreq, first.name)
    fingerprints = _distinct(recordings)
    for recording in recordings[1:]:
        check_rate(recording.sfreq, first.sfreq, recording.name, first.name)
    picks = find_channels(settings.channels or first.ch_names, first.ch_names, first.name)
    ch_names = [first.ch_names[i] for i in picks]
    pair = choose_classes(recordings, classes)
    trials = cut_trials(recordings, ch_names, _epoching(settings), pair, progress)

    bad = bad_channels(trials.epochs, ch_names, recordings)
    good = [i for i, name in enumerate(ch_names) if name not in bad]
    if not good:
        faults = ", ".join(f"{name} is {fault}" for name, fault in bad.items())
        raise PsybciError(
            f"No channel has a usable signal at the events: {faults}. Check the electrodes, "
            "and that the events lie within the recording."
        )
    trials = replace(trials, epochs=trials.epochs[:, good])
    rows = usable(trials.epochs)
    folds = make_folds(trials)
    scores = _held_out_scores(trials, folds, settings.name, pair, progress)
    scorer = Scorer.fit(settings.name, trials.epochs[rows], trials.evoked[rows])
    progress("Training", len(folds) + 1, len(folds) + 1)

    area = auc(trials.evoked, scores) or 0.0
    n_targets = int(trials.evoked[rows].sum())
    p_value = chance_p_value(area, n_targets, int(rows.sum()) - n_targets)
    selections = spelling.scored_selections(trials, scores)
    expected = spelling.expected_accuracy(selections)
    diagnostics = Diagnostics(
        auc=area,
        p_value=p_value,
        above_chance=p_value < CHANCE_P,
        n_folds=len(folds),
        n_trials=len(rows),
        n_targets=int(trials.evoked.sum()),
        n_artefacts=int(np.sum(scorer.guard.excess(trials.epochs[rows]) > 1)),
        n_unusable=int(np.sum(~rows)),
        bad_channels=bad,
        n_selections=len(selections),
        expected_accuracy=expected,
        correct_by_repetition=spelling.correct_by_repetition(selections),
        repetitions=spelling.recommended_repetitions(expected),
        simulated=any(recording.simulated for recording in recordings),
    )
    return Model(
        decoder=settings.name,
        classes=pair,
        ch_names=tuple(ch_names[i] for i in good),
        sfreq=first.sfreq,
        epoching=_epoching(settings),
        scorer=scorer,
        diagnostics=diagnostics,
        trained_on=fingerprints,
    )


def make_folds(trials: Trials) -> list[np.ndarray]:
    """The test trials of each fold: whole selections, or else unbroken stretches of time.

    Neighbouring epochs overlap, so dealing them out at random would leak test data into training.
    """
    blocks = trials.selections() or np.array_split(np.arange(len(trials.evoked)), N_FOLDS)
    if len(blocks) < 2:
        raise PsybciError(
            "Calibration needs at least 2 selections, to test each on the others, and this has 1. "
            "Calibrate on a longer text."
        )
    parts = np.array_split(np.arange(len(blocks)), min(N_FOLDS, len(blocks)))
    return [np.concatenate([blocks[i] for i in part]) for part in parts]


def _held_out_scores(
    trials: Trials, folds: list[np.ndarray], decoder: str, pair: tuple[str, str], progress: Progress
) -> Floats:
    scores = np.full(len(trials.evoked), np.nan)
    for number, test in enumerate(folds):
        progress("Training", number, len(folds) + 1)
        rows = usable(trials.epochs)
        rows[test] = False
        evoked = trials.evoked[rows]
        if min(evoked.sum(), (~evoked).sum()) < MIN_PER_CLASS:
            raise PsybciError(
                f"There are too few usable trials: one fold would train on {evoked.sum()} "
                f"{pair[0]} and {(~evoked).sum()} {pair[1]}, and needs {MIN_PER_CLASS} of each. "
                "Record more."
            )
        scores[test] = Scorer.fit(decoder, trials.epochs[rows], evoked)(trials.epochs[test])
    return scores


def _distinct(recordings: Sequence[Recording]) -> tuple[str, ...]:
    names: dict[str, str] = {}
    for recording in recordings:
        if (fingerprint := recording.fingerprint()) in names:
            raise PsybciError(
                f"{recording.name} holds the same EEG as {names[fingerprint]}, which would "
                "flatter the cross-validation. Give it once."
            )
        names[fingerprint] = recording.name
    return tuple(names)


def _epoching(settings: Decoder) -> Epoching:
    return Epoching(settings.band, settings.window, settings.rate)
