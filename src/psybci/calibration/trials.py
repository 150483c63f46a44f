"""From recordings to clean, labelled trials, cut by the same signal path as online."""

import logging
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from psybci.calibration.settings import DecoderSettings
from psybci.core.channels import find_channels, locate_channels, take_rows
from psybci.core.events import Marker, is_bad
from psybci.core.privacy import has_free_writing
from psybci.core.progress import Progress
from psybci.core.recording import Floats, Provenance, Recording, find_repeats
from psybci.decoding.artefacts import ArtifactHandler, estimate_scale, find_live_channels, usable
from psybci.decoding.epochs import Epocher, Epoching
from psybci.decoding.transfer import Transfer
from psybci.errors import PsybciError

# 2 GB, of which training makes a few copies.
MAX_VALUES = 250_000_000
_FEWER = "Use fewer channels, a shorter window or a lower decoder.rate"

log = logging.getLogger(__name__)
_CHUNK_S = 30
DEAD_SHARE = 0.2
QUIET_RATIO = 0.02
NOISY_RATIO = 20.0
RAIL_VOLTS = 1e-3
MARKED, NO_SAMPLES = "marked bad", "no samples at the events"


def check_epoch(
    epoching: Epoching, sfreq: float, n_channels: int, max_values: int, max_times: int
) -> None:
    n_times = epoching.n_bins(sfreq)
    if n_channels * n_times > max_values or n_times > max_times:
        raise PsybciError(
            f"An epoch would have {n_channels} channels x {n_times} samples (window x rate), or "
            f"{n_channels * n_times:,} values. This decoder's limit is {max_values:,} values, and "
            f"{max_times:,} a channel. {_FEWER}."
        )


def check_total(n_epochs: int, values_each: int) -> None:
    if n_epochs * values_each > MAX_VALUES:
        raise PsybciError(
            f"{n_epochs:,} epochs of {values_each:,} values are over the limit of {MAX_VALUES:,} "
            f"values in all. {_FEWER}, or fewer bands or recordings."
        )


@dataclass(frozen=True)
class Trials:
    """Labelled epochs, cut by the same signal path as online.

    Parameters
    ----------
    epochs : ndarray of shape (n_trials, n_channels, n_times)
        In volts. A trial that lacks samples is NaN.
    labels : ndarray of shape (n_trials,)
        Indices into the classes.
    markers : sequence of Marker
        Each trial's.
    recording : ndarray of shape (n_trials,)
        The index of each trial's recording.
    person : ndarray of shape (n_trials,), optional
        For a lab model, the number of each trial's person.
    """

    epochs: Floats
    labels: np.ndarray
    markers: list[Marker]
    recording: np.ndarray
    person: np.ndarray | None = None

    def only(self, rows: np.ndarray) -> "Trials":
        """Return the trials at `rows`, which is a mask or indices."""
        markers = [self.markers[row] for row in np.arange(len(self.markers))[rows]]
        person = None if self.person is None else self.person[rows]
        return Trials(self.epochs[rows], self.labels[rows], markers, self.recording[rows], person)

    def selections(self) -> list[np.ndarray]:
        """Return each selection's trials in time order, or nothing unless every trial has one."""
        if not all("selection" in marker.data for marker in self.markers):
            return []
        rows: dict[tuple[int, int], list[int]] = {}
        for row, marker in enumerate(self.markers):
            rows.setdefault((self.recording[row], marker.data["selection"]), []).append(row)
        return [np.array(indices) for indices in rows.values()]


def class_index(name: str, classes: Sequence[str]) -> int:
    """Return a name's place among `classes`, exactly or else in any case and spacing, or -1."""
    if name in classes:
        return classes.index(name)
    words = name.casefold().split()
    return next((i for i, known in enumerate(classes) if known.casefold().split() == words), -1)


def trial_types(recordings: Sequence[Recording]) -> list[str]:
    markers = [marker for recording in recordings for marker in recording.markers]
    return sorted({_get_trial_type(marker) for marker in markers if not is_bad(marker)} - {""})


