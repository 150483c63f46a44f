import json
import os
import re
import shutil
import time
from pathlib import Path

import numpy as np
import pytest
from support import mark_replications, plan_for, scores

from psybci.analysis.replay import replay_run
from psybci.calibration.model_file import load_model
from psybci.core.events import Marker
from psybci.errors import PsybciError
from psybci.sessions.recorder import DecoderFault, Recorder
from psybci.storage.run import Run, report_damage

RELEASED = Path(__file__).parents[1] / "released" / "v1"
KINDS = ("speller", "keypad", "cursor", "switch", "robot", "triage")
ODD = (None, True, -1, 0, 10**30, 1e308, float("nan"), "", "x", [], [[1e9]], {}, {"a": 1})


def mangled(value, rng):
    """With one value somewhere in it replaced or removed."""
    if not isinstance(value, dict | list) or not value or rng.random() < 0.1:
        return ODD[rng.integers(len(ODD))]
    key = (list(value) if isinstance(value, dict) else range(len(value)))[rng.integers(len(value))]
    copy = value.copy()
    if rng.random() < 0.15:
        del copy[key]
    else:
        copy[key] = mangled(value[key], rng)
    return copy


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("kind", mark_replications(KINDS, ("switch", "triage")))
@pytest.mark.slow
def test_fuzzed_files_give_only_clean_errors(kind, tmp_path):
    rng, source, n_refused = np.random.default_rng(0), RELEASED / kind, 0
    for attempt in range(int(os.environ.get("PSYBCI_FUZZ", 90))):
        shutil.copytree(source, tmp_path, dirs_exist_ok=True)
        name = ("model.json", "manifest.json", "recording.xdf")[attempt % 3]
        content = bytearray((source / name).read_bytes())
        if name.endswith(".json"):
            content = json.dumps(mangled(json.loads(content), rng)).encode()
        else:
            near = [found.start() for found in re.finditer(b'{"event"', content[:-60])]
            for place in rng.choice(near, 2) + rng.integers(-20, 60, 2):
                content[place] = rng.choice(list(b'019-x"\xff\x00'))
        (tmp_path / name).write_bytes(content)
        try:
            load_model(tmp_path / "model.json")
            scores(run := Run(tmp_path))
            run.recording()
            replay_run(run)
        except PsybciError:
            n_refused += 1
    assert attempt / 5 < n_refused < attempt


def test_fuzzed_markers_give_only_value_errors():
    rng, refusals = np.random.default_rng(0), []
    for _ in range(500):
        marker = {"event": "flash", "frame": 3, "selection": 0, "symbols": ["A"], "target": "A"}
        text = json.dumps(changed := mangled(marker, rng))
        kinds = {
            "event": str,
            "frame": int | None,
            "selection": int,
            "symbols": list,
            "target": str | None,
        }
        valid = (
            isinstance(changed, dict)
            and "event" in changed
            and all(isinstance(value, kinds[key]) for key, value in changed.items())
        )
        refusals.append(not valid)
        if valid:
            assert json.dumps(Marker.from_json(text, 1.0).data.get("symbols")) == json.dumps(
                changed.get("symbols")
            )
        else:
            with pytest.raises(ValueError, match="marker"):
                Marker.from_json(text, 1.0)
    assert set(refusals) == {True, False}


def test_a_model_cannot_ask_for_unbounded_memory(tmp_path):
    content = json.loads((RELEASED / "cursor" / "model.json").read_text())
    content["estimator"]["params"]["sfreq"] = 1e12
    (tmp_path / "m").write_text(json.dumps(content))
    with pytest.raises(PsybciError, match="a setting is 1000000000000"):
        load_model(tmp_path / "m")


def test_a_fault_of_ours_is_not_blamed_on_a_whole_run(online_run, tmp_path):
    folder = shutil.copytree(online_run.folder, tmp_path / "run")
    with pytest.raises(KeyError), report_damage(folder):
        raise KeyError("ours")
    with (folder / "recording.xdf").open("ab") as file:
        file.write(b"x")
    with (
        pytest.raises(PsybciError, match=r"damaged: recording\.xdf changed"),
        report_damage(folder),
    ):
        raise KeyError("theirs")


def test_a_decoders_fault_costs_no_marker_or_sample(online_run, tmp_path):
    for name in ("manifest.json", "model.json"):
        shutil.copy(online_run.folder / name, tmp_path)
    recorder = Recorder(tmp_path, plan_for(tmp_path).simulation().header().to_xml())
    with pytest.raises(DecoderFault, match="symbols"):
        recorder.marker(Marker("flash", 1.0, {"selection": 0}).to_json(), 1.0)
    recorder.marker(Marker("flash", 2.0, {"selection": 0}).to_json(), 2.0)
    assert recorder.eeg(online_run.eeg.samples[:9], online_run.eeg.stamps[:9], time.time) == []
    recorder.close()
    assert len(Run(tmp_path).markers) == 2 and len(Run(tmp_path).eeg.stamps) == 9
