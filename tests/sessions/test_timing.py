"""The timing certificate, on simulated rigs with planted faults and over real LSL."""

import json
import re
from dataclasses import replace

import numpy as np
import pylsl
import pytest
from forking import children_forked
from simulated_rig import SimulatedRig
from support import BRISK, CHANNELS, Amplifier, plan_for, psybci, psybci_json, read_tsv

from psybci.acquisition.rig.settings import load_rig
from psybci.analysis.report.pages import write_report
from psybci.api.operating.store import DataStore
from psybci.core.options import RunOptions
from psybci.core.progress import silent
from psybci.errors import PsybciError
from psybci.paradigms.timing_test.certifying import certify, measure_whole
from psybci.paradigms.timing_test.checks import ADVICE
from psybci.paradigms.timing_test.runs import add_model, prepare_load, run_at_rest
from psybci.sessions.plan import make_plan
from psybci.sessions.running import perform_run
from psybci.storage.dataset import Dataset
from psybci.studies.paper.methods import _describe_screen

pytestmark = pytest.mark.slow
SHORT = (*BRISK, "calibration.text=AB", "calibration.repetitions=2")
LOADS = {
    "p300-rowcol": ("calibration.text=ABC", "calibration.repetitions=3", "online.text=A"),
    "ssvep-keypad": ("calibration.repetitions=2", "flicker_s=1.5", "decoder.window=0.14,1.64"),
    "cvep-speller": ("calibration.trials=5", "flicker_s=2.1", "decoder.window=0,2.1"),
}
BRIEF = {"p300-rowcol": SHORT, "cvep-speller": LOADS["cvep-speller"]}


def certified(monkeypatch, out, protocol="", **planted):
    test = SimulatedRig(**{"sfreq": 500} | planted).install(monkeypatch, out)
    runs = [run_at_rest(test, silent)]
    if protocol:
        load = prepare_load(test, protocol, out)
        options = replace(load.options.with_settings(*LOADS[protocol]), accept_flicker=True)
        load = add_model(replace(load, options=options), test.layout, out / "temporary", silent)
        runs.append(perform_run(load.plan()))
    return certify(runs[0], [measure_whole(run) for run in runs], [], out / "lab.toml")


@pytest.mark.parametrize(
    "rig",
    [
        {"sfreq": 1000},
        {"drops_every": 300},
        {"refresh_hz": 59.94, "high_pass_hz": 1, "noise": 0.03},
        {"refresh_hz": 144, "lag_s": 0.006, "sound_lag_s": 0.002},
        {"refresh_hz": 240, "sfreq": 250, "lag_s": 0.055, "sound_lag_s": 0.05},
    ],
    ids=str,
)
def test_a_sound_rig_passes_with_its_planted_figures(monkeypatch, tmp_path, rig):
    truth = SimulatedRig(**{"sfreq": 500} | rig)
    found = certified(monkeypatch, tmp_path, **rig).to_json()
    assert found["passed"] and found["n_seen"] == 30
    assert found["lag_s"] == pytest.approx(truth.lag_s, abs=0.0005)
    assert found["duration_s"] == pytest.approx(0.15, abs=0.5 / truth.refresh_hz)
    # A tone has to swing before it is seen.
    assert 0 < found["sound_lag_s"] - truth.sound_lag_s < 1.5 / truth.sfreq + 0.001
    # The light is delivered, seen at the next flip, and answered at the one after.
    delivered_s = truth.lag_s + truth.delivery_s + np.array([0, 2 / truth.sfreq])
    least, most = (np.ceil(delivered_s * truth.refresh_hz) + 1) / truth.refresh_hz
    assert least - 0.001 < found["feedback_s"] < most + 0.001
    stored = load_rig(tmp_path / "lab.toml").amplifier
    assert (stored.lag_s, stored.sound_lag_s) == pytest.approx(
        (found["lag_s"], found["sound_lag_s"]), abs=1e-5
    )


