"""Time and memory for reading a file, and one ten times as long, beside its usual reader."""

import logging
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from pathlib import Path

import mne
import numpy as np
import pandas as pd
import pyxdf
from tables import show

from psybci.acquisition.files import read_eeg_file
from psybci.acquisition.headers import Channel, Header
from psybci.acquisition.lsl.xdf import XdfWriter
from psybci.core.options import ReadOptions

NAMES, SFREQ, SECONDS = ["Fz", "C3", "Cz", "C4", "Pz", "PO7", "Oz", "PO8"], 250, 120
HOW = ReadOptions(needs_events=False, sfreq=SFREQ)
PEERS = {
    "xdf": ("pyxdf", pyxdf.load_xdf),
    "csv": ("pandas", pd.read_csv),
    "stamped.csv": ("pandas", pd.read_csv),
    "edf": ("MNE", lambda path: mne.io.read_raw(path, preload=True, verbose="error")),
}


def write(path: Path, seconds: int) -> Path:
    rng = np.random.default_rng(0)
    eeg = rng.normal(0, 10, (seconds * SFREQ, len(NAMES)))
    stamps = np.arange(len(eeg)) / SFREQ + rng.exponential(0.002, len(eeg))
    if path.suffix == ".csv":
        table = pd.DataFrame(eeg.round(3), pd.Index(stamps, name="timestamps"), NAMES)
        table.to_csv(path, index="stamped" in path.name)
    elif path.suffix == ".edf":
        info = mne.create_info(NAMES, SFREQ, "eeg")
        mne.io.RawArray(1e-6 * eeg.T, info, verbose="error").export(path, verbose="error")
    else:
        writer = XdfWriter(path)
        writer.add_stream(
            1, Header("a", "EEG", tuple(map(Channel, NAMES)), SFREQ, "float32").to_xml()
        )
        writer.add_samples(1, eeg, stamps)
        writer.close()
    return path


def cost(read: Callable[[Path], object], path: Path) -> np.ndarray:
    times = []
    for _ in range(3):
        start = time.perf_counter()
        read(path)
        times.append(time.perf_counter() - start)
    tracemalloc.start()
    read(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return np.array([min(times), peak / 2**20])


def main() -> None:
    logging.disable(sys.maxsize)
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for suffix, (peer, theirs) in PEERS.items():
            files = [write(Path(folder, f"{n}.{suffix}"), n * SECONDS) for n in (1, 10)]
            ours = {"psybci": lambda path: read_eeg_file(path, HOW)}
            for name, read in (ours | {f"{peer} (peer)": theirs}).items():
                short, long = (cost(read, file) for file in files)
                rows.append(
                    [
                        f"{suffix.replace('.', ' ')}, {name}",
                        f"{long[0]:.2f}",
                        f"{long[0] / short[0]:.1f}",
                        f"{long[1]:.0f}",
                        f"{long[1] / short[1]:.1f}",
                    ]
                )
    show(
        [
            f"Reading {10 * SECONDS} s of 8 channels at {SFREQ} Hz",
            "s",
            "Times a tenth's",
            "MB",
            "Times a tenth's",
        ],
        rows,
    )


if __name__ == "__main__":
    main()
