"""What a lab would write with MNE alone, from the methods that `psybci paper` states."""

from collections import defaultdict

import mne
import numpy as np
import pandas as pd

SETS = {
    "errp-inria": (
        ["error", "correct"],
        ["Fz", "FCz", "Cz"],
        {"Ne": (0.2, 0.35), "Pe": (0.35, 0.5)},
    ),
    "p300-numbers": (["target", "nontarget"], ["Fz", "Cz", "Pz"], {"P3": (0.25, 0.5)}),
    "imagery-people": (["left", "right", "rest"], ["C3", "Cz", "C4"], {"8-30 Hz": (0.5, 3.5)}),
}


def read_epochs(file, classes, is_imagery):
    raw = mne.io.read_raw(file, preload=True)
    table = pd.read_csv(str(file).replace("_eeg.fif", "_events.tsv"), sep="\t")
    codes = {name: code for code, name in enumerate(classes, 1)}
    samples = raw.time_as_index(table.onset, use_rounding=True)
    events = np.column_stack([samples, 0 * samples, table.trial_type.map(codes)])
    flat, _ = mne.preprocessing.annotate_amplitude(raw, flat=0, bad_percent=100, min_duration=0.2)
    raw.set_annotations(flat)
    if is_imagery:
        raw.filter(3, 40).set_eeg_reference("average")
        how = {"tmin": -1.4, "tmax": 3.9, "baseline": None, "reject": {"eeg": 300e-6}}
    else:
        raw.filter(0.1, 30)
        how = {"tmin": -0.2, "tmax": 0.8, "baseline": (-0.2, 0), "reject": {"eeg": 150e-6}}
    return mne.Epochs(raw, events, codes, preload=True, on_missing="ignore", **how)


def to_decibels(epochs, classes):
    hz = np.arange(8.0, 31, 2)
    options = {"n_cycles": hz / 2, "decim": 8, "average": True}
    power = {name: epochs[name].compute_tfr("morlet", hz, **options) for name in classes}
    before = [power[name].copy().crop(-1, -0.25).data for name in ("left", "right")]
    baseline = np.mean(before, axis=(0, 3))[..., None]
    return {
        name: mne.EvokedArray((10 * np.log10(own.data / baseline)).mean(1), own.info, own.times[0])
        for name, own in power.items()
    }


def measure(folder):
    """A row for each person, class, window and site, with its `mean` and its `n_kept`."""
    (classes, sites, windows), is_imagery = SETS[folder.name], "imagery" in folder.name
    people, rows = defaultdict(list), []
    with mne.use_log_level("error"):
        for file in sorted(folder.glob("*_eeg.fif")):
            people[file.name[4:6]].append(read_epochs(file, classes, is_imagery))
        for subject, runs in people.items():
            epochs = mne.concatenate_epochs([run.set_annotations(None) for run in runs if len(run)])
            if min(len(epochs[name]) for name in classes) < 5:
                continue
            waves = {name: epochs[name].average() for name in classes}
            waves, scale = (to_decibels(epochs, classes), 1) if is_imagery else (waves, 1e6)
            rows += [
                {"subject": subject, "class": name, "window": window, "site": site}
                | {"mean": scale * wave.copy().crop(*span).get_data(site).mean()}
                | {"n_kept": len(epochs[name])}
                for name, wave in waves.items()
                for window, span in windows.items()
                for site in sites
            ]
    return pd.DataFrame(rows)
