"""From one recording to its clean `mne.Epochs`, by the study's recipe."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import mne
import numpy as np
import pandas as pd
from scipy.ndimage import maximum_filter1d, minimum_filter1d

from psybci.analysis.conversion import list_events, set_usual_montage, to_raw
from psybci.calibration.responses.base import Recipe, Response
from psybci.calibration.trials import QUIET_RATIO
from psybci.core.channels import locate_channels, project_electrodes, take_rows
from psybci.core.events import Marker, is_bad
from psybci.core.recording import Floats, Recording
from psybci.errors import PsybciError
from psybci.studies.paper.recipes import AVERAGE

# A channel that does not change for this long holds no signal.
STUCK_S = 0.2
MIN_TO_INTERPOLATE = 6
# The centre of the head for interpolation, in metres. A few electrodes are too few to fit it to.
ORIGIN = (0.0, 0.0, 0.04)
LOSSES = {
    "n_lost": "repeated, cut short, or in a gap or a marked span",
    "n_flat": "with a flat or stuck channel",
    "n_large": "over the amplitude limit",
}


class Cleaned(NamedTuple):
    """A recording's clean epochs, or None, and what became of its trials and channels.

    `fates` counts the trials by their class and `n_kept` or their key in `LOSSES`. `bads`
    could not be interpolated, so their rows mean nothing.
    """

    epochs: Any
    fates: Counter[tuple[str, str]]
    interpolated: Sequence[str] = ()
    bads: Sequence[str] = ()


def clean_recording(
    recording: Recording,
    trials: Sequence[Marker],
    classes: Sequence[str],
    response: Response,
    recipe: Recipe,
    recorded_against: Sequence[str] = (),
) -> Cleaned:
    """Filter, cut, interpolate, reference and reject, in that order.

    A channel that it was `recorded_against` is 0, and is not bad for that.
    """
    trials = [trial for trial in trials if trial.data["trial_type"] in classes]
    fates = Counter((trial.data["trial_type"], "n_lost") for trial in trials)
    raw, rows = _make_raw(recording, trials, recipe)
    if not rows:
        return Cleaned(None, fates)
    codes = {name: code for code, name in enumerate(classes, 1)}
    events = np.array([(row["sample"], 0, codes[row["trial_type"]]) for row in rows])
    span = recipe.epoch[0] - response.margin_s, recipe.epoch[1] + response.margin_s
    is_reference = np.isin(recipe.ch_names, recorded_against)
    is_flat = _find_flat(raw, events[:, 0], span) & ~is_reference

    raw.apply_function(_bridge)
    if any(recipe.filter_hz):
        raw.filter(*(edge or None for edge in recipe.filter_hz))
    if raw.info["sfreq"] != recipe.sfreq:
        raw, events = raw.resample(recipe.sfreq, events=events)
    epochs = mne.Epochs(
        raw,
        events,
        codes,
        *span,
        baseline=response.choose_baseline(recipe),
        metadata=pd.DataFrame({"event": rows}),
        preload=True,
        on_missing="ignore",
        event_repeated="drop",
    )
    if not len(epochs):
        return Cleaned(None, fates)

    is_flat = is_flat[epochs.selection]
    marked = locate_channels(recording.marked_bad, recipe.ch_names)
    is_marked = np.isin(range(len(recipe.ch_names)), marked)
    is_bad_channel = _find_bad_channels(epochs.get_data(copy=False), is_flat, is_marked, recipe)
    is_bad_channel &= ~is_reference
    faulty = np.array(recipe.ch_names)[is_bad_channel].tolist()
    interpolated, bads = _mend(epochs, faulty, recipe, response.needs_every_site)
    if recipe.reference:
        epochs.set_eeg_reference(spell_reference(recipe))

    in_use = ~np.isin(recipe.ch_names, bads)
    is_large = (1e6 * np.ptp(epochs.get_data(copy=False), axis=2) > recipe.reject_uv)[:, in_use]
    has_flat = is_flat[:, ~is_bad_channel].any(axis=1)
    outcomes = np.select([has_flat, is_large.any(axis=1)], ["n_flat", "n_large"], "n_kept")
    for code, outcome in zip(epochs.events[:, 2], outcomes.tolist(), strict=True):
        fates[classes[code - 1], "n_lost"] -= 1
        fates[classes[code - 1], outcome] += 1
    epochs.drop(outcomes != "n_kept")
    return Cleaned(epochs if len(epochs) else None, fates, interpolated, bads)


def spell_reference(recipe: Recipe) -> str | list[str]:
    return AVERAGE if recipe.reference == (AVERAGE,) else list(recipe.reference)


def _make_raw(
    recording: Recording, trials: Sequence[Marker], recipe: Recipe
) -> tuple[Any, list[dict[str, Any]]]:
    """Return the study's channels, with NaN for any that it lacks, and the rows of its trials."""
    whole = [
        replace(trial, name="trial")
        for trial in trials
        if (trial.data.get("duration") or np.inf) >= recipe.min_trial_s
    ]
    recording = replace(
        recording,
        data=take_rows(recording.data, locate_channels(recipe.ch_names, recording.ch_names)),
        ch_names=recipe.ch_names,
        marked_bad=(),
        markers=(*(replace(m, name="gap") for m in recording.markers if is_bad(m)), *whole),
    )
    rows = list_events(recording)
    spans = [row | {"trial_type": "BAD"} for row in rows if row["event"] == "gap"]
    raw = set_usual_montage(to_raw(recording, spans), recording)
    return raw, [row for row in rows if row["event"] == "trial"]


