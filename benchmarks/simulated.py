"""Every built-in protocol in virtual time: one calibration and one online run for each person."""

import logging
import tempfile

import joblib
from tables import show
from visits import calibrated, plan_of

from psybci import api
from psybci.analysis.scoring import score_runs
from psybci.decoding.statistics import ALPHA
from psybci.sessions.running import perform_run
from psybci.storage.protocols import list_built_in_protocols

SOURCES = ("sim:strong", "sim:typical", "sim:none")
# The first two have no online run, and in the others the participant types freely, with no target.
UNSCORED = {"parra2008-search", "poulos1999", "cvep-talk", "p300-talk"}


def outcome(protocol: str, source: str) -> str:
    logging.disable(logging.WARNING)
    with tempfile.TemporaryDirectory() as out:
        run = perform_run(calibrated(plan_of(protocol, 0, out, source=source)))
        score = score_runs([run]).to_json()
        if source == SOURCES[0] and not api.replay(run.folder)["identical"]:
            raise SystemExit(f"The replay of {protocol} differs from its run.")
    if score.get("effect") is not None:
        words = f"effect {score['effect']:.2f}"
    elif score["n_selections"]:
        words = f"{score['n_correct']} of {score['n_selections']}, chance {score['chance']:.0%}"
    else:
        return "nothing selected"
    return f"**{words}**" if score["p_value"] < ALPHA else words


def main() -> None:
    names = [name for name in list_built_in_protocols() if name not in UNSCORED]
    found = iter(
        joblib.Parallel(-1)(
            joblib.delayed(outcome)(name, source) for name in names for source in SOURCES
        )
    )
    show(["Protocol", *SOURCES], ([name, *(next(found) for _ in SOURCES)] for name in names))


if __name__ == "__main__":
    main()
