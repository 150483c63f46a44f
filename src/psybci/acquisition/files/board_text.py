"""Text files from the OpenBCI GUI and from BrainFlow's `write_file`."""

import io
import re
from pathlib import Path

import numpy as np

from psybci.acquisition.files.base import Reading, named_events
from psybci.acquisition.packets import sample_numbers
from psybci.errors import PsybciError
from psybci.recording import Floats, Recording
from psybci.textfiles import read_text

MAX_MB = 1000


def read_board_text(path: Path, how: Reading) -> Recording:
    text = read_text(path, MAX_MB)
    if (rate := re.search(r"%\s*Sample Rate\s*=\s*([\d.]+)", text[:2000], re.IGNORECASE)) is None:
        if not how.board:
            raise PsybciError(
                f"{path} has no OpenBCI header. If BrainFlow wrote it, name the board with --board."
            )
        from psybci.acquisition.board import board_facts

        facts, table = board_facts(how.board), _numbers(text)
        if table.shape[1] != facts["num_rows"]:
            raise PsybciError(
                f"{path} has {table.shape[1]} columns, and {how.board} writes {facts['num_rows']}."
            )
        sfreq, eeg, marker = (
            float(facts["sampling_rate"]),
            facts["eeg_channels"],
            facts["marker_channel"],
        )
        names, counter = facts.get("eeg_names", "").split(","), facts["package_num_channel"]
    else:
        header = re.search(r"^\W*Sample Index.*$", text[:5000], re.MULTILINE | re.IGNORECASE)
        columns = (
            [name.strip().lower() for name in re.split(r"[,;\t]", header[0])] if header else []
        )
        count = re.search(r"%\s*Number of channels\s*=\s*(\d+)", text[:2000], re.IGNORECASE)
        eeg = [n for n, name in enumerate(columns) if "exg" in name] or list(
            range(1, 1 + int(count[1] if count else 8))
        )
        marker = next((n for n, name in enumerate(columns) if "marker" in name), None)
        sfreq, table, names, counter = float(rate[1]), _numbers(text), [], 0
    times = sample_numbers(np.nan_to_num(table[:, counter]).astype(np.int64)) / sfreq
    codes = np.zeros(0) if marker is None else np.nan_to_num(table[:, marker])
    markers = named_events((times[n], float(codes[n])) for n in np.flatnonzero(codes))
    labels = tuple((names + [""] * len(eeg))[: len(eeg)])
    return Recording(str(path), 1e-6 * table[:, eeg].T, times, sfreq, labels, markers)


def _numbers(text: str) -> Floats:
    """The lines that start with a number. What is not a number in them is NaN."""
    import pandas as pd

    lines = re.findall(r"^ *-?\d.*$", text, re.MULTILINE)
    separator = next(mark for mark in "\t;," if mark in lines[0] or mark == ",")
    body = "\n".join(lines) if separator == "," else "\n".join(lines).replace(",", ".")
    table = pd.read_csv(io.StringIO(body), sep=separator, header=None, low_memory=False)
    return np.asarray(table.apply(pd.to_numeric, errors="coerce"), float)
