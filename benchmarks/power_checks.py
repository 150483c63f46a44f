"""`psybci power` against whole rehearsals of one design, with simulated participants."""

import logging
import tempfile
import time
from pathlib import Path

import joblib
import numpy as np
from scipy import stats
from tables import show

from psybci import api
from psybci.acquisition.simulator.settings import Traits
from psybci.core.options import RunOptions
from psybci.studies.paper.measures import empirical_logit
from psybci.studies.power.rehearsals import rehearse_once

SETTINGS = {
    "calibration.text": "BRAIN",
    "calibration.repetitions": 5,
    "online.text": "HELLO WORLD",
    "online.repetitions": 2,
    "online.correct_errors": False,
}
FACTOR, N_PEOPLE, COUNTS = 1.25, 40, (6, 12, 24)


def difference(number: int) -> float:
    """One person's log odds with the larger response, less those with the usual one."""
    size = (
        np.random.default_rng(number).lognormal(0, 0.3)
        / Traits.named(f"{number + 1:02}", "typical").gain
    )
    options, odds = RunOptions(settings=SETTINGS, display="none"), []
    for own, factor in ((number, FACTOR), (number + 1000, 1)):
        score = rehearse_once("p300-rowcol", options, own, size * factor)
        odds.append(empirical_logit(score["n_correct"], score["n_selections"]))
    return odds[0] - odds[1]


def main() -> None:
    logging.disable(logging.WARNING)
    with tempfile.TemporaryDirectory() as folder:
        conditions = "".join(f'[conditions.{name}]\nprotocol = "p300-rowcol"\n' for name in "ab")
        (design := Path(folder, "two.toml")).write_text(f"participants = 12\n{conditions}")
        start = time.perf_counter()
        curve = api.power(design, folder, plant={"a": FACTOR}, settings=SETTINGS)["curve"]
        seconds = time.perf_counter() - start
    pool = joblib.Parallel(-1)(map(joblib.delayed(difference), range(N_PEOPLE)))
    rows, rng = [], np.random.default_rng(0)
    for row in (row for row in curve if row["participants"] in COUNTS):
        studies = rng.choice(pool, (4000, row["participants"]))
        whole = np.mean(stats.ttest_1samp(studies, 0, axis=1).pvalue < 0.05)
        ours = "{power:.0%} ({ci95_low:.0%} to {ci95_high:.0%})".format_map(row)
        rows.append([row["participants"], ours, f"{whole:.0%}"])
    show(
        [
            "People",
            f"`psybci power`, in {seconds:.0f} s",
            f"Drawn from {N_PEOPLE} rehearsed people",
        ],
        rows,
    )


if __name__ == "__main__":
    main()
