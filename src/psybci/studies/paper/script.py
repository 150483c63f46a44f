"""A short MNE script that makes a paper's first figure again, for the lab to edit."""

import os
import pprint
from collections import defaultdict
from pathlib import Path

from psybci.core.channels import MONTAGE, locate_channels
from psybci.storage.items import RunItem
from psybci.studies.paper.cleaning import MIN_TO_INTERPOLATE, ORIGIN, STUCK_S, spell_reference
from psybci.studies.paper.eeg import Eeg
from psybci.studies.paper.recipes import EegOptions

_SCRIPT = '''"""Makes the main figure again with MNE. Edit it as you like."""

from pathlib import Path

import matplotlib.pyplot as plt
import mne
import numpy as np

from psybci.api import read_raw

mne.set_log_level("error")

DATA = Path(__file__).parent / {data!r}
# By person and visit: each recording, with its bad channels.
FILES = {files}
READ_OPTIONS = {read_options}
CLASSES, SITES = {classes}, {sites}
CHANNELS, SFREQ = {channels}, {sfreq}
OTHER_SPELLINGS = {spellings}
FILTER_HZ, REFERENCE, REJECT = {filter_hz}, {reference!r}, {reject}e-6
EPOCH, BASELINE = {epoch}, {baseline}
CODES = {{name: n for n, name in enumerate(CLASSES, 1)}}


def read_epochs(path, bads):
    raw = read_raw(DATA / path, **READ_OPTIONS).load_data()
    raw.rename_channels(lambda name: OTHER_SPELLINGS.get(name, name))
    if absent := [name for name in CHANNELS if name not in raw.ch_names]:
        raw.add_reference_channels(absent).set_montage({montage!r}, False, on_missing="ignore")
    raw.pick(CHANNELS).apply_function(lambda signal: np.nan_to_num(signal))
    raw.info["bads"] = bads
    flat, _ = mne.preprocessing.annotate_amplitude(
        raw, flat=0, bad_percent=100, min_duration={stuck_s}
    )
    raw.set_annotations(raw.annotations + flat).filter(*FILTER_HZ)
    events, _ = mne.events_from_annotations(
        raw, lambda name: CODES.get(" ".join(name.casefold().split()))
    ){move_events}
    if raw.info["sfreq"] != SFREQ:
        raw, events = raw.resample(SFREQ, events=events)
    epochs = mne.Epochs(
        raw, events, CODES, {first}, {last}, {epoch_baseline},
        preload=True, on_missing="ignore", event_repeated="drop",
    )
    if bads and len(CHANNELS) - len(bads) >= {min_to_interpolate}:
        epochs.interpolate_bads(origin={origin}, on_bad_position="ignore")
    if REFERENCE:
        epochs.set_eeg_reference(REFERENCE)
    epochs.drop_bad(reject={{"eeg": REJECT}})
    return epochs.pick(SITES).set_annotations(None)


def pick(epochs, name):
    return epochs[epochs.events[:, 2] == CODES[name]]


def measure(epochs):{body}


people = {{name: [] for name in CLASSES}}
for visits in FILES.values():
    person = {{}}
    for recordings in visits.values():
        runs = [read_epochs(path, bads) for path, bads in recordings.items()]
        x, by_class = measure(mne.concatenate_epochs(runs, on_mismatch="ignore"))
        for name, values in by_class.items():
            person.setdefault(name, []).append(values)
    for name, values in person.items():
        people[name].append(np.mean(values, axis=0))

figure, axes = plt.subplots(1, len(SITES), figsize=(7.2, 2.4), sharey=True, squeeze=False)
for n, ax in enumerate(axes[0]):
    for name, values in people.items():
        ax.plot(x, np.mean(values, axis=0)[n], label=name)
    ax.set(title=SITES[n], xlabel={x!r})
axes[0, 0].set_ylabel({y!r})
axes[0, 0].legend()
figure.savefig("main-figure.pdf", bbox_inches="tight")
'''


def write_script(eeg: Eeg, options: EegOptions, data: Path, output: Path) -> str:
    """Return the script of the first condition and group, for the folder `output`."""
    cell, recipe, response = eeg.cells[0], eeg.analysis.recipe, eeg.analysis.response
    files: dict[str, dict[int, dict[str, list[str]]]] = defaultdict(dict)
    for place, used in eeg.used.items():
        if (place.group, place.condition) == (cell.group, cell.condition):
            files[place.subject][place.visit] = {
                _find_way(data, i.path): b for i, b in used.items()
            }
    has_runs = any(isinstance(source.item, RunItem) for source in eeg.analysis.sources)
    how = {
        key: value for key, value in vars(options.how).items() if value and key != "needs_events"
    }
    spellings: dict[str, str] = {}
    for source in eeg.analysis.sources:
        places = zip(
            locate_channels(recipe.ch_names, source.ch_names), recipe.ch_names, strict=True
        )
        spellings |= {source.ch_names[n]: name for n, name in places if n >= 0}
    return _SCRIPT.format(
        spellings={old: new for old, new in spellings.items() if old != new},
        data=_find_way(output.resolve(), data.resolve()),
        files=pprint.pformat(dict(files), width=200),
        read_options={} if has_runs else how,
        classes=cell.classes,
        sites=list(recipe.sites),
        channels=list(recipe.ch_names),
        sfreq=recipe.sfreq,
        filter_hz=tuple(edge or None for edge in recipe.filter_hz),
        reference=spell_reference(recipe),
        reject=recipe.reject_uv,
        epoch=recipe.epoch,
        baseline=recipe.baseline,
        montage=MONTAGE,
        stuck_s=STUCK_S,
        first=round(recipe.epoch[0] - response.margin_s, 3),
        last=round(recipe.epoch[1] + response.margin_s, 3),
        epoch_baseline=response.choose_baseline(recipe),
        min_to_interpolate=MIN_TO_INTERPOLATE,
        origin=ORIGIN,
        body=response.script,
        move_events=response.script_events,
        x=response.axis_labels[0],
        y=response.axis_labels[1],
    )


def _find_way(start: Path, path: Path) -> str:
    """Return a path from `start`. The folders above both may name the computer's user."""
    try:
        return Path(os.path.relpath(path, start)).as_posix()
    except ValueError:  # it is on another drive
        return path.absolute().as_posix()
