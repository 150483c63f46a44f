import json
import re
import runpy
import shutil
import warnings
from dataclasses import replace
from itertools import combinations, groupby
from pathlib import Path

import matplotlib
import mne
import numpy as np
import pandas as pd
import plain_mne
import pytest
from planted_study import read_methods, read_table
from scipy import stats
from small_study import GROUPS, Study, two_conditions
from support import charts_drawn, psybci_json, session

from psybci import api
from psybci.calibration.responses.base import Averages, Cell, Recipe
from psybci.core.channels import make_info
from psybci.core.settings import PAPER_SECTIONS, flatten_sections
from psybci.errors import PsybciError
from psybci.paradigms.imagery.group_response import RhythmResponse
from psybci.paradigms.p300.group_response import EvokedResponse
from psybci.storage.dataset import Dataset
from psybci.storage.protocols import StoredProtocol
from psybci.storage.run import Run
from psybci.studies.design import find_design_file
from psybci.studies.paper.clusters import find_clusters
from psybci.studies.paper.cohort import split_by_design
from psybci.studies.paper.eeg import Eeg
from psybci.studies.paper.methods import StoredSettings
from psybci.studies.paper.recipes import EegAnalysis

PLAN = (
    '[analysis]\nprimary = "accuracy"\ncontrasts = ["b - a", "group x condition"]\n'
    'sites = ["pz"]\nwindows = { P300 = [0.3, 0.45] }\n'
)


def check_script(found, tmp_path, monkeypatch):
    """The script for the lab draws the first grand average."""
    monkeypatch.chdir(tmp_path)
    matplotlib.use("agg")
    script = runpy.run_path(found["script"])
    first, table = script["CLASSES"][0], read_table(found, "grand_averages")
    table = table[table.groupby(["group", "condition"], sort=False, dropna=False).ngroup() == 0]
    wave = table[(table["class"] == first) & (table.site == script["SITES"][0])]["mean"]
    np.testing.assert_allclose(wave, np.mean(script["people"][first], axis=0)[0], atol=1e-5)


def conduct_study(folder):
    given = {
        "participants": 7,
        "groups": "\n".join((*GROUPS, PLAN)),
        "conditions": two_conditions(),
    }
    study = Study(folder, **given)
    text = study.design.read_text().replace('"abc"', '"abcdef"')
    sizes = "[set]\nscreen.distance_cm = 60\nscreen.height_cm = 30"
    study.design.write_text(text.replace("[set]", sizes))
    for number in range(1, 8):
        study.visit(f"0{number}")
    api.participant("07", out=study.out, consent="withdrawn", reason="asked")
    return study


@pytest.fixture(scope="module")
def study(build_once):
    """Six people and one who has withdrawn, in two groups and two conditions, at 60 cm."""
    return build_once("paper-study", conduct_study)


@pytest.fixture(scope="module")
def paper(build_once, study):
    with charts_drawn():
        return build_once("paper", lambda out: psybci_json("paper", study.out, "-o", out))


@pytest.mark.parametrize("sizes", [(6,), (7,), (4, 4), (6, 4), (7, 7)])
def test_a_cluster_test_warns_just_when_no_effect_could_be_significant(sizes):
    rng, info, cells = np.random.default_rng(0), make_info(["Cz", "Pz"], 10), []
    for group, size in enumerate(sizes):
        cells.append(Cell(f"g{group}", "speller", list("abc"), {1: "1"}))
        for person in range(size):
            means = {name: 100 * (group + 1) * n for n, name in enumerate("abc")}
            waves = {c: mne.EvokedArray(rng.normal(m, size=(2, 6)), info) for c, m in means.items()}
            cells[-1].visits.append(Averages(waves, {}, f"{group}{person}", 1))
    recipe = Recipe((0, 0), (0, 0.5), 150, ("Pz",))
    rows, warnings = find_clusters([Eeg(EegAnalysis(EvokedResponse(), recipe, [], []), cells)])
    weak = "".join(text for text in warnings if text.startswith("Too few people"))
    assert rows
    for row in rows:
        assert (row["p_value"] >= 0.05) == (row["contrast"] in weak)


