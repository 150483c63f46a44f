"""Another program's files, with a known response in them."""

from pathlib import Path

import mne
import numpy as np
import pandas as pd

SFREQ = 100.0
CAP = ["Fz", "FC1", "FC2", "C3", "Cz", "C4", "CP1", "CP2", "P3", "Pz", "P4", "Oz"]
# The P3 has one size over the whole cap, so an interpolated site has it too.
P3_SHAPE = np.clip(np.minimum(np.arange(70) - 10, 65 - np.arange(70)) / 10, 0, 1)


def oddball(rng, size_uv, ch_names=CAP, classes=("target", "nontarget"), noise_uv=0.3):
    """Every fourth of 40 stimuli evokes a plateau of `size_uv`, from 0.2 to 0.55 s."""
    onsets = 2 + 1.2 * np.arange(40)
    data = rng.normal(0, noise_uv, (len(ch_names), 5200))
    for start in np.round(SFREQ * onsets[1::4]).astype(int):
        data[:, start : start + len(P3_SHAPE)] += size_uv * P3_SHAPE
    names = [classes[n % 4 != 1] for n in range(len(onsets))]
    return as_raw(data, ch_names, onsets, 0, names)


def imagery(rng, lateral_db, ch_names=CAP, seconds=4):
    """After each cue, the power over the other hemisphere changes by `lateral_db`."""
    onsets = 3 + 6.0 * np.arange(16)
    sides = ["left", "right", "right", "left"] * 4
    # The same noise in every trial, so that only what is planted differs between the classes.
    data = np.tile(rng.normal(0, 10, (len(ch_names), 600)), 17)
    for start, side in zip(np.round(SFREQ * onsets).astype(int), sides, strict=True):
        row = ch_names.index("C4" if side == "left" else "C3")
        data[row, start : start + 100 * seconds + 20] *= 10 ** (lateral_db / 20)
    return as_raw(data, ch_names, onsets, seconds, sides)


def as_raw(microvolts, ch_names, onsets, duration, names):
    info = mne.create_info(list(ch_names), SFREQ, "eeg")
    raw = mne.io.RawArray(1e-6 * microvolts, info, verbose="error")
    return raw.set_annotations(mne.Annotations(onsets, duration, names))


def save(raw, folder, subject, session="", task="odd"):
    entities = [f"sub-{subject}", *([f"ses-{session}"] if session else [])]
    path = Path(folder, *entities, "eeg", "_".join([*entities, f"task-{task}", "eeg.fif"]))
    path.parent.mkdir(parents=True, exist_ok=True)
    raw.save(path, verbose="error")
    return path


def read_table(result, name):
    (path,) = (path for path in result["tables"] if Path(path).stem == name)
    return pd.read_csv(path, dtype={"subject": str, "session": str})


def read_methods(result):
    return Path(result["methods"]).read_text(encoding="utf-8")