@pytest.mark.parametrize(
    ("planted", "fault"),
    [
        ({"wander_s": 0.005}, "the lag of light wanders"),
        ({"wander_s": 0.03, "lag_s": 0.05, "sound_lag_s": 0.04}, "the lag of light wanders"),
        ({"jitter_s": 0.004}, "the lag of light jitters"),
        ({"doubles_every": 50}, "frames are doubled"),
        ({"doubles_every": 25}, "frames are doubled"),
        ({"doubles_every": 2}, "frames are doubled"),
        ({"drops_every": 40}, "frames are dropped"),
        ({"loses_every": 450}, "samples are lost"),
        ({"sound_lag_s": 0.07}, "sound is late"),
        ({"stamps_early_s": 0.05}, "the amplifier stamps its samples early"),
        ({"delivery_s": 0.25}, "feedback is slow"),
        ({"sound_lag_s": 5}, "sounds are missing"),
        ({"protocol": "p300-rowcol", "late_under_load": True}, "the lag changes under load"),
    ],
    ids=str,
)
def test_a_planted_fault_fails_with_that_cause_alone(monkeypatch, tmp_path, planted, fault):
    outcome = certified(monkeypatch, tmp_path, **planted)
    assert outcome.verdict.faults == [fault]
    assert ADVICE[fault] in outcome.in_words() and f"Failed: {fault}." in outcome.page.read_text()
    assert load_rig(tmp_path / "lab.toml").certificate.faults == (fault,)


@pytest.mark.parametrize(
    ("protocol", "error", "faults"),
    [
        ("ssvep-keypad", 0, []),
        ("ssvep-keypad", 0.02, ["flicker has the wrong frequency", "flicker has the wrong phase"]),
        ("cvep-speller", 0, []),
        ("cvep-speller", 0.02, ["the code has wrong bits"]),
    ],
)
def test_flicker_is_checked_from_its_light(monkeypatch, tmp_path, protocol, error, faults):
    verdict = certified(monkeypatch, tmp_path, protocol, rate_error=error).verdict
    assert verdict.faults == faults and len(verdict.measurements[1].flickers) > 3
    for wave in (wave for each in verdict.measurements[1].flickers for wave in each.waves):
        assert wave.found_hz == pytest.approx(wave.asked_hz / (1 + error), abs=0.03)


def test_a_test_without_sound_says_that_the_lag_of_sound_is_old(monkeypatch, tmp_path):
    first = certified(monkeypatch, tmp_path).to_json()
    again = certified(monkeypatch, tmp_path, sound_lag_s=5).to_json()
    rig = load_rig(tmp_path / "lab.toml")
    assert rig.amplifier.sound_lag_s == pytest.approx(first["sound_lag_s"], abs=1e-5)
    assert "from an earlier test" in again["remarks"][-1]
    assert rig.certificate.figures.endswith("Sound was not measured.")


def test_a_diode_that_sees_nothing_certifies_nothing(monkeypatch, tmp_path):
    with pytest.raises(PsybciError, match="The photodiode shows 0 of 30 flashes"):
        certified(monkeypatch, tmp_path, lag_s=99)
    assert not (tmp_path / "lab.toml").exists()


def report_on(monkeypatch, out, rig=None, protocol="p300-rowcol", **planted):
    SimulatedRig(**{"sfreq": 500} | planted).install(monkeypatch, out)
    overrides = (*BRIEF[protocol], "screen.photodiode=top-left")
    options = RunOptions(
        source="lsl", out=out, rig=rig, settings=overrides, seed=1, accept_flicker=True
    )
    run = perform_run(make_plan(protocol, options, simulated=False))
    page = write_report([run], out / "report.html").read_text(encoding="utf-8")
    return run, " ".join(re.sub("<[^>]*>", " ", page).replace("&#39;", "'").split())


def test_a_report_quotes_the_certificate_and_compares_each_marker_with_its_light(
    monkeypatch, tmp_path
):
    assert "The rig had no timing certificate." in report_on(monkeypatch, tmp_path)[1]
    certified(monkeypatch, tmp_path)
    run, text = report_on(monkeypatch, tmp_path, rig=tmp_path / "lab.toml")
    assert (
        len(
            re.findall(
                r"The rig passed its timing test on [-\d]+\. Light followed its marker by 2[01]",
                text,
            )
        )
        == 2
    )
    assert "changed since" not in text and not run.manifest.warnings
    assert f" 0 of {len(run.named('flash'))} markers had no light within 8.3 ms" in text
    assert {"light", "dark"}.isdisjoint(row["event"] for row in read_tsv(run.folder / "events.tsv"))

    text = report_on(monkeypatch, tmp_path, tmp_path / "lab.toml", "cvep-speller")[1]
    assert " 0 of 36 markers had no light" in text

    # The tenth and the twentieth flash, among others, come a frame late.
    run, text = report_on(monkeypatch, tmp_path, rig=tmp_path / "lab.toml", doubles_every=19)
    at_s = run.named("flash")[9].time - run.markers[0].time
    assert re.search(rf"{at_s:.2f} s flash \+1[67]\.\d ms", text) and " 3 of 48 markers" in text
    assert run.manifest.n_strays == 3 and "3 of 48 markers" in run.manifest.warnings[0]
    assert "3 of 48 markers" in text.partition("Methods")[2]
    assert re.search("passed its timing test.* out of step", _describe_screen(run.manifest))
    run = report_on(monkeypatch, tmp_path, rig=tmp_path / "lab.toml", lag_s=99)[0]
    assert "The photodiode shows 0 of 48 flashes" in run.manifest.warnings[0]

    run, text = report_on(monkeypatch, tmp_path, rig=tmp_path / "lab.toml", sfreq=1000)
    change = "the amplifier is Amplifier at 1000 Hz, and was Amplifier at 500 Hz"
    assert f"The rig has changed since: {change}." in text and change in run.manifest.warnings[0]