def auc(positive: np.ndarray, scores: Floats) -> float | None:
    """Return the AUC of the trials that have a score, or None unless they have both classes."""
    scored = np.isfinite(scores)
    if len(set(positive[scored])) < 2:
        return None
    from sklearn.metrics import roc_auc_score

    return float(roc_auc_score(positive[scored], scores[scored]))


def check_rate(sfreq: float, needed: float, where: str, whose: str) -> None:
    if not math.isclose(sfreq, needed, rel_tol=1e-4):
        raise PsybciError(
            f"{where} has a sampling rate of {sfreq:g} Hz, but {whose} has {needed:g} Hz. "
            "Set the amplifier to the same rate, or calibrate again."
        )


def cut_trials(
    recordings: Sequence[Recording],
    ch_names: Sequence[str],
    epoching: Epoching,
    classes: Sequence[str],
    progress: Progress,
    model_sfreq: float = 0.0,
) -> Trials:
    """Cut and label an epoch at each event of the classes.

    With a `model_sfreq`, recordings may have other rates, and lack channels, which are NaN.
    """
    n_epochs = sum(
        class_index(_get_trial_type(m), classes) >= 0 for r in recordings for m in r.markers
    )
    check_total(n_epochs, len(ch_names) * epoching.n_bins(recordings[0].sfreq))
    cut: list[tuple[Marker, Floats]] = []
    origins: list[int] = []
    for number, recording in enumerate(recordings):
        progress("Cutting epochs", number, len(recordings))
        markers = [m for m in recording.markers if class_index(_get_trial_type(m), classes) >= 0]
        if not markers:
            raise PsybciError(
                f"{recording.name} has no {' or '.join(classes[:6])} events. It has: "
                f"{', '.join(trial_types([recording])[:20]) or 'none with a trial_type'}. "
                "If another column of its events table has the classes, give --class-column."
            )
        _warn_of_strays(recording, classes)
        picks = locate_channels(ch_names, recording.ch_names)
        if not model_sfreq:
            picks = find_channels(ch_names, recording.ch_names, recording.name)
        epocher: Epocher[Marker] = Epocher(epoching, recording.sfreq, len(picks), model_sfreq)
        for marker in markers:
            epocher.request(marker.time, marker)
        step = round(_CHUNK_S * recording.sfreq)
        for start in range(0, len(recording.times), step):
            chunk = slice(start, start + step)
            cut += epocher.push(take_rows(recording.data[:, chunk], picks), recording.times[chunk])
        cut += epocher.finish()
        _blank_what_is_bad(cut[-len(markers) :], recording, picks, epoching.window)
        origins += [number] * len(markers)
    progress("Cutting epochs", len(recordings), len(recordings))
    return Trials(
        epochs=np.stack([epoch for _, epoch in cut]),
        labels=np.array([class_index(_get_trial_type(marker), classes) for marker, _ in cut]),
        markers=[marker for marker, _ in cut],
        recording=np.array(origins),
    )


def _blank_what_is_bad(
    cut: list[tuple[Marker, Floats]],
    recording: Recording,
    picks: list[int],
    window: tuple[float, float],
) -> None:
    if not (recording.marked_bad or recording.bad_spans):
        return
    bad = [recording.ch_names[pick] in recording.marked_bad for pick in picks]
    starts, ends = np.array(recording.bad_spans).reshape(-1, 2).T
    for marker, epoch in cut:
        touched = (starts < marker.time + window[1]) & (ends > marker.time + window[0])
        epoch[slice(None) if touched.any() else bad] = np.nan


def _warn_of_strays(recording: Recording, classes: Sequence[str]) -> None:
    """Warn of flashes of neither class, which are most likely typing errors in the table."""
    flashes = [m for m in recording.markers if m.name in ("flash", "event") and "symbols" in m.data]
    strays = [_get_trial_type(m) for m in flashes if class_index(_get_trial_type(m), classes) < 0]
    # If none is of the classes, the model is of something other than flashes.
    if 0 < len(strays) < len(flashes):
        log.warning(
            "%s: %d flashes are not %s, and are left out. The first is %r.",
            *(recording.name, len(strays), " or ".join(classes), strays[0]),
        )


