"""c-VEP on public recordings, calibrated and not, beside pyntbci's reconvolution CCA."""

from itertools import groupby

import mne
import numpy as np
from public_data import leave_one_run_out
from pyntbci.classifiers import rCCA
from tables import show

from psybci.calibration.evaluation import evaluate_model, evaluate_unsupervised
from psybci.calibration.training import train
from psybci.calibration.trials import cut_trials
from psybci.core.progress import silent
from psybci.core.recording import Recording
from psybci.decoding.cvep.reconvolution import CodeLearner
from psybci.paradigms.cvep.decoder_settings import CvepSettings
from psybci.paradigms.cvep.model import CODED, as_trials, find_keys, make_designs

SECONDS = (1.05, 2.1)
WARM_UP = 20


def peer(training: list[Recording], test: Recording) -> list[float]:
    """As its own examples have it, with zero-phase filtering, and trained on whole trials too."""
    keys, sfreq = find_keys(training), round(test.sfreq)

    def epochs(recording: Recording) -> tuple[np.ndarray, np.ndarray]:
        data = mne.filter.filter_data(1e6 * recording.data, sfreq, 2, 30, verbose="error")
        starts = (round(marker.time * sfreq) for marker in recording.markers)
        labels = [list(keys).index(marker.data["trial_type"]) for marker in recording.markers]
        return np.array([data[:, n : n + round(10.5 * sfreq)] for n in starts]), np.array(labels)

    stimulus = np.repeat([[*map(int, code.bits)] for code in keys.values()], sfreq // 60, axis=1)
    model = rCCA(stimulus, sfreq, "duration", onset_event=True, encoding_length=0.3)
    model.fit(*map(np.concatenate, zip(*map(epochs, training), strict=True)))
    X, y = epochs(test)
    return [float(np.mean(model.predict(X[..., : round(s * sfreq)]) == y)) for s in SECONDS]


def still_learning(first: Recording, rest: list[Recording]) -> list[float]:
    """After one run of calibration: left as it is, and learning on from trials of 1.05 s."""
    model = train([first], CvepSettings(window=(0, SECONDS[0])))
    trials = cut_trials([*map(as_trials, rest)], model.ch_names, model.epoching, [CODED], silent)
    learner, n_times = CodeLearner(model.estimator), trials.epochs.shape[2]
    designs, right = make_designs(model.estimator.design, model.codes, n_times), []
    grams = learner.grams(designs, n_times)
    for epoch, marker in zip(trials.epochs[:40], trials.markers, strict=False):
        scores = model.score(epoch[None])[0], learner.ratios(epoch, designs, grams)
        right.append([model.classes[each.argmax()] == marker.data["key"] for each in scores])
        learner.partial_fit(epoch, designs)
    return np.mean(right, axis=0).tolist()


def main() -> None:
    folds, ours, theirs = list(leave_one_run_out("cvep-thielen")), [], []
    for training, test in folds:
        models = (train(training, CvepSettings(window=(0, seconds))) for seconds in SECONDS)
        ours.append([evaluate_model(model, [test])["accuracy"] for model in models])
        theirs.append(peer(training, test))
    pairs = (("reconvolution", ours), ("pyntbci rCCA (peer)", theirs))
    show(
        ["Decoder", *(f"{seconds} s" for seconds in SECONDS)],
        ([name, *(f"{value:.1%}" for value in np.mean(each, axis=0))] for name, each in pairs),
    )
    people, rows = (
        [[*runs] for _, runs in groupby((t for _, t in folds), lambda r: r.origin.subject)],
        [],
    )
    for runs in people:
        found = evaluate_unsupervised(runs, CvepSettings(window=(0, 4.2)))[1]
        right = np.equal(found["predicted"], found["targets"])
        rows.append(
            [
                f"sub-{runs[0].origin.subject}",
                f"{right[:WARM_UP].mean():.0%}",
                f"{right[WARM_UP:].mean():.1%}",
                found["n_restarts"],
            ]
        )
    show(["No calibration, 4.2 s", f"First {WARM_UP} trials", "The others", "Fresh starts"], rows)
    shares = np.mean([still_learning(runs[0], runs[1:3]) for runs in people], axis=0)
    show(
        ["Calibrated on one run", "Left alone", "Learning on"],
        [["1.05 s", *(f"{share:.1%}" for share in shares)]],
    )


if __name__ == "__main__":
    main()
