"""Leave-one-run-out decoding of public imagery recordings, beside MNE and pyRiemann."""

from collections import defaultdict

import mne
import numpy as np
from public_data import leave_one_run_out
from pyriemann.estimation import Covariances
from pyriemann.tangentspace import TangentSpace
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from tables import plot, show_by_set

from psybci.calibration.evaluation import evaluate_model
from psybci.calibration.training import train
from psybci.core.recording import Recording
from psybci.paradigms.imagery.decoder_settings import ImagerySettings

PEERS = {
    "MNE CSP + LDA (peer)": lambda: make_pipeline(
        mne.decoding.CSP(6), LinearDiscriminantAnalysis()
    ),
    "pyRiemann tangent space (peer)": lambda: make_pipeline(
        Covariances("oas"), TangentSpace(), LogisticRegression(max_iter=1000)
    ),
}


def zero_phase_epochs(recording: Recording) -> tuple[np.ndarray, np.ndarray]:
    sfreq = recording.sfreq
    data = 1e6 * mne.filter.filter_data(recording.data, sfreq, 8, 30, method="iir")
    trials = [marker for marker in recording.markers if marker.data["trial_type"] != "rest"]
    offsets = np.arange(round(0.5 * sfreq), round(3.5 * sfreq))
    epochs = [data[:, round(trial.time * sfreq) + offsets] for trial in trials]
    return np.array(epochs), np.array([trial.data["trial_type"] for trial in trials])


def main() -> None:
    mne.set_log_level("error")
    means = {}
    for name in ("imagery-left-right", "imagery-hands-feet"):
        accuracy = defaultdict(list)
        for training, test in leave_one_run_out(name):
            for decoder in ("auto", "csp-lda", "fbcsp", "tangent"):
                model = train(training, ImagerySettings(name=decoder))
                accuracy[decoder].append(evaluate_model(model, [test])["accuracy"])
            X, y = (np.concatenate(p) for p in zip(*map(zero_phase_epochs, training), strict=True))
            for peer, make in PEERS.items():
                accuracy[peer].append(make().fit(X, y).score(*zero_phase_epochs(test)))
        means[name] = {key: np.mean(folds) for key, folds in accuracy.items()}
    show_by_set("Decoder", means, ".1%")
    plot("imagery", "Accuracy", means, (0.5, 1))


if __name__ == "__main__":
    main()
