"""From calibration recordings to clean trials, for any kind of model."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from psybci.calibration.base.settings import DecoderSettings
from psybci.calibration.epochs.quality import NO_SAMPLES, bad_channels
from psybci.calibration.epochs.sizes import check_epoch
from psybci.calibration.epochs.trials import Trials, check_rate, cut_trials
from psybci.data.channels import find_channels
from psybci.data.privacy import has_free_writing
from psybci.data.provenance import Provenance
from psybci.data.recording import Recording
from psybci.data.repeats import find_repeats
from psybci.decoding.artefacts import ArtifactHandler, usable
from psybci.decoding.epochs import Epoching
from psybci.errors import PsybciError
from psybci.progress import Progress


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
    origins = distinct_origins(recordings)
    for recording in () if settings._pooling else recordings[1:]:
        check_rate(recording.sfreq, first.sfreq, recording.name, first.name)
    ch_names = list(settings.channels)
    if settings._pooling:
        epoching = replace(epoching, aligned=True)
    else:
        picks = find_channels(settings.channels or first.ch_names, first.ch_names, first.name)
        ch_names = [first.ch_names[i] for i in picks]
    check_epoch(epoching, first.sfreq, len(ch_names), *settings.size_limits())
    trials = cut_trials(
        recordings, ch_names, epoching, classes, progress, first.sfreq * settings._pooling
    )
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


def distinct_origins(recordings: Sequence[Recording]) -> tuple[Provenance, ...]:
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
