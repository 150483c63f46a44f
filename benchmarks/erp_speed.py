"""ERP calibration and one online decision, beside pyRiemann, on simulated EEG."""

import tempfile
import time
import tracemalloc
from collections.abc import Callable

import mne
import numpy as np
from pyriemann.estimation import XdawnCovariances
from pyriemann.tangentspace import TangentSpace
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline
from tables import show
from threadpoolctl import threadpool_limits
from visits import plan_of

from psybci.calibration.training import train
from psybci.calibration.trials import cut_trials
from psybci.core.progress import silent
from psybci.core.recording import Recording
from psybci.paradigms.p300.decoder_settings import ErpSettings
from psybci.sessions.running import perform_run

MONTAGES = {
    8: (),
    64: (
        f"simulator.ch_names={','.join(mne.channels.make_standard_montage('biosemi64').ch_names)}",
    ),
}


def seconds(work: Callable[[], object], repeats: int = 1) -> float:
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return float(np.median(times))


def recorded(n_channels: int, times: int = 1) -> Recording:
    with tempfile.TemporaryDirectory() as out:
        text = f"calibration.text={'ABCDEFGHIJ' * times}"
        return perform_run(
            plan_of("p300-rowcol", 0, out, text, "break_every=0", *MONTAGES[n_channels])
        ).recording()


def compare(recording: Recording) -> list[str]:
    model = train([recording], ErpSettings())
    trials = cut_trials([recording], model.ch_names, model.epoching, model.classes, silent)
    X, y = 1e6 * trials.epochs, trials.labels
    peer = make_pipeline(
        XdawnCovariances(4, estimator="oas"), TangentSpace(), LogisticRegression(max_iter=1000)
    )
    ours, theirs = (
        seconds(lambda: train([recording], ErpSettings())),
        seconds(lambda: (cross_val_score(peer, X, y), peer.fit(X, y))),
    )
    ours_us = 1e6 * seconds(lambda: model.score(trials.epochs[:1]), 2000)
    theirs_us = 1e6 * seconds(lambda: peer.decision_function(X[:1]), 500)
    name = f"{len(model.ch_names)} channels, {recording.times[-1] / 60:.1f} minutes"
    return [name, f"{ours:.1f}", f"{theirs:.1f}", f"{ours_us:.0f}", f"{theirs_us:.0f}"]


def cost(recording: Recording) -> np.ndarray:
    taken = seconds(lambda: train([recording], ErpSettings()), 3)
    tracemalloc.start()
    train([recording], ErpSettings())
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return np.array([taken, peak / 2**20])


def main() -> None:
    with threadpool_limits(1):
        show(
            [
                "P300",
                "Calibration with 5 folds, s",
                "pyRiemann (peer), on ready epochs",
                "One epoch, µs",
                "pyRiemann (peer)",
            ],
            [compare(recorded(n_channels)) for n_channels in MONTAGES],
        )
        usual, long = recorded(8), recorded(8, 10)
        ratios = len(long.times) / len(usual.times), *cost(long) / cost(usual)
    show(
        ["Calibrating on more", "Samples", "Time", "Memory"],
        [["Times as much", *(f"{ratio:.1f}" for ratio in ratios)]],
    )


if __name__ == "__main__":
    main()
