"""`psybci paper` beside R and plain MNE, with shuffled labels, and on a large study."""

import io
import logging
import resource
import runpy
import shutil
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import mne
import numpy as np
import pandas as pd
from public_data import DATA, people_of
from tables import show

from psybci import api
from psybci.calibration.responses.base import Averages, Cell
from psybci.paradigms.p300.group_response import EvokedResponse
from psybci.studies.paper.cleaning import clean_recording
from psybci.studies.paper.clusters import find_clusters
from psybci.studies.paper.eeg import Eeg
from psybci.studies.paper.mixed_model import compute_f_tests
from psybci.studies.paper.recipes import EegAnalysis

N_SHUFFLES, N_STUDIES, N_PEOPLE = 200, 120, 200
# The numbers of groups, conditions and visits.
SHAPES = ((2, 1, 3), (2, 2, 3), (1, 2, 4), (3, 1, 2), (1, 3, 1), (2, 2, 2))
LMER = """
suppressMessages(library(lmerTest))
rows <- read.csv(file("stdin"), colClasses = c(visit = "character"))
cat("study,effect,F,df_error,p_value\\n")
for (own in split(rows, rows$study)) {
  factors <- Filter(function(f) length(unique(own[[f]])) > 1, c("condition", "group", "visit"))
  within <- intersect(c("condition", "visit"), factors)
  people <- c("subject", if (length(within) > 1) paste0("subject:", within))
  terms <- c(paste(factors, collapse = "*"), paste0("(1|", people, ")"))
  table <- anova(suppressMessages(lmer(reformulate(terms, "y"), own)))
  found <- cbind(own$study[1], rownames(table), table[c("F value", "DenDF", "Pr(>F)")])
  write.table(found, sep = ",", row.names = FALSE, col.names = FALSE)
}
"""


def draw_study(number: int, rng: np.random.Generator) -> pd.DataFrame:
    n_groups, n_conditions, n_visits = SHAPES[number % len(SHAPES)]
    spreads, rows = rng.choice([0, 0.3, 1, 3], 3), []
    for group in range(n_groups):
        for person in range(rng.integers(4, 10)):
            own, by_condition, by_visit = rng.normal(0, spreads[:, None], (3, 4))
            # The first two miss nothing, so that no cell is empty.
            came = (rng.random(n_visits) > 0.25) | (person < 2) | (n_visits == 1)
            for visit, condition in np.ndindex(n_visits, n_conditions):
                y = own[0] + by_condition[condition] + by_visit[visit] + 0.4 * group * visit
                if came[visit]:
                    place = {"subject": f"{group}-{person}", "group": f"g{group}", "visit": visit}
                    rows.append(place | {"condition": f"c{condition}", "y": y + rng.normal()})
    return pd.DataFrame(rows).assign(study=number)


def compare_with_lmertest() -> list[str]:
    if not shutil.which("Rscript"):
        raise SystemExit("This needs R with lmerTest, such as Debian's r-cran-lmertest.")
    rng = np.random.default_rng(0)
    studies = [draw_study(number, rng) for number in range(N_STUDIES)]
    table = pd.concat(studies).to_csv(index=False)
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "lmer.R").write_text(LMER)
        command = ["Rscript", Path(folder, "lmer.R")]
        done = subprocess.run(command, input=table, capture_output=True, text=True, check=True)
    ours = pd.DataFrame(
        row | {"study": number, "effect": row["effect"].replace(" × ", ":")}
        for number, study in enumerate(studies)
        for row in compute_f_tests(study)
    )
    both = ours.merge(pd.read_csv(io.StringIO(done.stdout)), "outer", ["study", "effect"])
    gaps = [
        np.abs(both[f"{key}_x"] - both[f"{key}_y"]).to_numpy() for key in ("df_error", "p_value")
    ]
    return [
        f"Largest difference from lmerTest, in {len(both)} F tests of {N_STUDIES} studies",
        f"{gaps[0].max():.1g} in df, {gaps[1].max():.1g} in p",
    ]