def test_a_cluster_between_groups_has_the_p_of_every_split_two_sided():
    rng, info = np.random.default_rng(3), make_info(["Cz"], 10)
    values = rng.normal(size=(10, 12))
    values[:5, 3:6] -= 1.6
    cells = [Cell(group, "c", ["a", "b"], {1: "1"}) for group in "xy"]
    for person, own in enumerate(values):
        waves = {"a": mne.EvokedArray(own[None], info), "b": mne.EvokedArray(0 * own[None], info)}
        cells[person // 5].visits.append(Averages(waves, {}, str(person), 1))
    analysis = EegAnalysis(EvokedResponse(), Recipe((0, 0), (0, 1), 150, ("Cz",)), [], [])
    (row,), _ = find_clusters([Eeg(analysis, cells)])

    def find_largest(chosen):
        t = stats.ttest_ind(values[list(chosen)], np.delete(values, chosen, axis=0)).statistic
        signs = np.sign(t) * (abs(t) > stats.t.ppf(0.975, 8))
        runs = groupby(zip(signs, t, strict=True), key=lambda pair: pair[0])
        return max(abs(sign * sum(each for _, each in run)) for sign, run in runs)

    largest = np.array([find_largest(chosen) for chosen in combinations(range(10), 5)])
    assert row["sum_of_t"] == pytest.approx(-largest[0])
    assert row["p_value"] == pytest.approx(np.mean(largest >= largest[0] - 1e-9), rel=0.25)


def test_a_design_with_an_unknown_contrast_is_refused(tmp_path):
    with pytest.raises(PsybciError, match="'b - a' is neither"):
        Study(tmp_path, groups=PLAN).plan()


@pytest.mark.slow
def test_a_study_gives_its_planned_tests_without_the_withdrawn(study, paper, tmp_path):
    planned = [r for r in paper["models"] + paper["contrasts"] if r["status"] == "planned"]
    assert [r.get("contrast") or r["effect"] for r in planned] == ["condition × group", "b − a"]
    assert set(read_table(paper, "selections").subject) == {f"0{n}" for n in range(1, 7)}
    assert set(read_table(paper, "eeg_measures").site) == {"Pz"}
    assert all("n = " in Path(f).read_text("utf-8") for f in paper["figures"] if f.endswith("svg"))
    (tmp_path / "later.toml").write_text(PLAN.replace("0.45", "0.5"))
    later = api.study(study.out, tmp_path, analysis=tmp_path / "later.toml", jobs=1)
    assert {row["status"] for row in later["models"]} == {"exploratory"}


@pytest.mark.slow
def test_study_is_paper_without_the_eeg(study, paper, tmp_path):
    found = api.study(study.out, tmp_path, jobs=1)
    for ours, theirs in (("comparisons", "contrasts"), ("models", "models"), ("trends", "trends")):
        assert found[ours] == [row for row in paper[theirs] if "P300" not in row["measure"]]
    assert found["comparisons"] and found["models"]
    means = read_table(paper, "means")
    pd.testing.assert_frame_equal(
        read_table(found, "means"), means[~means.measure.str.contains("P300")]
    )
    titles = [{Path(path).name[10:] for path in each["figures"]} for each in (found, paper)]
    assert not any(str(study.out) in Path(path).read_text("utf-8") for path in found["tables"])
    assert titles[0] and titles[0] < titles[1]


@pytest.mark.slow
def test_a_shared_calibration_is_in_neither_conditions_eeg(paper, tmp_path, monkeypatch):
    check_script(paper, tmp_path, monkeypatch)
    trials = read_table(paper, "trials_kept").groupby("condition").n_trials.sum()
    # Six people spelt six letters, with one repetition of twelve flashes.
    assert trials.to_dict() == {"a": 6 * 6 * 12, "b": 6 * 6 * 12}


@pytest.mark.slow
def test_the_methods_tell_the_groups_the_screen_and_the_flow(paper):
    methods = read_methods(paper)
    # The display's height is 30 cm, and keys are 0.13 of that apart.
    angles = [np.degrees(2 * np.arctan(cm / 2 / 60)) for cm in (30, 0.13 * 30)]
    for words in (
        "6 participants were recorded, and 6 were analysed",
        "1 participant who withdrew",
        "at random",
        "balanced Latin square",
        "b used the calibration of a",
        "refresh rate of 30 Hz",
        "viewing distance of 60 cm",
        f"its height {angles[0]:.1f}°",
        f"from key to key down {angles[1]:.1f}°",
        "How tired are your eyes?",
        "`online.repetitions` = 1",
        "Selections: 36 of 36",
    ):
        assert words in methods
    assert re.search(r"`stimulus.look`: .* in plain: a and plain: b; colour in tinted", methods)


@pytest.mark.slow
def test_changing_any_one_setting_between_two_groups_changes_the_methods(study):
    (cohort,) = split_by_design(Dataset(study.out), None)
    runs, before = list(cohort.items), list(StoredSettings(cohort).list_differences())
    keys = flatten_sections(runs[0].manifest.protocol.model_dump(mode="json"))
    keys = [key for key in keys if not key.startswith(PAPER_SECTIONS) and key != "stimulus.look"]
    assert len(keys) > 100
    for key in keys:
        section, name = key.split(".")
        cohort.items = [run for run in runs if run.group == "plain"][:1]
        run = next(run for run in runs if run.group == "tinted")
        table = run.manifest.protocol.model_dump(mode="json")
        table[section][name] = "another value"
        protocol = StoredProtocol.model_construct(**table)
        changed = replace(run, manifest=run.manifest.model_copy(update={"protocol": protocol}))
        cohort.items.append(changed)
        cohort.facts[changed] = cohort.facts[run]
        # Pydantic warns of the value's type.
        with warnings.catch_warnings(action="ignore"):
            lines = list(StoredSettings(cohort).list_differences())
        assert len(lines) == len(before) + 1 and any(f"`{key}`" in line for line in lines)


@pytest.mark.slow
def test_a_run_with_dropped_frames_is_marked_or_left_out(study, tmp_path):
    out = shutil.copytree(study.out, tmp_path / "copy")
    run = sorted(out.glob("sub-01/*_online*"))[0]
    # At a higher rate than it had, every flip of the run comes late.
    manifest = json.loads((run / "manifest.json").read_text("utf-8"))
    manifest["rig"] |= {"refresh_hz": 60, "display": "window"}
    (run / "manifest.json").write_text(json.dumps(manifest), "utf-8")
    marked = api.study(out, jobs=1)
    assert len(read_table(marked, "runs")) == 12
    assert sum(run.name in text and "dropped" in text for text in marked["warnings"]) == 1
    assert "1 dropped over 1%" in read_methods(marked)
    (tmp_path / "plan.toml").write_text("[analysis]\nmax_dropped_frames = 0.05")
    without = api.study(out, analysis=tmp_path / "plan.toml", jobs=1)
    assert len(read_table(without, "runs")) == 11
    assert "Not analysed: 01 (It dropped" in read_methods(without)


@pytest.mark.slow
def test_fixed_and_adapting_decoders_can_be_told_from_the_methods(tmp_path, monkeypatch):
    text = find_design_file("training").read_text("utf-8").replace('before = ["rest"]', "")
    for old, new in (
        ("participants = 16", "participants = 2"),
        ("visits = 4", "visits = 2"),
        ("runs = 2", "runs = 1"),
    ):
        text = text.replace(old, new)
    text += "[set]\ncalibration.trials = 8\nonline.trials = 12\nscreen.refresh_hz = 30\n"
    text += "simulator.sfreq = 100\n"
    (tmp_path / "design.toml").write_text(text, "utf-8")
    psybci_json("visit", tmp_path / "design.toml", "--rehearse-all", "--out", tmp_path / "out")
    found = api.paper(tmp_path / "out", tmp_path / "paper")
    methods = read_methods(found)
    assert re.search(r"In fixed: bar \(n = 1\): The decoder was fixed", methods)
    assert re.search(r"In adapting: bar \(n = 1\): The decoder adapted .* every trial", methods)
    assert "2 visits" in methods and "carried to each later visit" in methods
    assert "fixation 3 s" in methods and "[AUTHOR: give the viewing distance" in methods
    # Online, the imagery begins at the cue, and the trial 1.25 s later with the feedback.
    recording = Run(next((tmp_path / "out").glob("sub-01/*_online*"))).recording()
    trials = RhythmResponse().find_trials(recording, None, [])
    assert [t.time for t in trials] == [m.time for m in recording.markers if m.name == "cue"]
    check_script(found, tmp_path, monkeypatch)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("protocol", "overrides", "measure", "least"),
    [
        ("neurofeedback", ["online.blocks=4"], "8-12 Hz (feedback − rest, dB)", 0.5),
        (
            "leuthardt2004-joystick",
            ["calibration.block_s=40", "online.block_s=20"],
            "80-160 Hz (r² with behaviour)",
            0.003,
        ),
    ],
)
def test_continuous_families_have_their_measures(protocol, overrides, measure, least, tmp_path):
    session(tmp_path / "out", protocol, *overrides, source="sim:strong")
    found = api.paper(tmp_path / "out", tmp_path / "paper")
    assert {row["measure"]: row["mean"] for row in found["means"]}[measure] > least
    assert any("spectra" in path for path in found["figures"])


