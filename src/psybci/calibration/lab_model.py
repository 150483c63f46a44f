"""Lab models: pooling people into one, and starting a person's model from one or from their own."""

import contextlib
import math
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

from psybci.calibration.evaluation import evaluate_model
from psybci.calibration.model import Model, StartCheck
from psybci.calibration.registry import find_family
from psybci.calibration.settings import DecoderSettings
from psybci.calibration.training import train
from psybci.core.channels import find_channels, locate_channels
from psybci.core.progress import Progress, silent
from psybci.core.recording import Recording, mismatches
from psybci.decoding.transfer import drop_top_ups
from psybci.errors import PsybciError, log_warnings, quietly
from psybci.framework.protocol import ParadigmProtocol

MIN_PEOPLE = 2
# An earlier model fits if it has lost no more than this share of its lead over chance.
MAX_LOSS = 0.2
_Z = 1.645


def pool(
    recordings: Sequence[Recording],
    settings: DecoderSettings,
    classes: Sequence[str],
    progress: Progress,
) -> tuple[Model, list[str]]:
    """Return a lab model, and what was left out. A recording's `origin.subject` is its person."""
    if not find_family(settings).pools:
        raise PsybciError(f"There are no lab models of the family {find_family(settings).name}.")
    ch_names, recordings, warnings = _keep_common_channels(recordings, settings.channels)
    n_people = len({recording.origin.subject for recording in recordings})
    if n_people < MIN_PEOPLE:
        raise PsybciError(
            f"A lab model needs {MIN_PEOPLE} people or more, and these are of {n_people}. "
            "A file names its person as in BIDS: sub-01_..._eeg.edf."
        )
    if len({recording.simulated for recording in recordings}) > 1:
        raise PsybciError("Simulated and real EEG cannot be pooled. Give them apart.")
    # The lowest rate is one that every recording can be brought to.
    recordings = sorted(recordings, key=lambda recording: recording.sfreq)
    pooling = settings.model_copy(update={"channels": ch_names}).for_transfer(pooling=True)
    model = train(recordings, pooling, classes, progress)
    origins = tuple(origin.keep_trace() for origin in model.origins)
    found = model.diagnostics.model_copy(update={"n_people": n_people})
    return model.model_copy(update={"origins": origins, "diagnostics": found}), warnings


def _keep_common_channels(
    recordings: Sequence[Recording], asked: Sequence[str]
) -> tuple[tuple[str, ...], list[Recording], list[str]]:
    """Return the channels that most people have, and the recordings that have half of those."""
    people: dict[str, set[str]] = defaultdict(set)
    spelt: dict[str, str] = {}
    for recording in recordings:
        for name in recording.ch_names:
            people[spelt.setdefault(name.casefold(), name)].add(recording.origin.subject)
    n_people = len({recording.origin.subject for recording in recordings})
    names = [name for name, have in people.items() if len(have) > n_people / 2]
    rare = [name for name in people if name not in names and not asked]
    if asked:
        names = [list(people)[n] for n in find_channels(asked, list(people), "The pool")]
    if not names:
        raise PsybciError(
            "No channel is common to most of these people. Name some with --channels."
        )
    warnings = []
    if rare:
        listed = ", ".join(rare)
        warnings.append(f"Most people lack these channels, which are left out: {listed:.300}.")
    kept = []
    for recording in recordings:
        if 2 * locate_channels(names, recording.ch_names).count(-1) <= len(names):
            kept.append(recording)
        else:
            warnings.append(f"{recording.name} is left out: it lacks most of the channels.")
    return tuple(names), kept, warnings


def check_start(start: Model, settings: DecoderSettings, ch_names: Sequence[str] = ()) -> None:
    """Raise if that model cannot be started from, with these settings and channels."""
    theirs, ours = find_family(start), find_family(settings)
    if not ours.pools:
        raise PsybciError(f"A model of {ours.name} cannot start from another.")
    if theirs.general_name != ours.general_name:
        raise PsybciError(
            f"The model to start from is for {theirs.name}, and cannot serve {ours.name}."
        )
    if ch_names and max(locate_channels(start.ch_names, ch_names)) < 0:
        raise PsybciError(
            "The model to start from has none of these channels. "
            f"It has {', '.join(start.ch_names):.200}."
        )


def check_classes(start: Model, protocol: ParadigmProtocol) -> None:
    """Raise before a calibration whatever would keep it from starting from that model."""
    settings, family = protocol.decoder, find_family(protocol.decoder)
    family.make_estimator(settings.for_transfer(start), protocol, start.ch_names, settings.rate)
    if getattr(settings, "pick", "all") != "all" or not protocol.has_trials():
        raise PsybciError(
            f"{protocol.name} screens its participant, so it cannot start from a model."
        )


