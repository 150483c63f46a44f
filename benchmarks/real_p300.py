"""Leave-one-run-out decoding of public P300 recordings, beside pyRiemann's xDAWN + LDA."""

from collections import defaultdict
from collections.abc import Iterator

import mne
import numpy as np
from public_data import leave_one_run_out
from pyriemann.spatialfilters import Xdawn
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.metrics import roc_auc_score
from sklearn.pipeline import make_pipeline
from tables import plot, show

from psybci.calibration.evaluation import evaluate_model
from psybci.calibration.training import train
from psybci.core.recording import Recording
from psybci.paradigms.p300.decoder_settings import ErpSettings

DECODERS = ("ensemble", "toeplitz-lda", "xdawn-tangent", "xdawn-lda", "bilinear", "hdca")
OTHERS = "pyRiemann xDAWN + LDA (peer)"
RULES = {"all": "15 repetitions", "best_fixed": "the best fixed count", "dynamic": "dynamic"}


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


def stopping_rows(name: str, folds: list[dict]) -> Iterator[list[str]]:
    for rule, words in RULES.items():
        total = {key: sum(fold[rule][key] for fold in folds) for key in folds[0][rule]}
        yield [
            f"{name} (pause {folds[0]['pause_s']:.1f} s), {words}",
            f"{total['itr_bits_per_min'] / len(folds):.1f}",
            f"{total['n_correct']} of {total['n_selections']}",
            f"{total['n_sure_but_wrong']} of {total['n_sure']}" if rule == "dynamic" else "",
        ]


def main() -> None:
    areas, right, stopping = defaultdict(dict), defaultdict(dict), []
    for name in ("p300-guger", "p300-wadsworth"):
        results, theirs = defaultdict(list), []
        for training, test in leave_one_run_out(name):
            for decoder in DECODERS:
                model = train(
                    training, ErpSettings(name=decoder, folds=5 if decoder == "ensemble" else 2)
                )
                results[decoder].append(evaluate_model(model, [test]))
            theirs.append(peer(training, test))
        for decoder, folds in results.items():
            areas[name][decoder] = np.mean([fold["auc"] for fold in folds])
            right[name][decoder] = sum(fold["correct_by_repetition"][-1] for fold in folds)
        areas[name][OTHERS], right[name][OTHERS] = (
            np.mean(theirs, axis=0)[0],
            int(np.sum(theirs, axis=0)[1]),
        )
        stopping += stopping_rows(name, [fold["stopping"] for fold in results["ensemble"]])
    show(
        ["Decoder", *(f"{name}, {what}" for name in areas for what in ("AUC", "characters right"))],
        (
            [
                each,
                *(
                    cell
                    for name in areas
                    for cell in (f"{areas[name][each]:.3f}", right[name][each])
                ),
            ]
            for each in (*DECODERS, OTHERS)
        ),
    )
    plot("p300", "AUC", areas, (0.5, 1))
    show(["The default's stopping", "bit/min", "Right", "Sure, but wrong (5% stated)"], stopping)


if __name__ == "__main__":
    main()