def _get_trial_type(marker: Marker) -> str:
    return str(marker.data.get("trial_type", ""))


def bad_channels(
    epochs: Floats, ch_names: Sequence[str], recordings: Sequence[Recording]
) -> dict[str, str]:
    """Return each bad channel's fault, such as non-finite, railed, flat or noisy."""
    live = find_live_channels(epochs)
    # An epoch with no channel at all fell in a gap, which is no electrode's fault.
    counted = live[live.any(axis=1)] if live.any() else live
    dead = 1 - counted.mean(axis=0) > DEAD_SHARE
    faults = {
        ch_names[i]: _diagnose_dead_channel(ch_names[i], recordings) for i in np.flatnonzero(dead)
    }
    if not dead.all():
        scale = estimate_scale(epochs)
        typical = np.median(scale[~dead])
        for i in np.flatnonzero(~dead):
            if scale[i] <= QUIET_RATIO * typical:
                faults[ch_names[i]] = "flat"
            elif scale[i] > NOISY_RATIO * typical:
                faults[ch_names[i]] = "noisy"
    return faults


def _diagnose_dead_channel(name: str, recordings: Sequence[Recording]) -> str:
    if any(locate_channels([name], recording.ch_names) == [-1] for recording in recordings):
        return "not recorded"
    if any(name in recording.marked_bad for recording in recordings):
        return MARKED
    raw = np.concatenate([r.data[find_channels([name], r.ch_names, r.name)[0]] for r in recordings])
    finite = raw[np.isfinite(raw)]
    stuck = finite[1:][np.diff(finite) == 0]
    if len(raw) - len(finite) + len(stuck) < 0.01 * len(raw):
        return NO_SAMPLES
    if len(raw) - len(finite) >= len(stuck):
        return "non-finite"
    at_limit = np.isin(stuck, (finite.min(), finite.max())).mean() > 0.5
    moves = finite.min() < finite.max()
    level = np.median(np.abs(stuck))
    return "railed" if level >= RAIL_VOLTS or (at_limit and moves and level > 0) else "flat"


def list_sliding_onsets(recording: Recording, window: tuple[float, float], step_s: float) -> Floats:
    """Return onsets whose windows lie within a run's whole blocks, or else within the recording."""
    blocks = [marker for marker in recording.markers if marker.name == "trial"]
    spans = [(m.time, m.time + m.data["duration"]) for m in blocks if "duration" in m.data]
    if not blocks:
        spans = [(recording.times[0], recording.times[-1])]
    onsets = [np.arange(first - window[0], last - window[1], step_s) for first, last in spans]
    return np.concatenate([np.empty(0), *onsets])


@dataclass(frozen=True)
class PreparedTrials:
    """Trials without their bad channels, and the fields of any model and its diagnostics."""

    trials: Trials
    model_fields: dict[str, Any]
    findings: dict[str, Any]