def train_from(
    start: Model | None,
    recordings: Sequence[Recording],
    settings: DecoderSettings,
    classes: Sequence[str] = (),
    progress: Progress = silent,
) -> Model:
    """Train a model, from `start` if there is one: a lab model, or the person's earlier one."""
    if start is None:
        return train(recordings, settings, classes, progress)
    check_start(start, settings, settings.channels or recordings[0].ch_names)
    if seen := [recording.name for recording in recordings if start.has_seen(recording)]:
        raise PsybciError(
            f"The model to start from was trained on {seen[0]}, which would bias the "
            "cross-validation. Give other recordings, or pool without this person."
        )
    if start.diagnostics.simulated and not recordings[0].simulated:
        log_warnings(
            ["The model to start from was trained on simulated EEG, and this EEG is real."]
        )
    if not start.diagnostics.n_people:
        log_warnings(mismatches(start.origins, recordings[0].origin, "the model to start from"))
    base = _find_base(start)
    model = train(recordings, settings.for_transfer(base), classes, progress)
    check = _judge_start(start, base, recordings, float(getattr(model.estimator, "share_", 0.0)))
    inherited = tuple(origin.keep_trace() for origin in base.list_origins())
    model = model.model_copy(
        update={
            "diagnostics": model.diagnostics.model_copy(update={"start": check}),
            "trained_on": (*model.trained_on, *base.trained_on),
            "origins": (*model.origins, *inherited),
        }
    )
    if start.diagnostics.n_people:
        return model
    if model.diagnostics.n_trials >= base.diagnostics.n_trials or not base.diagnostics.has_worked:
        base = _train_new_base(recordings, settings, classes, progress) or base
    return model.model_copy(update={"base": base})


def _find_base(start: Model) -> Model:
    """Return the model that today's trials top up: the person's last full calibration.

    If each day wrapped the day before, a model would grow without end.
    """
    if start.base:
        base: Model = start.base
        return base
    # A stored model may have wrapped each day in the next.
    return start.model_copy(update={"estimator": drop_top_ups(start.estimator)})


def _train_new_base(
    recordings: Sequence[Recording],
    settings: DecoderSettings,
    classes: Sequence[str],
    progress: Progress,
) -> Model | None:
    """Return a model of today's calibration alone, if that can be trained and works."""
    try:
        with quietly():
            alone = train(recordings, settings, classes, progress)
    except PsybciError:
        # It has too few trials of a class, and needs the model that it started from.
        return None
    return alone if alone.diagnostics.has_worked else None


def _judge_start(
    start: Model, base: Model, recordings: Sequence[Recording], weight: float
) -> StartCheck:
    """Judge `start` by its last full calibration, since a top-up's few trials tell little."""
    key, found = find_family(start).measure, dict[str, Any]()
    # It may lack too many channels to be used as it is.
    with contextlib.suppress(PsybciError), quietly():
        found = evaluate_model(start, recordings)
    value, expected = found.get(key), base.diagnostics.to_json().get(key)
    check = StartCheck(measure=key, value=value, expected=expected, weight=weight)
    if start.diagnostics.n_people:
        return check
    then = {"had_worked": base.diagnostics.has_worked, "was_weak": base.diagnostics.is_weak}
    check = check.model_copy(update=then)
    if value is None:
        return check.model_copy(update={"outcome": "calibrate again"})
    chance, n_trials = found["chance"], found["n_trials"]
    error = math.sqrt(chance * (1 - chance) / n_trials)
    if key == "auc":
        # That of the Mann-Whitney statistic. `chance` in the result is the commoner class's share.
        error = (12 * n_trials * chance * (1 - chance) + 1e-9) ** -0.5
        chance = 0.5
    needed = chance + (1 - MAX_LOSS) * ((expected or value) - chance)
    works = value > chance + _Z * error
    may_work = check.had_worked and value + _Z * error >= needed
    outcome = "top up" if works or may_work else "calibrate again"
    if works and value >= needed:
        outcome = "fits"
    return check.model_copy(update={"outcome": outcome})


def start_without_calibration(start: Model, protocol: ParadigmProtocol) -> Model:
    """Return the model for an uncalibrated run. Only a lab model goes on learning."""
    if not start.diagnostics.n_people:
        return start
    model: Model = find_family(start).prepare_lab_model(start, protocol)
    return model
