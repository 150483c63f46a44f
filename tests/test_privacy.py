"""What is written freely stays in its writer's folder, whichever command is run."""

import contextlib
import csv
import gzip
import html
import json
import re
import shutil
import threading
import time
from collections import defaultdict
from itertools import groupby
from pathlib import Path
from unittest import mock

import pylsl
import pytest
import typer
from forking import children_forked
from matplotlib.figure import Figure
from small_study import Study, two_conditions
from support import (
    HAS_REPLICATIONS,
    QUICK,
    bids_errors,
    events,
    plan_for,
    psybci,
    psybci_json,
    read_tsv,
    sets,
)

from psybci import api
from psybci.acquisition.devices.triggers import USUAL_CODES, code_of
from psybci.acquisition.lsl.outlets import shared_outlets
from psybci.acquisition.lsl.transport import find_own
from psybci.api.operating.store import DataStore
from psybci.cli import app
from psybci.core.events import Marker
from psybci.framework.paradigm import Tick
from psybci.sessions.frame_loop import BackgroundWorker
from psybci.sessions.live import LiveLink
from psybci.sessions.plan import Plan
from psybci.sessions.running import perform_run
from psybci.sessions.streams import VisitStreams
from psybci.storage.run import Run

SECRET = "qzj47"
TALKER = Path(__file__).with_name("released") / "2bb274b" / "talker"
DESIGN = """
name = "talk"
participants = 2
[set]
pacing = {{ instructions_s = 0.1, countdown_s = 0 }}
screen.refresh_hz = 30
simulator.sfreq = 100
timing = {{ cue_s = 0.2, settle_s = 0.1, feedback_s = 8 }}
calibration = {{ text = "abcde", repetitions = 6 }}
online.intent = "{text}"
[conditions.writing]
protocol = "p300-talk"
"""
# These are given no participant's run, and make none in which anyone writes freely.
WITHOUT_RUNS = {"demo", "protocols", "designs", "setup", "doctor", "check"}


def readings(text):
    """Yield a text as it stands, down each column of its tables, and along each JSON key."""
    yield text
    series = defaultdict(list)
    for delimiter in ",\t":
        with contextlib.suppress(csv.Error):
            for row in csv.reader(text.splitlines(), delimiter=delimiter):
                for number, cell in enumerate(row):
                    series[delimiter, number].append(cell)
    for row in re.findall(r"<tr.*?</tr>", text, re.S):
        for number, cell in enumerate(re.findall(r"<t[dh][^>]*>(.*?)</t[dh]>", row, re.S)):
            series["html", number].append(html.unescape(cell))
    for key, value in re.findall(r'"(\w+)":\s*"([^"]*)"', text):
        series["json", key].append(value)
    for cells in series.values():
        # Each flash repeats its target.
        yield "".join(cell for cell, _ in groupby(c for c in cells if c not in ("", "n/a")))


def tells(text, secret=SECRET):
    text = re.sub(r"base64,[^\"]*", "", text)
    return any(secret in re.sub(r"[\W_]", "", each).lower() for each in readings(text))


def files_that_tell(folder, secret=SECRET):
    found = set()
    # A BrainVision file's samples hold no text.
    for path in (p for p in folder.rglob("*") if p.is_file() and p.suffix != ".eeg"):
        content = gzip.decompress(path.read_bytes()) if path.suffix == ".gz" else path.read_bytes()
        if tells(content.decode("utf-8", "replace"), secret):
            found.add(path)
    return found


@contextlib.contextmanager
def eavesdropping():
    """Yield the samples of every LSL stream by its name, as any program could gather them."""
    heard, inlets, done = defaultdict(list), {}, threading.Event()
    resolver = pylsl.ContinuousResolver()

    def listen():
        while not done.wait(0.05):
            for info in resolver.results():
                if info.uid() not in inlets:
                    inlets[info.uid()] = info.name(), pylsl.StreamInlet(info)
            for name, inlet in inlets.values():
                heard[name] += inlet.pull_chunk(0.0)[0]

    thread = threading.Thread(target=listen)
    thread.start()
    try:
        yield heard
    finally:
        done.set()
        thread.join()


