"""One decision among 40 codes, beside pyntbci's, and the learning that follows a decision."""

import tempfile
import timeit
from collections.abc import Callable

import numpy as np
from pyntbci.classifiers import rCCA
from tables import show
from threadpoolctl import threadpool_limits
from visits import calibrated, plan_of

from psybci.decoding.cvep.reconvolution import CodeLearner
from psybci.paradigms.cvep.model import make_designs
from psybci.paradigms.cvep.training import make_learning_model

SECONDS = 2.1


def seconds(call: Callable[[], object], n_calls: int) -> list[float]:
    return timeit.repeat(call, number=1, repeat=n_calls)


def main() -> None:
    with tempfile.TemporaryDirectory() as out:
        plan = calibrated(plan_of("cvep-speller", 0, out, "simulator.sfreq=240"))
    model, rng = plan.model, np.random.default_rng(0)
    estimator, epochs = model.estimator, 1e-5 * rng.standard_normal((40, 8, round(SECONDS * 240)))
    # As online: made once for the longest trial, and used at every length.
    longest = round(model.checkpoints[-1].seconds * 240)
    templates = estimator.templates(make_designs(estimator.design, model.codes, longest))
    stimulus = np.repeat([[*map(int, code.bits)] for code in model.codes], 4, axis=1)
    peer = rCCA(stimulus, 240, "duration", encoding_length=0.3).fit(epochs, np.arange(40))
    keys = dict(zip(model.classes, model.codes, strict=True))
    blank = make_learning_model(plan.protocol.decoder, keys, model.ch_names, 240).estimator
    learner, halved = CodeLearner(blank), epochs[..., ::2]
    designs = make_designs(blank.design, model.codes, halved.shape[2])
    grams, trials = learner.grams(designs, halved.shape[2]), iter(halved)
    learning = seconds(lambda: learner.partial_fit(next(trials), designs), 40)
    calls = {
        "psybci, calibrated": lambda: estimator.key_scores(model.clean(epochs[:1])[0], templates),
        "psybci, no calibration": lambda: learner.ratios(halved[0], designs, grams),
        "pyntbci rCCA (peer)": lambda: peer.predict(epochs[:1]),
    }
    # In turns, since the machine's speed drifts by more than the two differ.
    turns = [[seconds(call, 20) for call in calls.values()] for _ in range(100)]
    costs = dict(zip(calls, np.median(turns, axis=(0, 2)), strict=True))
    costs["psybci's learning, between trials"] = np.median(learning)
    show(
        [f"c-VEP: 40 keys, 8 channels, {SECONDS} s", "Median ms"],
        ([name, f"{1e3 * cost:.3f}"] for name, cost in costs.items()),
    )


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
