"""The time of one 40-key decision, beside meegkit's ensemble TRCA on the same simulated epochs."""

import tempfile
import time
from collections.abc import Callable

import numpy as np
from meegkit.trca import TRCA
from tables import show
from threadpoolctl import threadpool_limits

from psybci.calibration.model import Model
from psybci.calibration.training import train
from psybci.calibration.trials import cut_trials
from psybci.core.options import RunOptions
from psybci.core.progress import silent
from psybci.sessions.plan import make_plan
from psybci.sessions.running import perform_run

BANK = [[(low, 90), (low - 2, 100)] for low in (8, 16, 24, 32, 40)]


def deciding(model: Model) -> Callable[[np.ndarray], int]:
    return lambda epoch: model.score(epoch[None]).argmax()


def main() -> None:
    with tempfile.TemporaryDirectory() as out:
        plans = [
            make_plan(
                "chen2015",
                RunOptions(subject="bench", source="sim", out=out, display="none", seed=seed),
            )
            for seed in (0, 1)
        ]
        calibration, later = (perform_run(plan).recording() for plan in plans)
    settings = plans[0].protocol.decoder
    models = {
        name: train([calibration], settings.model_copy(update={"name": name}))
        for name in ("blend", "trca", "tdca", "fbcca")
    }
    model = models["blend"]
    known, new = (
        cut_trials([run], model.ch_names, model.epoching, model.classes, silent)
        for run in (calibration, later)
    )
    peer = TRCA(model.sfreq, BANK, ensemble=True).fit(1e6 * known.epochs.T, known.labels)
    ways = {"meegkit TRCA (peer)": lambda epoch: peer.predict(1e6 * epoch.T[..., None])[0]}
    ways |= {name: deciding(model) for name, model in models.items()}
    seconds: dict[str, list[float]] = {name: [] for name in ways}
    right = dict.fromkeys(ways, 0)
    with threadpool_limits(1):
        for epoch, label in zip(new.epochs, new.labels, strict=True):
            for name, decide in ways.items():
                start = time.perf_counter()
                right[name] += decide(epoch) == label
                seconds[name].append(time.perf_counter() - start)
    show(
        [
            f"SSVEP: 40 keys, 5 sub-bands, {len(new.labels)} simulated epochs",
            "Median ms",
            "p99",
            "Right",
        ],
        (
            [
                name,
                *(f"{1e3 * s:.2f}" for s in np.quantile(times, [0.5, 0.99])),
                f"{right[name] / len(times):.1%}",
            ]
            for name, times in seconds.items()
        ),
    )


if __name__ == "__main__":
    main()
