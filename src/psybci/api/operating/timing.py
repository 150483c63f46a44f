"""A timing test's run under load, in a process of its own, as an operator's visit is."""

import time
from pathlib import Path

from psybci.api.operating.control import VisitControl
from psybci.api.operating.relay import Relay
from psybci.api.operating.views import Form
from psybci.errors import PsybciError
from psybci.framework.scene import Scene
from psybci.paradigms.timing_test.runs import NOBODY, Load
from psybci.paradigms.timing_test.under_load import OWN_S
from psybci.sessions.equipment.children import Parent
from psybci.sessions.plan import Plan
from psybci.sessions.running import perform_run
from psybci.storage.run import Run

__all__ = ["Load", "Run", "conduct_load", "open_last_run"]


def conduct_load(visits: VisitControl, load: Load) -> None:
    """Conduct the run, and return when it has ended."""
    form = Form(
        subject=NOBODY,
        simulated=False,
        protocol=load.protocol,
        source=load.options.source or "",
        display=load.options.display,
    )
    visits.spawn(form, False, _conduct, load).join()


def open_last_run(visits: VisitControl) -> Run:
    state = visits.describe()
    if state.failure or not state.status.folder:
        raise PsybciError(state.failure or "The test was stopped before its run began.")
    return Run(Path(state.status.folder))


class _Relay(Relay):
    """The console as the test's operator. It shows the test's progress, and not the protocol's."""

    def began(self, plan: Plan, folder: Path) -> None:
        super().began(plan, folder)
        assert plan.timing_test
        self._run_s = OWN_S * plan.timing_test.flashes + plan.timing_test.expected_seconds("")

    def shown(self, scene: Scene) -> None:
        super().shown(scene)
        elapsed_s = min(time.monotonic() - self._began_s, self._run_s)
        self.progress("Under load", round(elapsed_s), round(self._run_s))


def _conduct(parent: Parent, load: Load) -> None:
    relay = _Relay(parent)
    relay.outline([{"title": "Timing test", "seconds": 0.0}])
    relay.finish(perform_run(load.plan(), remote=relay).complete)
