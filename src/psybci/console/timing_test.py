"""A timing test's run under load, conducted by the console as a visit is."""

import threading
import time
from collections.abc import Callable
from pathlib import Path

from psybci.api.operating.timing import Load, Run, conduct_load, open_last_run
from psybci.console.schema import State
from psybci.console.server import serve
from psybci.console.state import ConsoleState

# A browser that is still starting is no part of a visit's load.
BROWSER_S, SETTLE_S = 20.0, 2.0


def run_under_load(load: Load, show_page: Callable[[str], bool]) -> tuple[Run, bool]:
    """Return the run, and whether the console's page was open during it.

    `show_page` is given the console's address, and returns whether it has opened a browser.
    """
    console = _WatchedConsole(Path(load.options.out), Path(load.options.rig or ""))
    expects_page = False

    def announce(address: str) -> None:
        nonlocal expects_page
        expects_page = show_page(address)

    def conduct() -> None:
        if expects_page and console.is_watched.wait(BROWSER_S):
            time.sleep(SETTLE_S)
        conduct_load(console.visits, load)

    serve(console, 0, announce, conduct)
    return open_last_run(console.visits), console.is_watched.is_set()


class _WatchedConsole(ConsoleState):
    def __init__(self, out: Path, rig: Path) -> None:
        super().__init__(out, rig)
        self.is_watched = threading.Event()

    def describe(self) -> State:
        self.is_watched.set()
        return super().describe()