def leave_empty_file(figure, file, **options):
    """A paper reads its figures back, but pixels take long and cannot be searched."""
    if isinstance(file, Path):
        file.touch()


def in_real_time():
    """The simulated participant then has a process of its own on LSL, and needs no window."""
    return mock.patch.object(Plan, "virtual", False)


@pytest.mark.parametrize(
    "text",
    [
        "onset\tsymbol\n1\tQ\n2\tn/a\n3\tZ\n3\tZ\n4\tJ\n5\t4\n6\t7",
        "".join(json.dumps({"event": "feedback", "symbol": key}) for key in "QZJ47"),
        "".join(f"<tr><td>no</td><td>{key}</td></tr>" for key in "qzj47"),
    ],
)
def test_the_search_finds_a_secret_key_by_key(text):
    assert tells(text) and not tells(text.replace("4", "5"))


@pytest.mark.live
@children_forked()
def test_a_secret_is_found_only_in_its_writers_folder(tmp_path):
    out, design = tmp_path / "study", tmp_path / "design.toml"
    elsewhere = tmp_path / "elsewhere"
    elsewhere.mkdir()
    ran = set()

    def command(name, *arguments, refused=False):
        ran.add(name)
        done = psybci(name, *arguments, "--json", cwd=tmp_path)
        assert done.returncode == (2 if refused else 0), done.stderr
        return done.stderr if refused else json.loads(done.stdout)

    def visit(subject, text):
        design.write_text(DESIGN.format(text=text))
        return command("visit", design, "--subject", subject, *simulated)

    simulated = ("--out", out, "--source", "sim:strong", "--display", "none", "--seed", 1)
    visit("02", "no")
    # The change of the design is a warning that quotes the text.
    assert tells(" ".join(visit("01", SECRET)["warnings"]))
    design.write_text(DESIGN.format(text="no"))
    (calibration,), (free,) = (out.glob(f"sub-01/*_{phase}") for phase in ("calibration", "online"))
    model = free / "model.json"
    assert Run(free).named("feedback")[-1].data["typed"] == SECRET.upper()

    fast = sets(*QUICK, "cue_s=0.1", "settle_s=0.1", "feedback_s=0.1", "simulator.sfreq=100")
    fast += sets("calibration.text=abcde")
    talking = ("p300-talk", "--subject", "01", *simulated, *fast)
    command("session", *talking, "--start-from", model, "--recheck", "--text", SECRET)
    everyday = command(
        "talk", "01", *simulated, *fast, "--text", SECRET, "--seed", 2, "--set", "language.model="
    )
    assert Run(Path(everyday["online"][0])).named("feedback")[-1].data["typed"] == SECRET.upper()
    with in_real_time(), eavesdropping() as heard:
        live = command(
            "run", *talking, "--model", model, "--text", SECRET, *sets("instructions_s=2")
        )
    assert live["score"]["typed"] == SECRET.upper()
    assert command("replay", live["run"])["identical"]
    assert {"psybci-markers", "psybci-flips", "psybci-commands", "psybci-sim"} <= set(heard)
    assert "psybci-log" in heard and not heard["psybci-log"]
    assert not any(tells("\n".join(str(row[0]) for row in rows)) for rows in heard.values())
    sent = [json.loads(text) for (text,) in heard["psybci-markers"]]
    flashes = [marker for marker in sent if marker["event"] == "flash"]
    assert len(flashes) == len(Run(Path(live["run"])).named("flash"))
    assert {key for marker in sent for key in marker} <= {
        *("event", "frame", "withheld", "task_kind", "mode", "selection", "frames", "complete")
    }

    shared = [
        command("export", out, "--bids", elsewhere / "bids"),
        command("import", free, "-o", elsewhere / "fif"),
        command("report", out),
        command("report", out / "sub-01", "-o", elsewhere / "report.html"),
        command("study", out, "--jobs", 1),
    ]
    with mock.patch.object(Figure, "savefig", leave_empty_file):
        shared.append(command("paper", out, "-o", elsewhere / "paper", "--design", "talk"))
    assert all("is withheld" in " ".join(result["warnings"]) for result in shared)
    assert {row["accuracy"] for row in shared[4]["rows"] if row["kind"] == "online"} == {1}
    assert not (elsewhere / "paper" / "tables" / "selections.csv").exists()
    command("score", free, "--csv", elsewhere / "scores.csv")
    api.score_frame(out).to_csv(elsewhere / "frame.csv")
    assert DataStore(out, None).write_study_report(str(design)).is_file()
    ran.add("console")
    assert "free writing" in command("calibrate", free, "-o", elsewhere / "m.json", refused=True)
    learning = ("--no-calibration", free, "-o", elsewhere / "m.json")
    assert "free writing" in command("evaluate", *learning, refused=True)
    playing = (free / "recording.xdf", "--model", model)
    assert "free writing" in command("replay", *playing, refused=True)
    shared += [
        command("pool", out, "-o", elsewhere / "lab.json"),
        command("inspect", calibration),
        command("plan", design, "--out", out),
    ]
    if HAS_REPLICATIONS:
        shared.append(command("identify", out))
    assert "photodiode" in command("timing", free, "--out", elsewhere, refused=True)
    pair = Study(elsewhere, conditions=two_conditions()).design
    pilot = ("--pilot", out, "--rehearsals", 4, "--jobs", 1, "-o", elsewhere / "power")
    with mock.patch.object(Figure, "savefig", leave_empty_file):
        shared.append(command("power", pair, *pilot))
    # It streams until the listener has had samples.
    with eavesdropping() as heard, mock.patch("psybci.cli.stream._sleep") as sleep:
        sleep.side_effect = lambda seconds: time.sleep(seconds) or any(list(heard.values()))
        assert psybci("stream", "--source", f"file:{free}").returncode == 0
    ran.add("stream")
    (samples,) = filter(None, heard.values())
    assert not any(isinstance(value, str) for row in samples for value in row)
    command("exclude", live["run"], "--reason", "A trial.")
    command("repeat", max(out.glob("sub-02/*_online")), "--reason", "Again.")
    command("replace", design, "02", "--by", "03", "--reason", "Moved.", "--out", out)
    command("unblind", design, "--all", "--reason", "Done.", "--out", out, refused=True)
    command("participant", "02", "--consent", "withdrawn", "--out", out)
    command("erase", "02", "--out", out)
    shared.append(command("history", "--out", out))

    assert not tells(json.dumps(shared))
    found = files_that_tell(tmp_path)
    assert {path for path in found if not path.is_relative_to(out / "sub-01")} == set()
    assert {"text.txt", "events.tsv", "manifest.json"} <= {path.name for path in found}
    assert any(path.suffix == ".html" for path in found)
    absent = set() if HAS_REPLICATIONS else {"identify"}
    assert set(typer.main.get_command(app).commands) - absent == ran | WITHOUT_RUNS


