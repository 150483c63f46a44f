"""EEG files from other software, read through MNE, with their events."""

from pathlib import Path
from typing import Any

import mne
import numpy as np

from psybci.acquisition.events_table import read_events
from psybci.channels import is_eeg, tidy_names
from psybci.errors import PsybciError
from psybci.events import Marker
from psybci.recording import Recording

MAX_GB = 4


def read_eeg_file(path: Path) -> Recording:
    """`<stem>_eeg.<ext>` with `<stem>_events.tsv`. Without a table, the file's annotations."""
    try:
        raw = mne.io.read_raw(path, verbose="error")
        names = tidy_names(raw.ch_names)
        picks = [i for i, kind in enumerate(raw.get_channel_types()) if is_eeg(names[i], kind)]
        if not picks:
            raise PsybciError(f"{path} has no EEG channel among {', '.join(names)}.")
        if 8 * len(picks) * int(raw.n_times) > MAX_GB * 2**30:
            raise PsybciError(f"{path} holds over {MAX_GB} GB of EEG. Split it into runs.")
        data = raw.get_data(picks, verbose="error")
    except PsybciError:
        raise
    except Exception as error:  # MNE's readers fail in many ways on a damaged file
        cause = str(error).strip().split("\n")[0].split(". ")[0].rstrip(".") or type(error).__name__
        raise PsybciError(
            f"Cannot read {path} as EEG: {cause}. Give a run folder, or a file that MNE opens."
        ) from error
    sfreq = float(raw.info["sfreq"])
    times = np.arange(data.shape[1]) / sfreq
    markers = _markers(path, raw)
    if sum(not 0 <= marker.time <= times[-1] for marker in markers) > len(markers) / 2:
        raise PsybciError(
            f"Most events of {path} lie outside its {times[-1]:.1f} s. Onsets must be seconds "
            f"from the first sample, but they run from {markers[0].time:g} to {markers[-1].time:g}."
        )
    return Recording(str(path), data, times, sfreq, tuple(names[i] for i in picks), tuple(markers))


def _markers(path: Path, raw: Any) -> list[Marker]:
    stem = path.name.removesuffix(".gz").rpartition(".")[0]
    stem = stem[:-4] if stem.lower().endswith("_eeg") else stem
    beside = {file.name.lower(): file for file in path.parent.iterdir()}
    for suffix in ("tsv", "csv", "txt"):
        if table := beside.get(f"{stem}_events.{suffix}".lower()):
            return read_events(table)
    if not len(raw.annotations):
        raise PsybciError(f"{path} has no events. Put {stem}_events.tsv beside it.")
    return [
        Marker("event", float(onset - raw.first_time), {"trial_type": str(description)})
        for onset, description in zip(
            raw.annotations.onset, raw.annotations.description, strict=True
        )
    ]
