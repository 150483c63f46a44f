"""Leave-one-run-out decoding of public SSVEP recordings, beside meegkit's ensemble TRCA."""

from collections import defaultdict

import numpy as np
from meegkit.trca import TRCA
from public_data import leave_one_run_out
from tables import plot, show, show_by_set

from psybci.calibration.evaluation import evaluate_model
from psybci.calibration.training import train
from psybci.calibration.trials import cut_trials
from psybci.core.progress import silent
from psybci.decoding.ssvep import DECODERS
from psybci.paradigms.ssvep.decoder_settings import SsvepSettings

WINDOWS = {"ssvep-exo": (2.0, 4.0), "ssvep-openvep": (0.14, 1.14)}
MORE = {
    ("idle", "auc"): "AUC of keys against rest",
    ("idle", "rest_called_idle"): "Share of rest called idle",
    ("idle", "keys_called_idle"): "Share of keys called idle",
    ("stopping", "selected"): "Stopping at 99%: share of trials that select",
    ("stopping", "accuracy"): "Stopping: share of those right",
    ("stopping", "seconds"): "Stopping: seconds to select",
    ("stopping", "false_activations_per_min"): "Stopping: false selections a minute of rest",
}
BANK = [[(low, 90), (low - 2, 100)] for low in (6, 14, 22)]


def main() -> None:
    accuracy, more = {}, defaultdict(lambda: dict.fromkeys(WINDOWS, ""))
    for name, window in WINDOWS.items():
        results, peer = defaultdict(list), []
        for training, test in leave_one_run_out(name):
            for decoder in DECODERS:
                model = train(training, SsvepSettings(name=decoder, window=window))
                results[decoder].append(evaluate_model(model, [test]))
            # The peer gets the very same epochs.
            known, new = (
                cut_trials(runs, model.ch_names, model.epoching, model.classes, silent)
                for runs in (training, [test])
            )
            trca = TRCA(model.sfreq, BANK, ensemble=True).fit(1e6 * known.epochs.T, known.labels)
            peer.append(np.mean(trca.predict(1e6 * new.epochs.T) == new.labels))
        # Every run of a set has as many trials, so means over runs are pooled figures.
        accuracy[name] = {
            key: np.mean([fold["accuracy"] for fold in folds]) for key, folds in results.items()
        }
        accuracy[name]["meegkit TRCA (peer)"] = np.mean(peer)
        for (part, key), words in MORE.items():
            values = (fold.get(part, {}).get(key) for fold in results["blend"])
            if given := [value for value in values if value is not None]:
                more[words][name] = f"{np.mean(given):.2f}"
    show_by_set("Decoder", accuracy, ".1%")
    plot("ssvep", "Accuracy", accuracy, (0, 1))
    show(
        ["The default, as a mean over runs", *WINDOWS],
        ([words, *cells.values()] for words, cells in more.items()),
    )


if __name__ == "__main__":
    main()