def compare_with_plain_mne(name: str) -> list[list[str]]:
    plain = runpy.run_path(str(Path(__file__).parents[1] / "tests" / "plain_mne.py"))
    with tempfile.TemporaryDirectory() as folder:
        strongest = api.paper(DATA / name, folder)["clusters"][0]
        ours = pd.read_csv(Path(folder, "tables", "eeg_measures.csv"), dtype={"subject": str})
    both = plain["measure"](DATA / name).merge(ours, "left", ["subject", "class", "window", "site"])
    gap = np.abs(both.mean_x - both.mean_y).to_numpy().max()
    span = f"{strongest['tmin']:.2f} to {strongest['tmax']:.2f} s"
    return [
        [
            f"Largest difference from plain MNE, in {len(both)} values of `{name}`",
            f"{gap:.1g} {ours.unit[0]}",
        ],
        [
            f"Strongest cluster in {strongest['contrast']}",
            f"{span}, p = {strongest['p_value']:.3f}",
        ],
    ]


def count_shuffles_with_a_cluster() -> list[str]:
    rng, response, classes = np.random.default_rng(0), EvokedResponse(), ["target", "nontarget"]
    runs = [run for (run,) in people_of("p300-numbers")]
    recipe = response.suggest_recipe([], [classes], runs[0].ch_names)
    recipe = replace(recipe, ch_names=runs[0].ch_names, sfreq=runs[0].sfreq)
    people = [
        clean_recording(run, response.find_trials(run, None, []), classes, response, recipe).epochs
        for run in runs
    ]
    n_found = 0
    for _ in range(N_SHUFFLES):
        cell = Cell("", "numbers", classes, {1: "1"})
        for number, epochs in enumerate(people):
            epochs.events[:, 2] = rng.permutation(epochs.events[:, 2])
            by_class = response.average(epochs, recipe)
            cell.visits.append(Averages(by_class, {}, str(number), 1))
        rows, _ = find_clusters([Eeg(EegAnalysis(response, recipe, [], []), [cell])])
        n_found += any(row["p_value"] < 0.05 for row in rows)
    return [
        f"Shuffles of `p300-numbers` with a cluster at p < 0.05, of {N_SHUFFLES}",
        f"{n_found / N_SHUFFLES:.1%}",
    ]


def time_large_study() -> list[str]:
    """Each person has two visits of a minute at 256 Hz, with a stimulus every half second."""
    rng, names = np.random.default_rng(0), mne.channels.make_standard_montage("biosemi64").ch_names
    onsets, info = np.arange(2, 58, 0.5), mne.create_info(names, 256, "eeg")
    with tempfile.TemporaryDirectory() as folder:
        for number, visit in np.ndindex(N_PEOPLE, 2):
            raw = mne.io.RawArray(rng.normal(0, 1e-5, (len(names), 60 * 256)), info)
            classes = np.where(rng.permutation(len(onsets)) % 5, "nontarget", "target")
            raw.set_annotations(mne.Annotations(onsets, 0, classes))
            raw.save(Path(folder, f"sub-{number}_ses-{visit}_eeg.fif"))
        start = time.perf_counter()
        command = [sys.executable, "-m", "psybci", "paper", folder, "-o", Path(folder, "paper")]
        subprocess.run(command, capture_output=True, check=True)
    seconds, peak = time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN)
    return [
        f"{N_PEOPLE} people, 64 channels, two visits of a minute",
        f"{seconds:.0f} s, {peak.ru_maxrss / 1e6:.2f} GB",
    ]


def main() -> None:
    logging.disable(logging.WARNING)
    mne.set_log_level("error")
    large = time_large_study()
    names = ("errp-inria", "imagery-people", "p300-numbers")
    sets = [row for name in names for row in compare_with_plain_mne(name)]
    rows = [compare_with_lmertest(), *sets, count_shuffles_with_a_cluster(), large]
    show(["Check", "Result"], rows)


if __name__ == "__main__":
    main()
