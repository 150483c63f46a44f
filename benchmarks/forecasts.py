"""Participants resampled from some of a person's runs, against the truth of their other runs."""

import logging
from dataclasses import replace

import numpy as np
from public_data import people_of
from tables import show

from psybci.analysis.score import compute_binomial_interval
from psybci.calibration.evaluation import evaluate_model
from psybci.calibration.training import train
from psybci.core.recording import Recording
from psybci.errors import PsybciError
from psybci.sessions.resampling import fit_likeness, record_likeness
from psybci.storage.recordings import guess_decoder_settings

SETS = {
    "p300-guger": "erp",
    "p300-guger-more": "erp",
    "p300-wadsworth": "erp",
    "errp-inria": "errp",
    "ssvep-exo": "ssvep",
    "cvep-thielen": "cvep",
    "imagery-people": "imagery",
}
WINDOWS = {"ssvep": (2.0, 4.0), "cvep": (0.0, 1.05)}


def shuffled(run: Recording) -> Recording:
    order = np.random.default_rng(0).permutation(len(run.markers))
    pairs = zip(run.markers, order, strict=True)
    return replace(run, markers=tuple(replace(m, data=run.markers[n].data) for m, n in pairs))


def forecast(known: list[Recording], later: list[Recording], kind: str) -> list[dict]:
    """Both decoders train on the events of the known runs, and are scored on those of the later."""
    usual = guess_decoder_settings(known[0], None)
    settings = usual.model_copy(update={"window": WINDOWS.get(kind, usual.window)})
    like = fit_likeness(known, kind, usual)
    copies = [
        [record_likeness(like.take_half(phase), run, (9, n)) for n, run in enumerate(runs)]
        for phase, runs in (("calibration", known), ("online", later))
    ]
    return [evaluate_model(train(a, settings), b) for a, b in (copies, (known, later))]


def main() -> None:
    logging.disable(logging.WARNING)
    rows = []
    for name, kind in SETS.items():
        key, pairs, n_hit = "auc" if kind.startswith("er") else "accuracy", [], 0
        for runs in people_of(name):
            n_known = (len(runs) + 1) // 2
            try:
                ours, truth = forecast(runs[:n_known], runs[n_known:], kind)
            except PsybciError:
                pairs.append("too few trials")
                continue
            n = truth["n_trials"]
            ends = (
                compute_binomial_interval(round(truth[key] * n), n)
                if key == "accuracy"
                else truth[key] + np.array([-0.05, 0.05])
            )
            n_hit += (hit := ends[0] <= ours[key] <= ends[1])
            pairs.append(f"{ours[key]:.2f}/{truth[key]:.2f}{'' if hit else ' (miss)'}")
        runs = people_of(name)[0]
        size = fit_likeness(
            [*map(shuffled, runs[:2])], kind, guess_decoder_settings(runs[0], None)
        ).size
        rows.append([name, key, f"{n_hit} of {len(pairs)}", ", ".join(pairs), f"{size:.2f}"])
    show(["Set", "Measure", "Hits", "Forecast/truth, by person", "Size if shuffled"], rows)


if __name__ == "__main__":
    main()
