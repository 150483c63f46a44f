import json
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
import scipy
from support import Escaping, plan_for, psybci_json

from psybci import api
from psybci.analysis.scoring import write_rows
from psybci.calibration.training import train
from psybci.paradigms.p300.decoder_settings import ErpSettings
from psybci.sessions.running import perform_run

pytestmark = pytest.mark.slow


@pytest.mark.live
def test_a_study_lists_a_broken_run_and_dask_gives_the_same(calibration_run, online_run, tmp_path):
    from distributed import LocalCluster

    for number, run in enumerate((calibration_run, online_run, online_run)):
        shutil.copytree(run.folder, tmp_path / "sub-s1" / str(number))
    (tmp_path / "sub-s1" / "2" / "recording.xdf").write_bytes(b"junk")
    command = ("study", tmp_path, "--decoders", "xdawn-lda,hdca")
    result = psybci_json(*command, "--jobs", 1)
    assert [Path(row["run"]).name for row in result["broken"]] == ["2"]
    assert [(row["kind"], row["decoder"]) for row in result["rows"]] == [
        ("online", "ensemble"),
        ("offline", "xdawn-lda"),
        ("offline", "hdca"),
    ]
    assert "Scores by condition" in Path(result["report"]).read_text(encoding="utf-8")
    local = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
    }
    with LocalCluster(n_workers=1, threads_per_worker=1, **local) as cluster:
        assert untimed(psybci_json(*command, "--scheduler", cluster.scheduler_address)) == untimed(
            result
        )


def test_a_study_marks_and_separates_what_would_mislead(calibration_run, recording, tmp_path):
    model = train([recording], ErpSettings(name="hdca"))
    calibration = shutil.copytree(calibration_run.folder, tmp_path / "sub-s1" / "calibration")
    perform_run(plan_for(tmp_path, "calibration.repetitions=10"), remote=Escaping(0))
    for repetitions, stop in ((2, 99), (3, 99), (3, 1)):
        plan = plan_for(tmp_path, f"online.repetitions={repetitions}", text="abc").online(model)
        perform_run(plan, remote=Escaping(stop))
    api.export_bids(calibration, tmp_path / "bids")
    result = api.study(tmp_path, decoders="hdca", jobs=1)
    *online, offline = result["rows"]
    assert [(row["decoder"], row["settings"], row["complete"]) for row in online] == [
        ("hdca", "online.repetitions=2", True),
        ("hdca", "online.repetitions=3", True),
        ("hdca", "online.repetitions=3", False),
    ]
    assert (offline["method"], offline["auc"]) == ("cross-validation", model.diagnostics.auc)
    assert sorted(row["cause"][:12] for row in result["broken"]) == ["It has no fi", "It is taken "]
    page = Path(result["report"]).read_text(encoding="utf-8")
    assert page.count("<td>stopped early") == 1 and "left out: 1 stopped early" in page
    assert [row["condition"] for row in result["means"][:2]] == [
        f"p300-rowcol (online.repetitions={n})" for n in (2, 3)
    ]


def test_a_table_keeps_the_digits_of_a_small_number(tmp_path):
    write_rows(tmp_path / "t.csv", [{"p_value": 5e-22, "accuracy": 0.5}])
    assert (tmp_path / "t.csv").read_text(encoding="utf-8").endswith("5e-22,0.500000\n")


@pytest.mark.parametrize(("name", "across"), [("p300-guger", "people"), ("p300-days", "days")])
def test_decoders_are_compared_across_people_and_days(name, across, data, tmp_path):
    for file in data.glob(f"{name}/*run-1_*"):
        shutil.copy(file, tmp_path)
    found = api.study(tmp_path, decoders="xdawn-lda,HDCA,csp-lda", across=across, jobs=1)
    (test,), (first, _) = found["decoder_comparisons"], found["decoder_means"]
    scores = [[r["auc"] for r in found["rows"] if r["decoder"] == d] for d in ("xdawn-lda", "hdca")]
    assert test["difference"] == pytest.approx(np.mean(scores[0]) - np.mean(scores[1]))
    assert (
        first["fit_s"] > 0 < first["decide_ms"] and "no such decoder" in found["broken"][0]["cause"]
    )
    if across == "people":
        assert first["n_selections"] == 15 and len(first["correct_by_repetition"]) == 15
        assert test["p_holm"] == pytest.approx(scipy.stats.ttest_rel(*scores).pvalue)


def untimed(result):
    return re.sub(r'"(fit_s|decide_ms)": [\d.e-]+', "", json.dumps(result))
