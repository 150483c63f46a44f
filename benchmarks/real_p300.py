"""Leave-one-run-out decoding of public P300 recordings, beside pyRiemann's xDAWN + LDA."""

import time
from collections import defaultdict

import mne
import numpy as np
from public_data import leave_one_run_out
from pyriemann.spatialfilters import Xdawn
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.metrics import roc_auc_score
from sklearn.pipeline import make_pipeline

from psybci.calibration.evaluation import evaluate_model
from psybci.calibration.training import train
from psybci.paradigms.settings import Decoder
from psybci.recording import Recording


def zero_phase_epochs(recording: Recording) -> tuple[np.ndarray, np.ndarray]:
    sfreq = recording.sfreq
    data = mne.filter.filter_data(recording.data, sfreq, 0.5, 16, method="iir", verbose="error")
    offsets = np.arange(0, round(0.8 * sfreq), round(sfreq / 40))
    epochs = [1e6 * data[:, round(m.time * sfreq) + offsets] for m in recording.markers]
    return np.array(epochs), np.array([m.data["trial_type"] == "target" for m in recording.markers])


def peer(training: list[Recording], test: Recording) -> tuple[float, int]:
    X, y = (np.concatenate(part) for part in zip(*map(zero_phase_epochs, training), strict=True))
    lda = LinearDiscriminantAnalysis(solver="lsqr", shrinkage="auto")
    pipeline = make_pipeline(Xdawn(4, classes=[1]), mne.decoding.Vectorizer(), lda)
    epochs, labels = zero_phase_epochs(test)
    scores = pipeline.fit(X, y.astype(int)).decision_function(epochs)
    totals: dict[tuple[int, str], dict[str, float]] = defaultdict(lambda: defaultdict(float))
    for marker, score in zip(test.markers, scores, strict=True):
        for symbol in marker.data["symbols"]:
            totals[marker.data["selection"], marker.data["target"]][symbol] += score
    right = sum(max(sums, key=sums.__getitem__) == target for (_, target), sums in totals.items())
    return roc_auc_score(labels, scores), right


def main() -> None:
    for name in ("p300-guger", "p300-wadsworth"):
        ours, theirs, expected, seconds, total = [], [], [], [], 0
        for training, test in leave_one_run_out(name):
            start = time.perf_counter()
            model = train(training, Decoder())
            seconds.append(time.perf_counter() - start)
            result = evaluate_model(model, [test])
            total += result["n_selections"]
            ours.append([result["auc"], *result["correct_by_repetition"]])
            expected.append(result["n_selections"] * np.array(model.diagnostics.expected_accuracy))
            theirs.append(peer(training, test))
        # Everyone in a set has as many runs, so the mean over folds is the mean over people.
        right = np.sum(ours, axis=0)[1:].astype(int)
        print(f"{name}: {total} characters; calibration takes {np.median(seconds):.1f} s")
        print(f"  psybci, causal         AUC {np.mean(ours, axis=0)[0]:.3f}, {right[-1]} right")
        area, peer_right = np.mean(theirs, axis=0)[0], int(np.sum(theirs, axis=0)[1])
        print(f"  pyRiemann, zero-phase  AUC {area:.3f}, {peer_right} right")
        print(f"  right by repetition    {right.tolist()}")
        print(f"  calibration expected   {np.sum(expected, axis=0).round().astype(int).tolist()}")


if __name__ == "__main__":
    main()
