"""One control update on 64 simulated channels, early and late in a run, beside MNE's CSP."""

import tempfile
import time
from pathlib import Path

import mne
import numpy as np
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.pipeline import make_pipeline
from tables import show
from threadpoolctl import threadpool_limits

from psybci.calibration.training import online_decoder, train
from psybci.core.options import RunOptions
from psybci.sessions.plan import make_plan
from psybci.sessions.running import perform_run

CHANNELS = mne.channels.make_standard_montage("biosemi64").ch_names
CASES = (("wolpaw2004", "amplitudes"), ("graz2000", "csp-lda"), ("graz2000", "auto"))


def update_times(protocol: str, name: str, out: Path) -> np.ndarray:
    """From a step's samples to its control values: filter, window, features and weights."""
    overrides = [f"simulator.ch_names={','.join(CHANNELS)}", f"decoder.name={name}", "track=true"]
    overrides += ["online.trials=0", "run_s=600", "refresh_hz=30", "calibration.trials=12"]
    plan = make_plan(
        protocol,
        RunOptions(
            subject="bench", source="sim", out=out, display="none", seed=0, settings=overrides
        ),
    )
    model = train([perform_run(plan).recording()], plan.protocol.decoder)
    run = perform_run(plan.online(model))
    decoder, times = online_decoder(model, run.manifest.rig.eeg), []
    for marker in run.markers:
        decoder.on_marker(marker)
    step = round(plan.protocol.decoder.step_s * model.sfreq)
    for first in range(0, len(run.eeg.stamps), step):
        chunk, start = slice(first, first + step), time.perf_counter()
        if len(decoder.push(run.eeg.samples[chunk], run.eeg.stamps[chunk])) == 1:
            times.append(time.perf_counter() - start)
    return 1e3 * np.array(times)


def peer_times() -> np.ndarray:
    X, times = np.random.default_rng(0).standard_normal((80, 64, 250)), []
    peer = make_pipeline(mne.decoding.CSP(6), LinearDiscriminantAnalysis()).fit(X, [0, 1] * 40)
    for epoch in X:
        start = time.perf_counter()
        peer.decision_function(mne.filter.filter_data(epoch, 250, 8, 30, method="iir")[None])
        times.append(time.perf_counter() - start)
    return 1e3 * np.array(times)


def main() -> None:
    mne.set_log_level("error")
    rows = []
    with tempfile.TemporaryDirectory() as out, threadpool_limits(1):
        cases = {
            f"{protocol}, {name}": update_times(protocol, name, Path(out))
            for protocol, name in CASES
        }
        for name, times in (cases | {"MNE filter, CSP and LDA (peer)": peer_times()}).items():
            first, *_, last = map(np.median, np.array_split(times, 10))
            rows.append(
                [
                    name,
                    *(
                        f"{ms:.2f}"
                        for ms in (np.median(times), first, last, np.quantile(times, 0.99))
                    ),
                ]
            )
    show(
        [
            "A control update: 64 channels, 10 minutes",
            "Median ms",
            "First tenth",
            "Last tenth",
            "p99",
        ],
        rows,
    )


if __name__ == "__main__":
    main()