def test_the_patchs_markers_change_no_result(tmp_path, model):
    plans = (
        plan_for(tmp_path, *BRISK, "online.text=HI", f"screen.photodiode={corner}").online(model)
        for corner in ("off", "top-left")
    )
    without, lit = (perform_run(plan) for plan in plans)
    assert lit.decisions == without.decisions and len(lit.named("light")) == len(lit.named("flash"))
    assert not without.named("light")


class Diode(Amplifier):
    """Its last channel falls a set time after each `light` marker of any psybci process."""

    def _stream(self, info, n_channels, sfreq, size, clock):
        outlet, rng = pylsl.StreamOutlet(info), np.random.default_rng(0)
        resolver, inlets = pylsl.ContinuousResolver("name", "psybci-markers"), {}
        start, count, changes = clock(), 0, []
        while not self._stop.wait(0.01):
            for found in resolver.results():
                if found.uid() not in inlets:
                    inlets[found.uid()] = pylsl.StreamInlet(found)
            for inlet in inlets.values():
                for (text,), time in zip(*inlet.pull_chunk(), strict=True):
                    if json.loads(text)["event"] in ("light", "dark"):
                        changes.append(time + 0.0373)
            # A busy computer can hold a marker back.
            times = start + np.arange(count, int((clock() - start - 0.1) * sfreq)) / sfreq
            chunk, count = size * rng.standard_normal((len(times), n_channels)), count + len(times)
            chunk[:, -1] -= 900 * (np.searchsorted(changes, times) % 2)
            if len(times):
                outlet.push_chunk(chunk.astype("float32"), times.tolist())


@pytest.mark.live
@children_forked()
def test_timing_over_lsl_and_under_the_console_and_the_rig_applies_it(tmp_path):
    protocol = psybci("protocols", "p300-rowcol").stdout
    brief = re.sub(r"(?m)^text = .*", 'text = "ABC"', protocol)
    (load := tmp_path / "brief.toml").write_text(brief, encoding="utf-8")
    out, rig = tmp_path / "out", tmp_path / "rig.toml"
    with Diode([*CHANNELS, "AUX1"]) as diode:
        rig.write_text(
            f'source = "lsl:{diode.name}"\n[Amplifier] # ours\nmains_hz = 60\n',
            encoding="utf-8-sig",
        )
        command = ("timing", "--rig", rig, "--flashes", 10, "--display", "none", "--out", out)
        assert "Name the photodiode's channel" in psybci(*command).stderr
        command += ("--channel", "aux1")
        assert "--accept-flicker" in psybci(*command, "--protocol", "chen2015").stderr
        assert not out.exists()
        found = psybci_json(*command, "--protocol", load)
        run = perform_run(plan_for(out, *SHORT, "calibration.text=A", source=None, rig=rig))
    (loaded,) = found["under_load"]
    for each in (found, loaded):
        assert each["lag_s"] == pytest.approx(0.0373, abs=1 / 250) and each["jitter_s"] < 1 / 250
        assert each["feedback_s"] > 0.1373 and "feedback is slow" in found["faults"]
    assert loaded["n_seen"] > found["n_seen"] == 10
    store = DataStore(out, rig)
    people = store.list_people(store.describe_runs(store.list_runs(), False), False)
    assert [person.subject for person in people] == ["s1"]
    assert "# ours" in rig.read_text() and load_rig(rig).amplifier.photodiode_channel == "AUX1"
    shift = run.recording().markers[0].time - run.markers[0].time
    assert shift == pytest.approx(found["lag_s"], abs=1e-3)
    assert [each.folder for each in Dataset(out, runs_only=True).open_runs()] == [run.folder]
    assert psybci_json("timing", found["run"], "--out", out)["lag_s"] == found["lag_s"]
    assert plan_for(out, protocol="chen2015", rig=rig).protocol.decoder.mains_hz == (60,)