def check_plain_mne_agrees(folder, found):
    expected = plain_mne.measure(folder)
    ours = read_table(found, "eeg_measures").merge(read_table(found, "trials_kept"))
    both = ours.merge(expected, "outer", ["subject", "class", "window", "site"])
    np.testing.assert_array_equal(both.n_kept_x, both.n_kept_y)
    np.testing.assert_allclose(both.mean_x, both.mean_y, atol=1e-5)
    assert {row["n"] for row in found["means"]} == {expected.subject.nunique()}


def test_real_eeg_has_the_values_of_plain_mne_and_its_cluster(data, tmp_path, monkeypatch):
    found = api.paper(data / "p300-numbers", tmp_path)
    check_plain_mne_agrees(data / "p300-numbers", found)
    strongest = found["clusters"][0]
    assert "target − nontarget" in strongest["contrast"] and strongest["p_value"] < 0.05
    assert "Pz" in strongest["channels"]
    check_script(found, tmp_path, monkeypatch)


@pytest.mark.parametrize(
    ("name", "files"), [("errp-inria", "sub-0[26]_*"), ("imagery-people", "sub-[02]2_run-[12]_*")]
)
def test_two_real_people_have_the_values_of_plain_mne(name, files, data, tmp_path, monkeypatch):
    """benchmarks/paper_checks.py compares the whole sets."""
    folder = tmp_path / name
    folder.mkdir()
    for path in (data / name).glob(files):
        shutil.copyfile(path, folder / path.name)
    found = api.paper(folder, tmp_path / "paper")
    check_plain_mne_agrees(folder, found)
    check_script(found, tmp_path, monkeypatch)


