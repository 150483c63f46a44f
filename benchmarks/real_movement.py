"""Public recordings of movement and of pictures, left out in turn, beside plain linear peers."""

from collections import defaultdict

import mne
import numpy as np
from public_data import DATA, leave_one_run_out
from scipy.signal import welch
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.linear_model import Ridge
from sklearn.metrics import roc_auc_score
from sklearn.model_selection import cross_val_predict
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from tables import show

from psybci.acquisition.files import read_eeg_file
from psybci.calibration.evaluation import evaluate_model
from psybci.calibration.training import train
from psybci.core.recording import Recording
from psybci.paradigms.movement.decoder_settings import MrpSettings
from psybci.paradigms.p300.decoder_settings import ErpSettings
from psybci.paradigms.regression.decoder_settings import RegressionSettings

DECODERS = (*MrpSettings.names, "ends-network", "hidden-markov")
HANDS = ("left", "right")
# Without this, a few huge artefacts ruin the peer.
LIMIT_UV = 50


def unfiltered_means(recording: Recording) -> tuple[np.ndarray, np.ndarray]:
    presses = [m for m in recording.markers if m.data["trial_type"] in HANDS]
    starts = np.array([round(m.time * recording.sfreq) for m in presses])
    epochs = 1e6 * recording.data[:, starts[:, None] + np.arange(50)].swapaxes(0, 1)
    means = epochs.reshape(len(presses), -1, 5).mean(axis=2)
    return means, np.array([m.data["trial_type"] for m in presses])


def which_hand() -> dict[str, float]:
    right = defaultdict(list)
    for training, test in leave_one_run_out("mrcp-berlin"):
        means, hands = unfiltered_means(test)
        for name in DECODERS:
            model = train(training, MrpSettings(name=name, window=(0, 0.5)), HANDS)
            right[name] += list(evaluate_model(model, [test])["predicted"] == hands)
        X, y = map(np.concatenate, zip(*map(unfiltered_means, training), strict=True))
        peer = LinearDiscriminantAnalysis(solver="lsqr", shrinkage="auto").fit(X, y)
        right["peer"] += list(peer.predict(means) == hands)
    return {name: float(np.mean(each)) for name, each in right.items()}


def zero_phase_epochs(recording: Recording) -> tuple[np.ndarray, np.ndarray]:
    sfreq = recording.sfreq
    data = 1e6 * mne.filter.filter_data(recording.data, sfreq, 0.5, 16, method="iir")
    offsets = np.arange(0, 0.8 * sfreq, sfreq / 40).astype(int)
    shown = [m for m in recording.markers if round(m.time * sfreq) + offsets[-1] < data.shape[1]]
    epochs = [data[:, round(m.time * sfreq) + offsets].ravel() for m in shown]
    return np.clip(epochs, -LIMIT_UV, LIMIT_UV), np.array(
        [m.data["trial_type"] == "target" for m in shown]
    )


def faces() -> tuple[float, float]:
    areas = []
    for training, test in leave_one_run_out("images-faces"):
        X, y = map(np.concatenate, zip(*map(zero_phase_epochs, training), strict=True))
        peer, (epochs, targets) = (
            LinearDiscriminantAnalysis(solver="lsqr", shrinkage="auto").fit(X, y),
            zero_phase_epochs(test),
        )
        ours = evaluate_model(train(training, ErpSettings()), [test])["auc"]
        areas.append((ours, roc_auc_score(targets, peer.decision_function(epochs))))
    return tuple(np.mean(areas, axis=0))


def grip_force() -> tuple[float, float]:
    """Each third of the recording holds one grip."""
    recording = read_eeg_file(next((DATA / "ecog-gripforce").glob("*_eeg.fif")))
    ours = train([recording], RegressionSettings(folds=3)).diagnostics.r
    length, step = round(0.5 * recording.sfreq), round(0.1 * recording.sfreq)
    ends = np.arange(length, len(recording.times), step)
    hertz, power = welch(
        np.array([recording.data[:, end - length : end] for end in ends]), recording.sfreq
    )
    X = np.hstack(
        [
            np.log(power[..., (low <= hertz) & (hertz <= high)].mean(axis=2))
            for low, high in ((13, 35), (60, 200))
        ]
    )
    force = recording.read_behaviour()["force"].values[ends]
    predicted = cross_val_predict(make_pipeline(StandardScaler(), Ridge()), X, force, cv=3)
    return ours, np.corrcoef(predicted, force)[0, 1]


def main() -> None:
    mne.set_log_level("error")
    hands = {name: f"{share:.1%}" for name, share in which_hand().items()}
    show(
        ["Set and measure", "psybci", "Peer", "The peer is"],
        [
            *(
                [
                    f"mrcp-berlin, right with `{name}`",
                    hands[name],
                    hands["peer"],
                    "shrinkage LDA on unfiltered 50 ms means",
                ]
                for name in DECODERS
            ),
            [
                "images-faces, AUC",
                *(f"{area:.2f}" for area in faces()),
                "shrinkage LDA, zero-phase and clipped",
            ],
            [
                "ecog-gripforce, r",
                *(f"{r:.2f}" for r in grip_force()),
                "ridge on log beta and gamma power",
            ],
        ],
    )


if __name__ == "__main__":
    main()