def _find_flat(raw: Any, samples: np.ndarray, span: tuple[float, float]) -> np.ndarray:
    """Return (n_events, n_channels): whether a channel lacks its signal somewhere in an epoch."""
    sfreq, found = raw.info["sfreq"], []
    starts, ends = (np.clip(samples + round(t * sfreq), 0, raw.n_times - 1) for t in span)
    size = round(STUCK_S * sfreq) | 1
    for channel in range(len(raw.ch_names)):
        signal = raw.get_data(channel)[0]
        with np.errstate(invalid="ignore"):
            is_same = np.diff(signal, prepend=np.nan) == 0
        is_dead = maximum_filter1d(minimum_filter1d(is_same, size), size) | ~np.isfinite(signal)
        n_before = np.r_[0, np.cumsum(is_dead)]
        found.append(n_before[ends + 1] > n_before[starts])
    return np.transpose(found)


def _bridge(signal: Floats) -> Floats:
    """Draw a line over samples that are no numbers. Zeros would make a step for the filter."""
    known = np.flatnonzero(np.isfinite(signal))
    if len(known) == len(signal):
        return signal
    if not len(known):
        return np.zeros(len(signal))
    return np.asarray(np.interp(range(len(signal)), known, signal[known]))


def _find_bad_channels(
    data: Floats, is_flat: np.ndarray, is_marked: np.ndarray, recipe: Recipe
) -> np.ndarray:
    """Tell which channels spoil most of the trials that are otherwise good, or are silent."""
    is_known = is_marked | is_flat.all(axis=0)
    if is_known.all():
        return np.asarray(is_known)
    sizes = 1e6 * np.ptp(data, axis=2)
    usual = np.median(sizes, axis=0)
    is_silent = usual < QUIET_RATIO * np.median(usual[~is_known])
    if recipe.reference:
        # What all channels share goes with the new reference, and is no electrode's fault.
        sizes = 1e6 * np.array([np.ptp(x - np.median(x[~is_known], axis=0), axis=1) for x in data])
    is_faulty = is_flat | (sizes > recipe.reject_uv)
    otherwise_good = is_faulty[is_faulty[:, ~is_known].mean(axis=1) <= 0.5]
    return np.asarray(is_known | is_silent | (2 * otherwise_good.sum(axis=0) > len(otherwise_good)))


def _mend(
    epochs: Any, bads: Sequence[str], recipe: Recipe, needs_sites: bool
) -> tuple[list[str], list[str]]:
    """Interpolate the bad channels that can be, and return those and the others.

    Raises if the recording cannot be measured as everyone else's is.
    """
    if 2 * len(bads) > len(recipe.ch_names):
        raise PsybciError("Most of its channels are bad, flat or missing.")
    if in_reference := [name for name in bads if name in recipe.reference]:
        raise PsybciError(f"Its reference {in_reference[0]} is bad, flat or missing.")
    placed = project_electrodes(recipe.ch_names)
    has_enough = len(set(placed) - set(bads)) >= MIN_TO_INTERPOLATE
    interpolated = [name for name in bads if name in placed and has_enough]
    others = [name for name in bads if name not in interpolated]
    sites = recipe.sites if needs_sites else ()
    if needed := [name for name in others if name in sites or AVERAGE in recipe.reference]:
        raise PsybciError(
            f"Its {needed[0]} is bad, flat or missing, and cannot be interpolated from this cap."
        )
    if interpolated:
        epochs.info["bads"] = interpolated
        unplaced = [name for name in recipe.ch_names if name not in placed]
        epochs.interpolate_bads(origin=ORIGIN, exclude=unplaced, on_bad_position="ignore")
    return interpolated, others
