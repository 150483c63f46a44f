import ast
import os
import re
import subprocess
import sys
from pathlib import Path

import mne
import pytest
from support import psybci, psybci_json, sets

from psybci import cli
from psybci.core.spreadsheets import write_table
from psybci.decoding.statistics import wolpaw_bits

VIRTUAL = ("--display", "none", "--seed", 1)


def test_a_session_and_what_follows_it(tmp_path):
    result = psybci_json("session", "p300-rowcol", "--source", "sim", *VIRTUAL, "--out", tmp_path)
    (calibration,), (online,), score = result["calibration"], result["online"], result["score"]
    assert score["accuracy"] >= 0.9 and score["typed"] == "HELLO WORLD" and score["simulated"]
    assert 0.8 <= result["diagnostics"]["auc"] <= 0.92
    bits = wolpaw_bits(score["n_choices"], score["accuracy"]) * score["n_selections"]
    assert score["itr_bits_per_min"] == pytest.approx(60 * bits / score["duration_s"])
    assert "ITR (Wolpaw)" in Path(result["report"]).read_text(encoding="utf-8")
    assert psybci_json("score", online) == score
    assert psybci_json("replay", online)["identical"] is True
    assert psybci_json("replay", calibration, "--model", result["model"])["decisions"] == [
        *"QUICK_WAVES"
    ]


@pytest.mark.slow
def test_no_response_spells_at_chance(tmp_path):
    options = (
        "--source",
        "sim:none",
        *VIRTUAL,
        *sets("online.repetitions=2", "max_selections=120"),
    )
    done = psybci("session", "p300-rowcol", *options, "--out", tmp_path)
    assert done.returncode == 0 and "not shown to beat chance" in done.stdout
    score = psybci_json("score", *tmp_path.glob("*/*_online"))
    assert score["n_selections"] == 120 and score["p_value"] > 0.01


@pytest.mark.slow
def test_step_by_step_with_farwell(tmp_path):
    options = ("farwell1988", "--source", "sim:strong", "--display", "none", "--out", tmp_path)
    (tmp_path / "text").write_text("\r\nworld \r\n\r\n", encoding="utf-8-sig")
    calibration = psybci_json("run", *options, "--text-file", tmp_path / "text", "--seed", 1)["run"]
    trained = psybci_json("calibrate", calibration, "-o", tmp_path / "m.json")
    assert trained["channels"] == ["Pz"] and trained["n_selections"] == 5
    online = psybci_json("run", *options, "--model", trained["model"], "--seed", 2)
    assert online["score"]["typed"] == "BRAIN"