@pytest.mark.slow
def test_a_released_run_is_exported_without_its_text_unless_that_is_asked_for(tmp_path):
    folder, secret = shutil.copytree(TALKER, tmp_path / "talker"), "goodday"
    (run,) = folder.glob("sub-*/*_online")
    public, whole = tmp_path / "public", tmp_path / "whole"
    for place, asked in ((public, ()), (whole, ("--with-text",))):
        psybci_json("export", folder, "--bids", place / "bids", *asked)
        psybci_json("import", run, "-o", place / "fif", *asked)
        psybci_json("score", run, "--csv", place / "scores.csv", *asked)
    assert files_that_tell(public, secret) == set()
    telling = {path.name for path in files_that_tell(whole, secret)}
    assert {"text.txt", "protocol.json", "scores.csv"} <= telling
    for place, state in ((public, "withheld"), (whole, "included")):
        (sidecar,) = place.rglob("*acq-online*_eeg.json")
        assert json.loads(sidecar.read_text())["PsybciFreeWriting"] == state
        assert state in (place / "bids" / "README").read_text(encoding="utf-8")

    assert bids_errors(public / "bids") == []
    (table,) = public.glob("bids/**/*acq-online*_events.tsv")
    flashes = [row for row in read_tsv(table) if row["event"] == "flash"]
    assert len(flashes) == len(Run(run).named("flash"))
    assert {(row["trial_type"], row["symbols"], row["target"]) for row in flashes} == {
        ("flash", "n/a", "n/a")
    }
    assert [path.name for path in public.rglob("model.json")] == []
    raw = api.read_raw(next(public.rglob("*acq-online*.vhdr")))
    assert list(raw.annotations.description).count("flash") == len(flashes)
    assert api.calibrate(next(public.rglob("*acq-training*.vhdr")), tmp_path / "m")["auc"] > 0.9


