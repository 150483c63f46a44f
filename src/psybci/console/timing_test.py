"""A timing test's run under load, conducted by the console as a visit is."""

import threading
import time
from collections.abc import Callable
from pathlib import Path

from psybci.api.operating.control import ConsoleState
from psybci.api.operating.form import Form
from psybci.api.operating.relay import Relay
from psybci.api.operating.views import State
from psybci.console.server import serve
from psybci.errors import PsybciError
from psybci.framework.scene import Scene
from psybci.paradigms.timing_test.runs import NOBODY, Load
from psybci.paradigms.timing_test.under_load import OWN_S
from psybci.sessions.equipment.children import Parent
from psybci.sessions.plan import Plan
from psybci.sessions.running import perform_run
from psybci.storage.run import Run

# A browser that is still starting is no part of a visit's load.
BROWSER_S, SETTLE_S = 20.0, 2.0


def run_under_load(load: Load, show_page: Callable[[str], bool]) -> tuple[Run, bool]:
    """Return the run, and whether the console's page was open during it.

    `show_page` is given the console's address, and returns whether it has opened a browser.
    """
    console = _Console(load)

    def announce(address: str) -> None:
        console.expects_page = show_page(address)

    serve(console, 0, announce, console.conduct)
    return console.finish(), console.is_watched.is_set()


class _Console(ConsoleState):
    """The console for one run, which it starts by itself."""

    def __init__(self, load: Load) -> None:
        super().__init__(Path(load.options.out), Path(load.options.rig or ""))
        self._load, self.expects_page, self.is_watched = load, False, threading.Event()

    def state(self) -> State:
        self.is_watched.set()
        return super().state()

    def conduct(self) -> None:
        if self.expects_page and self.is_watched.wait(BROWSER_S):
            time.sleep(SETTLE_S)
        options = self._load.options
        form = Form(
            subject=NOBODY,
            simulated=False,
            protocol=self._load.protocol,
            source=options.source or "",
            display=options.display,
        )
        with self._busy:
            follower = self._begin(form, False, _conduct, self._load)
        follower.join()

    def finish(self) -> Run:
        if self._state.failure or not self._state.status.folder:
            raise PsybciError(self._state.failure or "The test was stopped before its run began.")
        return Run(Path(self._state.status.folder))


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
    run = perform_run(load.plan(), remote=relay)
    parent.tell("status", relay.status())
    parent.tell("done", run.complete)