def prepare(
    recordings: Sequence[Recording],
    settings: DecoderSettings,
    epoching: Epoching,
    classes: Sequence[str],
    progress: Progress,
) -> PreparedTrials:
    """Cut recordings into trials as the online decoder will, and leave out bad channels.

    Parameters
    ----------
    recordings : sequence of Recording
        At one sampling rate. The same EEG twice is refused.
    settings : DecoderSettings
        Its `channels` and size limits are used.
    epoching : Epoching
        How to filter and cut.
    classes : sequence of str
        The trial types to cut, in the order of the labels.
    progress : callable
        As `Family.train` is given it.

    Returns
    -------
    PreparedTrials
        Its `trials`, the `model_fields` that any Model needs, and the `findings` that any
        Diagnostics need.

    Examples
    --------
    >>> prepare(recordings, settings, epoching, ["open", "closed"], progress)  # doctest: +SKIP
    """
    first = recordings[0]
    origins = identify_origins(recordings)
    if settings._pooling:
        ch_names, model_sfreq = list(settings.channels), first.sfreq
        epoching = replace(epoching, aligned=True)
    else:
        for recording in recordings[1:]:
            check_rate(recording.sfreq, first.sfreq, recording.name, first.name)
        picks = find_channels(settings.channels or first.ch_names, first.ch_names, first.name)
        ch_names, model_sfreq = [first.ch_names[i] for i in picks], 0.0
    check_epoch(epoching, first.sfreq, len(ch_names), *settings.size_limits())
    trials = cut_trials(recordings, ch_names, epoching, classes, progress, model_sfreq)
    if settings._pooling:
        people = np.unique([r.origin.subject for r in recordings], return_inverse=True)[1]
        trials = replace(trials, person=people[trials.recording])
    bad = bad_channels(trials.epochs, ch_names, recordings)
    good = [i for i, name in enumerate(ch_names) if name not in bad]
    if not good and NO_SAMPLES in bad.values():
        raise PsybciError(
            "No event has a whole epoch: each meets a gap, a span that is marked bad, or an end of "
            "the recording. The signal itself is there. `psybci inspect` shows the gaps."
        )
    if not good:
        faults = ", ".join(f"{name} is {fault}" for name, fault in bad.items())
        raise PsybciError(
            f"No channel has a usable signal at the events: {faults}. Check the electrodes."
        )
    trials = replace(trials, epochs=trials.epochs[:, good])
    epochs = trials.epochs[usable(trials.epochs)]
    return PreparedTrials(
        trials,
        model_fields={
            "decoder": settings.name,
            "ch_names": [ch_names[i] for i in good],
            "sfreq": first.sfreq,
            "epoching": epoching,
            "trained_on": [origin.fingerprint for origin in origins],
            "origins": origins,
            "settings": settings.model_dump(mode="json"),
        },
        findings={
            "n_trials": len(trials.epochs),
            "n_unusable": len(trials.epochs) - len(epochs),
            "n_artefacts": int(np.sum(ArtifactHandler().fit(epochs).excess(epochs) > 1)),
            "bad_channels": bad,
            "simulated": any(recording.simulated for recording in recordings),
        },
    )


def identify_origins(recordings: Sequence[Recording]) -> tuple[Provenance, ...]:
    """Return the recordings' identified origins, and refuse the same EEG twice."""
    origins = [recording.identified(all_channels=True) for recording in recordings]
    for later, earlier in find_repeats(origins).items():
        raise PsybciError(
            f"{recordings[later].name} holds the same EEG as {recordings[earlier].name}, which "
            "would bias the cross-validation. Give it once."
        )
    return tuple(
        each.identified().model_copy(update={"is_free_writing": has_free_writing(each.markers)})
        for each in recordings
    )


def join_start(
    own: Any,
    settings: DecoderSettings,
    given: Mapping[str, Any],
    columns: Callable[[Any], Sequence[int]],
    any_length: bool = False,
) -> Any:
    """Return the `own` decoder, joined to the settings' starting model if they have one.

    `given` has the epochs' `ch_names` and `sfreq`. `columns` finds the classes in that model.
    """
    start = settings._start
    if start is None:
        return own
    rate, epoching = given["sfreq"], start.epoching
    width = rate / epoching.binned_rate(start.sfreq)
    first = (start.span()[0] - settings.window[0]) * rate
    transfer = Transfer(
        locate_channels(start.ch_names, given["ch_names"]),
        [width, 0, 0.0] if any_length else [width, epoching.n_bins(start.sfreq), first],
        list(columns(start)),
        epoching.aligned,
        {"ch_names": list(given["ch_names"]), "levels": given.get("levels", [])},
    )
    return transfer.of(start.estimator, own)


def find_start_classes(names: Sequence[str], known: Sequence[str]) -> list[int]:
    if missing := [name for name in names if class_index(name, known) < 0]:
        raise PsybciError(
            f"The model to start from has no class {missing[0]!r}. It has: {', '.join(known):.200}."
        )
    return [class_index(name, known) for name in names]