@pytest.mark.live
def test_the_demo_finds_its_own_screen(tmp_path):
    if sys.platform != "linux":
        pytest.skip("needs Xvfb")
    environment = {k: v for k, v in os.environ.items() if k not in ("DISPLAY", "LSLAPICFG")}
    (tmp_path / "psybci-rig.toml").write_text("screen.size = [400, 300]")
    done = psybci("demo", "--out", tmp_path, env=environment, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    rows = [line.split() for line in done.stdout.splitlines()]
    typed = next(row[1] for row in rows if row[:1] == ["Typed"])
    assert "ITR (Wolpaw)" in done.stdout and "SIMULATED" in done.stdout
    # The live noise is new each time, so one letter may be wrong. Guessing passes 1 time in 440.
    assert sum(a == b for a, b in zip(typed, "YES", strict=True)) >= 2
    assert psybci_json("replay", *tmp_path.glob("*/*_online"))["decisions"] == list(typed)


def test_calibrating_on_a_file_with_its_own_class_names(recording, tmp_path):
    info = mne.create_info(list(recording.ch_names), recording.sfreq, "eeg")
    raw = mne.io.RawArray(recording.data, info, first_samp=777, verbose="error")
    raw.save(tmp_path / "a_eeg.fif", verbose="error")
    names = {"target": "rare", "nontarget": "common"}
    rows = [
        {"onset": m.time, "trial_type": names.get(m.data.get("trial_type"), m.name)}
        for m in recording.markers
    ]
    write_table(tmp_path / "a_events.tsv", ["onset", "trial_type"], rows)
    command = (
        "calibrate",
        tmp_path / "a_eeg.fif",
        "-o",
        tmp_path / "new" / "m",
        "--family",
        "erp",
    )
    assert "common, countdown" in psybci(*command).stderr
    options = ("--classes", "rare,common", "--window", 0.1, 0.6, "--channels", "cz,pz,po7,po8")
    trained = psybci_json(*command, *options, "--decoder", "xdawn-lda")
    assert trained["auc"] > 0.85 and trained["channels"] == ["Cz", "Pz", "PO7", "PO8"]
    result = psybci_json("evaluate", trained["model"], tmp_path / "a_eeg.fif")
    assert result["n_trials"] == len(result["scores"]) == len(result["predicted"]) == 840
    assert set(result["predicted"]) == {"rare", "common"}


def test_real_recordings(data, tmp_path):
    first, second = sorted((data / "p300-guger").glob("sub-08*_eeg.fif"))
    assert psybci("calibrate", first, "--family", "erp", "-o", tmp_path / "m").returncode == 0
    assert "W A T E R" in psybci("evaluate", tmp_path / "m", second).stdout.split("Selected")[1]


def test_real_flicker_with_rest_as_a_class(data, tmp_path):
    first, second = sorted((data / "ssvep-exo").glob("sub-03*_eeg.fif"))
    options = ("--family", "ssvep", "--window", 2, 4, "--classes", "13hz,21Hz,rest")
    assert psybci_json("calibrate", first, *options, "-o", tmp_path / "m")["n_rest"] == 8
    result = psybci_json("evaluate", tmp_path / "m", second)
    assert result["n_trials"] == 24 and set(result["predicted"]) == {"13Hz", "21Hz", "rest"}
    assert (
        result["accuracy"] > 0.8
        and "called idle" in psybci("evaluate", tmp_path / "m", second).stdout
    )


@pytest.mark.parametrize(
    ("protocol", "options", "accuracy"),
    [
        ("ssvep-keypad", (), 0.85),
        ("ssvep-keypad", ("--no-calibration", "--decoder", "cca", "--source", "sim:strong"), 0.85),
        ("chen2015", ("--decoder", "tdca", "--source", "sim:strong"), 0.85),
        ("middendorf2000", (), 0.85),
        ("cheng2002", ("--source", "sim:strong"), 0.85),
    ],
)
@pytest.mark.slow
def test_keypad_sessions(protocol, options, accuracy, tmp_path):
    result = psybci_json("session", protocol, *VIRTUAL, *options, "--out", tmp_path)
    score = result["score"]
    assert score["accuracy"] >= accuracy and score["complete"] and score["itr_bits_per_min"] > 0
    assert len(result["calibration"]) == ("--no-calibration" not in options)
    assert Path(result["model"]).is_file() and psybci_json("replay", *result["online"])["identical"]
    if protocol == "chen2015":
        assert score["duration_s"] / score["n_selections"] == pytest.approx(1, abs=0.02)
    else:
        assert score["false_activations_per_min"] == pytest.approx(
            60 * score["false_activations"] / score["idle_s"]
        )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["session", "p300-rowcl"], "Did you mean 'p300-rowcol'?"),
        (["session", "p300-rowcol", "--set", "flash=1"], "Did you mean 'timing.flash_s'?"),
        (["session", "p300-rowcol", "--text", "né"], "no key for 'é'"),
        (["session", "p300-rowcol", "--subject", "../x"], "subject id '../x'"),
        (["session", "p300-rowcol", "--source", "sim:good"], "strong, typical, weak, none"),
        (["session", "p300-rowcol", *VIRTUAL, "--set", "decoder.name=lda"], "no decoder 'lda'"),
        (["run", "p300-rowcol", "--model", "nothing.json"], "no file nothing.json"),
        (["calibrate", "nothing.fif", "-o", "m"], "no file or folder nothing.fif"),
        (["session", "buttfield2006", "--no-calibration"], "is for spellers"),
        (
            ["session", "chen2015", *VIRTUAL, "--no-calibration", "--decoder", "trca"],
            "needs calibration",
        ),
        (["session", "middendorf2000", *VIRTUAL, "--set", "refresh_hz=40"], "cannot show 23.42 Hz"),
        (["score", "."], "not a run folder"),
    ],
)
def test_a_mistake_gets_one_message_and_leaves_nothing(arguments, message, tmp_path):
    done = psybci(*arguments, "--json", cwd=tmp_path)
    assert done.returncode == 2 and message in done.stderr and "Traceback" not in done.stderr
    assert not done.stdout and not list(tmp_path.iterdir())


def test_help_imports_nothing_heavy():
    code = "import sys, psybci.cli; print({'numpy', 'pydantic', 'psychopy'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_the_command_line_reaches_the_package_only_through_the_api():
    allowed = re.compile(r"psybci\.(api|cli|core|errors|__version__)\b")
    for path in Path(cli.__file__).parent.glob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("psybci"):
                for name in (f"{node.module}.{each.name}" for each in node.names):
                    starts_console = path.stem == "console" and name.startswith("psybci.console")
                    assert allowed.match(name) or starts_console, f"{path.name} imports {name}"
