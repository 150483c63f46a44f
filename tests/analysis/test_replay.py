import json
from dataclasses import replace
from itertools import cycle

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from psybci.analysis.replay import replay_run
from psybci.calibration.training import online_decoder
from psybci.core.events import Decision


@settings(max_examples=8)
@given(st.lists(st.integers(0, 4000), min_size=1, max_size=5).filter(lambda s: np.mean(s) > 15))
def test_chunk_sizes_and_targets_never_change_a_decision(model, online_run, sizes):
    decoder, decisions, start = online_decoder(model, online_run.manifest.rig.eeg), [], 0
    for marker in online_run.markers:
        blind = {k: v for k, v in marker.data.items() if k not in ("target", "trial_type", "text")}
        decoder.on_marker(replace(marker, data=blind))
    for size in cycle(sizes):
        chunk = slice(start, start := start + size)
        decisions += decoder.push(online_run.eeg.samples[chunk], online_run.eeg.stamps[chunk])
        if start >= len(online_run.eeg.stamps):
            break
    assert [d for d in decisions if isinstance(d, Decision)] == online_run.decisions


def test_replay_tells_when_another_model_decides_otherwise(online_run, model_path, tmp_path):
    content = json.loads(model_path.read_text())
    arrays = content["estimator"]["arrays"]
    arrays["coef_"] = (-np.array(arrays["coef_"])).tolist()
    (tmp_path / "contrary.json").write_text(json.dumps(content))
    assert replay_run(online_run)["identical"]
    assert not replay_run(online_run, tmp_path / "contrary.json")["identical"]