@pytest.mark.slow
def test_the_shared_cases(data, tmp_path):
    def run(name, **options):
        return api.paper(data.parent / "cases" / name / "study", tmp_path / name, **options)

    def at_pz(found):
        return read_table(found, "eeg_measures").query("site == 'Pz' and `class`.str.contains('−')")

    by_visit = at_pz(run("paper-session-order")).groupby(["visit", "session"])["mean"].mean()
    assert by_visit[1, "baseline"] < 3 < 5 < by_visit[2, "post"]
    assert at_pz(run("paper-missing-session")).query("subject == '03'").visit.tolist() == [2, 3]
    assert 4 < at_pz(run("paper-flat-trials")).query("subject == '02'")["mean"].item() < 5
    assert "Not analysed: 04 (Under 5 clean" in read_methods(run("paper-methods-count"))
    assert read_table(run("paper-same-eeg-twice"), "trials_kept").n_trials.sum() == 3 * 30
    assert "Not analysed: 01 (It lacks most" in read_methods(run("paper-one-odd-cap"))
    with pytest.raises(PsybciError, match=r"'frequnet'.*'frequent'"):
        run("paper-unknown-class", classes="rare,frequnet")
    assert any("--channels" in text for text in run("paper-channels-advice")["warnings"])
    chosen = run("paper-channels-advice", channels="Fz,Cz,Pz,Oz,P3")
    assert "same 5 channels" in read_methods(chosen) and "--channels" not in str(chosen["warnings"])


@pytest.mark.slow
def test_key_presses_have_their_negative_potential(tmp_path):
    session(
        tmp_path / "out",
        "mason2000",
        "calibration.block_s=90",
        "online.block_s=20",
        source="sim:strong",
    )
    found = api.paper(tmp_path / "out", tmp_path / "paper")
    (row,) = (row for row in found["means"] if row["measure"].startswith("Movement potential"))
    assert row["mean"] < -0.5


@pytest.mark.slow
def test_resampled_people_are_called_so(calibration_run, tmp_path):
    texts = ("calibration.text=BCI", "calibration.repetitions=3", "online.text=A")
    visit = session(
        tmp_path / "out", "p300-rowcol", *texts, source=f"like:{calibration_run.folder}"
    )
    assert "They were resampled" in read_methods(
        api.study(tmp_path / "out", jobs=1, decoders="hdca")
    )
    page = Path(visit["report"]).read_text("utf-8")
    assert "a resampled participant" in page and "is simulated" not in page


@pytest.mark.slow
def test_the_files_of_a_design_that_has_gone_are_removed_but_not_its_authors_edits(study, tmp_path):
    stale = tmp_path / "study-files" / "design-gone"
    (stale / "tables").mkdir(parents=True)
    (stale / "tables" / "people.csv").touch()
    (stale / "methods.md").write_text("We used gel.")
    api.study(study.out, tmp_path, jobs=1)
    assert [(path.name, path.read_text()) for path in stale.iterdir()] == [
        ("methods-edited.md", "We used gel.")
    ]
