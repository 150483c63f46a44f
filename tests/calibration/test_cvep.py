from dataclasses import replace

import numpy as np
import pytest
from support import drive, events, plan_for, psybci, psybci_json, scores, session

from psybci.analysis.replay import replay_run
from psybci.calibration.evaluation import evaluate_model
from psybci.calibration.training import train
from psybci.decoding.cvep.reconvolution import Regressors
from psybci.framework.paradigm import Tick
from psybci.paradigms.cvep.protocol import make_codes, render_codes
from psybci.sessions import windows
from psybci.sessions.running import perform_run
from psybci.stimuli.display import NoDisplay

BRIEF = ("instructions_s=0.1", "countdown_s=0", "idle_s=0", "cue_s=0.3", "flicker_s=2.1")
BRIEF += ("decoder.window=0,2.1",)


def cvep_plan(out, *overrides, protocol="thielen2021", **more):
    return plan_for(out, *BRIEF, *overrides, protocol=protocol, **more)


@pytest.fixture(scope="module")
def cvep_model(tmp_path_factory):
    plan = cvep_plan(tmp_path_factory.mktemp("runs"), "calibration.trials=16")
    return train([perform_run(plan).recording()], plan.protocol.decoder)


@pytest.mark.parametrize("n_keys", [20, 63, 100])
def test_gold_codes_are_all_but_uncorrelated_at_every_shift(n_keys):
    codes = 2 * render_codes(plain := make_codes("gold", n_keys, False), len(plain[0])) - 1
    spectra = np.fft.fft(codes)
    correlations = np.fft.ifft(spectra[0] * spectra[1:].conj()).real.round()
    assert set(correlations.ravel()) <= {-17, -1, 15}
    assert not any("000" in c or "111" in c for c in make_codes("gold", n_keys, True))


@pytest.mark.parametrize("n_keys", [16, 40, 127])
def test_shifts_of_an_m_sequence_are_all_but_orthogonal(n_keys):
    codes = 2 * render_codes(plain := make_codes("m-sequence", n_keys, False), len(plain[0])) - 1
    assert set((codes @ codes.T)[~np.eye(n_keys, dtype=bool)]) == {-1}


def test_a_late_frame_holds_the_picture_before_it():
    assert render_codes(["010011"], 6, late=[(1, 3)]).tolist() == [[0, 0, 0, 1, 1, 1]]
    design, codes = Regressors(250, True), make_codes("gold", 3, True)
    before, after = (
        design.edges(render_codes(codes, 99, 1, late), 60, 400) for late in ([], [(20, 22)])
    )
    span, change = design.change(before, after)
    (mended := design.delayed(before))[..., span] += change
    np.testing.assert_allclose(mended, design.delayed(after), atol=1e-12)


@pytest.mark.parametrize(("hz", "each"), [(59.94, 1), (75, 1), (120, 2), (144, 2), (240, 4)])
def test_a_bit_lasts_whole_frames_at_any_refresh_rate(hz, each, tmp_path):
    paradigm = cvep_plan(tmp_path, "calibration.trials=4").paradigm(hz)
    frames = drive(paradigm, lambda number, frame: Tick(number / hz))
    (first, trial), *_ = events(frames, "trial")
    key = paradigm.view.index[trial["target"]]
    shown = [frame.scene.tints[key][0] for frame in frames[first : first + 100]]
    assert shown == render_codes([trial["code"]], 100, each)[0].tolist()
    assert trial["frame_rate"] == pytest.approx(hz / each)


@pytest.mark.slow
def test_a_model_serves_codes_that_it_never_saw(cvep_model, tmp_path):
    plan = cvep_plan(tmp_path, "flicker.kind=m-sequence", "calibration.trials=8", seed=2)
    found = evaluate_model(cvep_model, [perform_run(plan).recording()])
    assert found["accuracy"] == 1 and found["chance"] == 1 / 20
    run = perform_run(
        cvep_plan(
            tmp_path,
            f"simulator.ch_names={','.join(cvep_model.ch_names)}",
            protocol="cvep-speller",
            text="hello world",
        ).online(cvep_model)
    )
    assert scores(run)["typed"] == "HELLO WORLD" and scores(run)["n_selections"] < 11


@pytest.mark.slow
def test_dropped_frames_are_allowed_for(cvep_model, tmp_path, monkeypatch):
    class Dropping(NoDisplay):
        def show(self, scene):
            self._flips += 2 * (self._flips % 7 == 0)
            return super().show(scene)

    monkeypatch.setattr(windows, "NoDisplay", Dropping)
    run = perform_run(cvep_plan(tmp_path, text="abcde").online(cvep_model))
    assert scores(run)["typed"] == "ABCDE" and replay_run(run)["max_evidence_difference"] == 0
    told = run.recording()
    untold = replace(told, markers=tuple(m for m in told.markers if m.name != "late_frame"))
    sure = [evaluate_model(cvep_model, [each])["stopping"]["seconds"] for each in (told, untold)]
    assert len(run.named("late_frame")) > 20 and sure[0] < (sure[1] or 9)


@pytest.mark.slow
def test_it_spells_with_no_calibration_and_what_it_learnt_serves_as_a_model(tmp_path):
    more = ("--no-calibration", "--text", "brain")
    result = session(tmp_path, "thielen2021", "refresh_hz=60", source="sim:strong", more=more)
    assert result["score"]["typed"] == "BRAIN" and result["model"].endswith("adapted.json")
    assert psybci_json("replay", result["online"][0])["max_evidence_difference"] == 0
    cued = perform_run(
        cvep_plan(tmp_path, "calibration.trials=6", "flicker_s=4.2", subject="anonymous")
    )
    assert psybci_json("evaluate", result["model"], cued.folder)["accuracy"] == 1


@pytest.mark.slow
def test_with_no_response_nothing_is_typed_and_shifts_need_calibration(tmp_path):
    plan = cvep_plan(tmp_path, "max_timeouts=8", source="sim:none", no_calibration=True)
    assert scores(perform_run(plan))["typed"] == ""
    options = (
        "--no-calibration",
        "--display",
        "none",
        "--set",
        "kind=m-sequence",
        "--out",
        tmp_path,
    )
    assert "shifts of one" in psybci("run", "thielen2021", *options).stderr


@pytest.mark.slow
def test_an_ssvep_keypad_uses_the_language_and_offers_words(tmp_path):
    keys = 'matrix={rows=["1 2", "T H E _", "A N D <", "I O"], completions=["1", "2"], space="_",'
    keys += ' backspace="<", end=""}'
    more = ("language.code=en", "calibration.repetitions=3", "idle_s=0", "online.text=THE AND")
    result = session(tmp_path, "ssvep-keypad", keys, *more, "refresh_hz=60", source="sim:strong")
    assert result["score"]["typed"] == "THE AND" and result["score"]["n_selections"] < 7
    assert psybci_json("replay", result["online"][0])["identical"]
