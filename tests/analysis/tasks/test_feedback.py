from dataclasses import replace

import numpy as np
import pytest
from forking import children_forked
from support import QUICK, Amplifier, calibrated, plan_for, scores

from psybci.sessions.frame_loop import RemoteOperator
from psybci.sessions.running import perform_run
from psybci.sessions.sources import Source

pytestmark = pytest.mark.slow
BRIEF = (*QUICK, "online.blocks=4", "online.block_s=2")


class Stopping(RemoteOperator):
    def __init__(self):
        self.n_blocks = 0

    def observe(self, tick, markers):
        self.n_blocks += sum(marker.name == "trial_end" for marker in markers)

    def commands(self):
        return [("key", "escape")] * (self.n_blocks == 2)


@pytest.fixture(scope="module")
def plan(tmp_path_factory):
    return calibrated(plan_for(tmp_path_factory.mktemp("runs"), *BRIEF, protocol="neurofeedback"))


def test_a_resumed_run_has_no_change_by_run(plan):
    first = perform_run(plan, remote=Stopping())
    score = scores(first, perform_run(replace(plan, continues=(first,))))
    assert (score["n_pairs"], score["change_by_run"]) == (2, None)


@pytest.mark.live
@children_forked()
def test_a_flat_site_gets_no_score_and_a_stored_warning(plan):
    names = plan.model.ch_names
    sizes = 10 * ~np.isin(names, plan.protocol.decoder.sites)
    with Amplifier(names, plan.model.sfreq, size=sizes) as amplifier:
        run = perform_run(replace(plan, source=Source.parse(f"lsl:{amplifier.name}")))
    assert scores(run)["effect"] is None and "no usable signal" in " ".join(run.manifest.warnings)