@pytest.mark.parametrize(("mode", "n_orders"), [("copy", 1), ("free", 2)])
def test_the_seed_does_not_tell_the_flashes_of_a_persons_free_run(mode, n_orders, tmp_path):
    given = (*QUICK, f"mode={mode}", "online.repetitions=3")
    plan = plan_for(tmp_path, *given, source="lsl", no_calibration=True)
    orders = set()
    for _ in range(2):
        frames = plan.paradigm(30).frames()
        shown = [next(frames), *(frames.send(Tick()) for _ in range(300))]
        orders.add(str([data["symbols"] for _, data in events(shown, "flash")]))
    assert len(orders) == n_orders


def test_the_eeg_of_free_flicker_stays_behind_since_it_tells_the_keys(tmp_path):
    brief = (*QUICK[:2], "mode=free", "idle_s=0", "max_selections=1", "max_timeouts=1")
    plan = plan_for(tmp_path / "runs", *brief, protocol="ssvep-keypad", no_calibration=True)
    run = perform_run(plan).folder
    for arguments in (("export", run, "--bids"), ("import", run, "-o")):
        place = tmp_path / arguments[0]
        assert "EEG alone tells the keys" in psybci(*arguments, place).stderr
        assert not place.exists()
        assert psybci(*arguments, place, "--with-text").returncode == 0


@pytest.mark.live
@pytest.mark.parametrize(
    ("asked", "commands", "has_text"),
    [
        ("with_text=false", [], False),
        ("with_commands=true", [["call"]], False),
        ("with_text=true", [["call"]], True),
    ],
)
def test_a_free_choice_reaches_lsl_and_the_triggers_only_as_far_as_asked(
    asked, commands, has_text, tmp_path
):
    plan = plan_for(tmp_path, "mode=free", asked, protocol="talk-board", source="lsl")
    markers = [
        Marker("flash", 1.0, {"selection": 0, "symbols": ["c"], "trial_type": "target"}),
        Marker("feedback", 1.0, {"selection": 0, "symbol": "c", "typed": SECRET}),
        Marker("command", 1.0, {"selection": 0, "command": "call"}),
    ]
    # The test above has the recorder's process, which takes seconds to start.
    with mock.patch("psybci.sessions.live.Child"), contextlib.closing(BackgroundWorker()) as worker:
        link = LiveLink(plan, worker, VisitStreams(plan))
        link._triggers = triggers = mock.Mock()
        link.start(tmp_path, {"mode": "free"})
        own = shared_outlets().markers_id
        inlets = [
            pylsl.StreamInlet(find_own(own.replace("markers", name)))
            for name in ("markers", "commands")
        ]
        for inlet in inlets:
            inlet.open_stream(10)
        link.send(0, 1.0, markers)
        texts, sent = (inlet.pull_chunk(0.3)[0] for inlet in inlets)
    assert sent == commands and texts and tells(str(texts)) == has_text
    flash = triggers.send.call_args.args[0][0]
    assert code_of(flash.name, flash.data, USUAL_CODES) == (1 if has_text else 5)
    assert ("not even a call for help" in " ".join(link.warnings)) == (not commands)
