import tracemalloc

import numpy as np
import pytest
from support import plan_for

from psybci.calibration.registry import get_settings_type
from psybci.calibration.training import train
from psybci.core.events import Marker
from psybci.core.recording import Recording
from psybci.errors import PsybciError
from psybci.sessions.running import perform_run


@pytest.mark.parametrize(
    ("family", "settings", "n_events", "words"),
    [
        ("erp", {"window": (0, 2), "rate": 240}, 40, "64 channels x 480 samples"),
        ("erp", {"name": "hdca", "window": (0, 4), "rate": 240}, 5000, "5,000 epochs"),
        ("imagery", {"window": (0, 10), "rate": 240}, 2000, "2,000 epochs"),
    ],
)
def test_too_large_epochs_are_refused_before_they_are_made(family, settings, n_events, words):
    kinds = ("target", "nontarget")
    markers = tuple(Marker("event", n / 1e3, {"trial_type": kinds[n % 2]}) for n in range(n_events))
    data, names = np.random.default_rng(0).normal(size=(64, 4800)), tuple(map(str, range(64)))
    recording = Recording("r", data, np.arange(4800) / 240, 240, names, markers)
    tracemalloc.start()
    with pytest.raises(PsybciError, match=words):
        train([recording], get_settings_type(family)(**settings))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 100e6


def test_a_visit_refuses_them_before_its_calibration(tmp_path):
    with pytest.raises(PsybciError, match="limit is 10,000"):
        perform_run(plan_for(tmp_path, "decoder.window=0,8", "decoder.rate=250"))
    assert not any(tmp_path.iterdir())
