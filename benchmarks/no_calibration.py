"""P300 spelling with no calibration on public recordings, and the minutes that it saves."""

import logging
import tempfile
from itertools import groupby

import numpy as np
from public_data import leave_one_run_out
from tables import show
from visits import plan_of

from psybci.calibration.evaluation import evaluate_unsupervised
from psybci.calibration.training import train
from psybci.calibration.trials import cut_trials
from psybci.core.progress import silent
from psybci.core.recording import Recording
from psybci.decoding.artefacts import usable
from psybci.decoding.erp.self_taught import FlashLearner
from psybci.paradigms.p300.decoder_settings import ErpSettings
from psybci.sessions.running import perform_run

N_CHARACTERS, N_PEOPLE, N_REPETITIONS = 10, 4, 3
TEXT = "HELLO WORLD AGAIN"


def still_learning(training: Recording, tests: list[Recording]) -> np.ndarray:
    """Right selections of the default model, of the self-taught kind left alone, and learning on.

    Each three repetitions count as a selection, so that there are errors to be saved.
    """
    default, own = (
        train([training], ErpSettings(name=n, rate=20)) for n in ("ensemble", "self-taught")
    )
    trials = cut_trials(tests, own.ch_names, own.epoching, own.classes, silent)
    keys = sorted({key for marker in trials.markers for key in marker.data["symbols"]})
    learner, right = FlashLearner(own.estimator, own.artifact_handler), []
    for whole in trials.selections():
        for rows in np.array_split(whole[usable(trials.epochs[whole])], 15 // N_REPETITIONS):
            epochs = trials.epochs[rows]
            members = np.array([np.isin(keys, trials.markers[row].data["symbols"]) for row in rows])
            scores = [model.score(epochs) @ members for model in (default, own)]
            scores.append(learner.ratios(epochs, members))
            right.append(
                [keys[s.argmax()] == trials.markers[rows[0]].data["target"] for s in scores]
            )
            learner.partial_fit(epochs, members)
    return np.array(right)


def minutes(protocol: str, person: int, calibrate: bool) -> float:
    """From the first instructions to the tenth correct character."""
    with tempfile.TemporaryDirectory() as out:
        given = ("idle_s=0", "max_selections=60")
        plan = plan_of(protocol, person, out, *given, text=TEXT, no_calibration=not calibrate)
        seconds = 0.0
        if calibrate:
            run = perform_run(plan)
            plan, seconds = (
                plan.online(train([run.recording()], plan.protocol.decoder)),
                run.flip_times[-1],
            )
        typed = perform_run(plan).named("feedback")
        done = next((m.time for m in typed if m.data["n_correct"] >= N_CHARACTERS), np.inf)
        return (seconds + done) / 60


def main() -> None:
    logging.disable(logging.WARNING)
    rows, compared = [], []
    for name in ("p300-guger", "p300-wadsworth"):
        tests = (test for _, test in leave_one_run_out(name))
        people = [[*runs] for _, runs in groupby(tests, lambda run: run.origin.subject)]
        found = [evaluate_unsupervised(runs, ErpSettings())[1] for runs in people]
        right, made = ([each[key] for each in found] for key in ("n_correct", "n_selections"))
        rows.append([name, f"{sum(right)} of {sum(made)}", ", ".join(map(str, right))])
        compared += [still_learning(runs[0], runs[1:3]) for runs in people]
    show(["No calibration", "Right as typed", "By person"], rows)
    right = np.vstack(compared)
    show(
        ["Calibrated on one run", "The default", "Self-taught, left alone", "Learning on"],
        [[f"Right of {len(right)}, at {N_REPETITIONS} repetitions", *right.sum(axis=0)]],
    )

    def taken(protocol: str, calibrate: bool) -> str:
        each = [minutes(protocol, person, calibrate) for person in range(N_PEOPLE)]
        return f"{np.median(each):.1f} ({min(each):.1f} to {max(each):.1f})"

    show(
        [
            f"Simulated: minutes to {N_CHARACTERS} right characters, median and range of "
            f"{N_PEOPLE} people",
            "Calibrated",
            "No calibration",
        ],
        (
            [name, taken(name, True), taken(name, False)]
            for name in ("p300-rowcol", "p300-fast", "cvep-speller")
        ),
    )


if __name__ == "__main__":
    main()
