"""64 channels at 1 kHz for 10 minutes in real time: loss, memory and the delay of a decision.

The amplifier is plain pylsl in this process, and so is the peer: a bare inlet on the same stream.
"""

import contextlib
import json
import subprocess
import sys
import tempfile
import threading
import time
from collections import defaultdict
from pathlib import Path

import mne
import numpy as np
import psutil
import pylsl
from tables import show
from visits import calibrated, plan_of

from psybci.acquisition.lsl.transport import use_local_lsl
from psybci.acquisition.lsl.xdf import read_xdf
from psybci.calibration.model_file import save_model
from psybci.storage.register.person import XDF_FILE
from psybci.storage.run import DECISIONS, Run

MINUTES = float(sys.argv[1]) if len(sys.argv) > 1 else 10
CHANNELS = mne.channels.make_standard_montage("biosemi64").ch_names
SFREQ, CHUNK = 1000, 20
BRISK = (
    "cue_s=0.1",
    "settle_s=0",
    "feedback_s=0.1",
    "break_every=0",
    "flash_s=0.033",
    "gap_s=0.033",
)


def amplifier(stop: threading.Event, sent: list[float]) -> None:
    """Its last channel counts samples. `sent` gets the time at which each chunk left."""
    info = pylsl.StreamInfo("endurance", "EEG", 65, SFREQ, "float32", "endurance")
    info.set_channel_labels([*CHANNELS, "counter"])
    outlet, rng, start = pylsl.StreamOutlet(info), np.random.default_rng(0), pylsl.local_clock()
    while not stop.is_set():
        numbers = CHUNK * len(sent) + np.arange(CHUNK)
        chunk = np.column_stack([10 * rng.standard_normal((CHUNK, 64)), numbers]).astype("float32")
        time.sleep(max(start + numbers[-1] / SFREQ - pylsl.local_clock(), 0))
        sent.append(pylsl.local_clock())
        outlet.push_chunk(chunk, (start + numbers / SFREQ).tolist())


def bare_inlet(stop: threading.Event, sent: list[float], delays: list[float]) -> None:
    inlet = pylsl.StreamInlet(
        pylsl.resolve_byprop("name", "endurance", timeout=10)[0], as_numpy=True
    )
    while not stop.is_set():
        inlet.pull_sample(1)
        came = pylsl.local_clock()
        delays.append(came - sent[-1])
        time.sleep(0.005)
        inlet.flush()


def main() -> None:
    use_local_lsl()
    stop, sent, bare, memory = threading.Event(), [], [], defaultdict(list)
    with tempfile.TemporaryDirectory() as out:
        montage = (
            f"simulator.ch_names={','.join(CHANNELS)}",
            f"sfreq={SFREQ}",
            "calibration.text=ABC",
        )
        save_model(
            calibrated(plan_of("p300-rowcol", 0, out, *BRISK, *montage)).model, Path(out, "m")
        )
        threading.Thread(target=amplifier, args=(stop, sent), daemon=True).start()
        threading.Thread(target=bare_inlet, args=(stop, sent, bare), daemon=True).start()
        settings = (
            *BRISK,
            "mode=free",
            "online.repetitions=1",
            f"max_selections={round(MINUTES * 35)}",
        )
        command = [
            sys.executable,
            "-m",
            "psybci",
            "run",
            "p300-rowcol",
            "--model",
            Path(out, "m"),
            "--out",
            out,
            "--json",
        ]
        command += [
            "--source",
            "lsl:endurance",
            "--display",
            "none",
            *(f"--set={each}" for each in settings),
        ]
        with psutil.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as process:
            while process.poll() is None:
                with contextlib.suppress(psutil.Error):
                    for name, each in (
                        ("frame loop", process),
                        ("recorder", process.children()[-1:] and process.children()[-1]),
                    ):
                        memory[name] += [each.memory_info().rss / 2**20] if each else []
                time.sleep(0.25)
            run = Run(Path(json.load(process.stdout)["run"]))
        stop.set()
        counts, decided = (
            run.eeg.samples[:, -1],
            read_xdf(run.folder / XDF_FILE, [DECISIONS])[DECISIONS],
        )
        last = {
            marker.data["selection"]: marker.time
            for marker in run.recording().markers
            if marker.name == "flash"
        }
        needed = counts[np.searchsorted(run.eeg.stamps, np.array([*last.values()]) + 0.8)].astype(
            int
        )
    n_lost = int(np.sum(np.diff(counts) != 1))
    print(f"Samples lost or out of order in {len(counts) / SFREQ / 60:.1f} minutes: {n_lost}.\n")
    show(
        ["Memory, MB", "Early", "Late", "At most"],
        (
            [
                name,
                *(f"{np.median(part):.0f}" for part in np.array_split(sizes, 10)[2::6]),
                f"{max(sizes):.0f}",
            ]
            for name, sizes in memory.items()
        ),
    )
    delays = {
        "to a decision": decided["time_stamps"] - np.array(sent)[needed // CHUNK],
        "to a bare pylsl inlet (peer)": bare,
    }
    show(
        ["From sending the last needed sample", "Median ms", "p99"],
        (
            [name, *(f"{1e3 * s:.1f}" for s in np.quantile(each, [0.5, 0.99]))]
            for name, each in delays.items()
        ),
    )


if __name__ == "__main__":
    main()
