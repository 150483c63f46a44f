"""Lab models on public recordings, leaving each person out, beside pyRiemann's transfer."""

import logging
from collections.abc import Iterator
from dataclasses import replace

import mne
import numpy as np
from public_data import people_of
from pyriemann.estimation import Covariances, XdawnCovariances
from pyriemann.tangentspace import TangentSpace
from pyriemann.transfer import TLCenter, encode_domains
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import roc_auc_score
from tables import show

from psybci.calibration.evaluation import evaluate_model
from psybci.calibration.lab_model import pool, train_from
from psybci.calibration.registry import find_family
from psybci.calibration.training import train
from psybci.core.progress import silent
from psybci.core.recording import Recording
from psybci.errors import PsybciError
from psybci.storage.recordings import guess_decoder_settings

SETS = {
    "P300, AUC": (("p300-guger", "p300-guger-more"), ("target", "nontarget"), (0, 0.8)),
    "Errors, AUC": (("errp-inria",), ("error", "correct"), (0, 0.6)),
    "Imagery, accuracy": (("imagery-people",), (), (0.5, 3.5)),
}


def first_part(recording: Recording, share: float) -> Recording:
    markers = recording.markers[: round(share * len(recording.markers))]
    return replace(recording, markers=markers)


def peer(people: list[list[Recording]], classes: tuple, window: tuple) -> Iterator[float]:
    """Covariances, recentred for each person without labels, then the tangent space."""
    band, cut = (0.5, 16) if classes else (8, 30), []
    for runs in people:
        X, y = [], []
        for run in runs:
            data = mne.filter.filter_data(1e6 * run.data, run.sfreq, *band, verbose="error")
            first, last = (round(each * run.sfreq) for each in window)
            for marker in run.markers:
                name, at = marker.data["trial_type"], round(marker.time * run.sfreq)
                if (name in classes if classes else name != "rest") and at + last <= data.shape[1]:
                    X.append(data[:, at + first : at + last : 4 if classes else 1])
                    y.append(name)
        cut.append((np.array(X), np.array(y) == (classes or sorted(y))[0]))
    X, y = (np.concatenate(each) for each in zip(*cut, strict=True))
    who = np.concatenate([np.full(len(labels), str(n)) for n, (_, labels) in enumerate(cut)])
    for person in map(str, range(len(cut))):
        others = who != person
        kind = XdawnCovariances(2, estimator="oas") if classes else Covariances("oas")
        covariances = kind.fit(X[others], y[others]).transform(X)
        centred = TLCenter(person).fit_transform(*encode_domains(covariances, 0 * y, who))
        features = TangentSpace().fit(centred[others]).transform(centred)
        model = LogisticRegression(max_iter=500).fit(features[others], y[others])
        scores = model.decision_function(features[~others])
        yield roc_auc_score(y[~others], scores) if classes else np.mean((scores > 0) == y[~others])


def one_person(own: list[Recording], others: list[Recording]) -> list[float]:
    """Trained on part of their first run, or on all of it, and scored on their other runs."""
    settings = guess_decoder_settings(own[0], None)
    lab, key = pool(others, settings.for_lab(), (), silent)[0], find_family(settings).measure
    found = [evaluate_model(lab, own)[key]]
    for part in (first_part(own[0], 0.4), own[0]):
        try:
            models = train([part], settings), train_from(lab, [part], settings)
            found += [evaluate_model(model, own[1:])[key] for model in models]
        except PsybciError:
            found += [np.nan] * 2
    return found


def next_day() -> None:
    runs, rows = people_of("p300-days")[0], []
    days = [[run for run in runs if f"ses-{day}" in run.name] for day in (1, 2, 3)]
    settings = guess_decoder_settings(runs[0], None)
    for number in (1, 2):
        old, (first, *rest) = train(days[number - 1], settings), days[number]
        check = replace(first, markers=tuple(m for m in first.markers if m.time < 55))
        new = train_from(old, [check], settings)
        areas = (evaluate_model(m, rest)["auc"] for m in (old, train([check], settings), new))
        rows.append([number + 1, new.diagnostics.start.outcome, *(f"{a:.3f}" for a in areas)])
    show(["Day", "The check", "The day before's model", "The check alone", "Topped up"], rows)


def main() -> None:
    logging.disable(logging.WARNING)
    rows = []
    for title, (names, classes, window) in SETS.items():
        people = people_of(*names)
        if "error" in classes:
            errors = [
                sum(m.data["trial_type"] == "error" for r in p for m in r.markers) for p in people
            ]
            people = [runs for runs, n in zip(people, errors, strict=True) if n >= 25]
        ours = [one_person(p, [r for q in people if q is not p for r in q]) for p in people]
        means = np.mean([*peer(people, classes, window)]), *np.nanmean(ours, axis=0)
        rows.append([title, len(people), *(f"{mean:.3f}" for mean in means)])
    own = [f"{n}{lab}" for n in ("40% of a run", "A run") for lab in ("", ", from the lab's")]
    show(["Set", "People", "pyRiemann (peer)", "Lab model", *own], rows)
    next_day()


if __name__ == "__main__":
    main()
