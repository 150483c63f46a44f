"""Files written by released versions, with a simulated participant. Never write them again."""

from pathlib import Path

import pytest

from psybci.paradigms.loading import load_protocol
from psybci.sessions.replay import replay_run
from psybci.sessions.run_folder import Run
from psybci.sessions.scoring import score_runs

HERE = Path(__file__).parent


@pytest.mark.parametrize(
    ("name", "typed", "itr", "n_keys"),
    [
        ("v1/speller", "CAB", 22.370, 6),
        ("v1/keypad", "121", 45.647, 3),
        ("v1/cursor", None, 1.021, 2),
    ],
)
def test_runs_models_and_protocols_still_open(name, typed, itr, n_keys):
    run = Run(HERE / name)
    score, replayed = score_runs([run]), replay_run(run)
    assert (score.get("typed"), score["itr_bits_per_min"]) == (typed, pytest.approx(itr, abs=1e-3))
    assert replayed["identical"] and replayed["max_evidence_difference"] < 1e-6
    assert run.recording().data.shape == (2, len(run.eeg.stamps))
    assert (
        score["n_choices"] == n_keys
        and load_protocol(str(HERE / f"{name}.toml")).name == run.manifest.protocol["name"]
    )
