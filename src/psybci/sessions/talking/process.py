"""Talking in a process of its own, which is started again if it fails."""

import contextlib
import logging
from collections.abc import Callable, Sequence
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path

from psybci.data.events import Marker
from psybci.equipment.children import Child, Parent
from psybci.errors import PsybciError, quietly
from psybci.paradigms.framework.base import Tick
from psybci.progress import silent
from psybci.runs.protocol import load_protocol
from psybci.sessions.frame_loop import RemoteOperator
from psybci.sessions.language import language_for
from psybci.sessions.language_process import is_installed
from psybci.sessions.options import RunOptions, as_overrides
from psybci.sessions.plan import Plan, make_plan
from psybci.sessions.questions import Stopped
from psybci.sessions.resuming import load_progress
from psybci.sessions.visit import Visit
from psybci.sessions.window_manager import WindowManager

log = logging.getLogger(__name__)

# Starts in a row that fail before their first trial is over.
MAX_FAILED_STARTS = 3
# Storing a run of many hours takes a while.
CLOSE_S = 600.0


def keep_talking(protocol: str, options: RunOptions, tell: Callable[[str], None]) -> list[Path]:
    """Let someone talk until Esc or Ctrl-C, whatever fails meanwhile, and return the runs."""
    visit, n_failed = _new_visit(), 0
    folders: list[Path] = []
    tell("Talking begins. To end it, press Esc in its window, or Ctrl-C here.")
    while True:
        child = Child("talking", _talk, protocol, options, visit, daemon=False)
        try:
            while (message := child.poll(1.0))[0] != "done":
                if message[0] == "visit":
                    visit = message[1]
                elif message[0] == "began":
                    folders.append(message[1])
                elif message[0] == "working":
                    n_failed = 0
            return folders
        except KeyboardInterrupt:
            return folders
        except PsybciError as error:
            cause, n_failed = str(error).partition("\n")[0], n_failed + 1
            if n_failed >= MAX_FAILED_STARTS:
                raise PsybciError(f"Talking cannot go on. The text is kept. {cause}") from error
            log.warning("%s\nTalking starts again, with the text as it was.", cause)
        finally:
            child.stop(CLOSE_S)


class _Carer(RemoteOperator):
    """The process that started this one, which can say to stop."""

    def __init__(self, parent: Parent, windows: WindowManager) -> None:
        self._parent, self._windows = parent, windows
        self._was_stopped = self._is_working = False

    @property
    def stopping(self) -> bool:  # type: ignore[override]
        self._was_stopped = self._was_stopped or self._parent.listen(0)[0] == "stop"
        return self._was_stopped or self._windows.escaped

    def commands(self) -> Sequence[tuple[str, str]]:
        return [("key", "escape")] if self.stopping else []

    def began(self, plan: Plan, folder: Path) -> None:
        self._parent.tell("began", folder)

    def observe(self, tick: Tick, markers: Sequence[Marker]) -> None:
        if tick.decision and not self._is_working:
            self._is_working = True
            self._parent.tell("working")


def _talk(parent: Parent, protocol: str, options: RunOptions, visit: str) -> None:
    """Go on with that visit's run. After a run's end, begin another, asleep."""
    plan = replace(_plan_with_prediction(protocol, options), visit=visit)
    parts = tuple(load_progress(plan).online)
    with contextlib.closing(WindowManager()) as windows, contextlib.suppress(Stopped):
        carer = _Carer(parent, windows)
        conducted = Visit(silent, lambda text: None, remote=carer, windows=windows)
        plan = replace(_without_instructions(plan), continues=parts) if parts else plan
        # A given text, as in practice, is written once.
        while _perform(conducted, plan) and not vars(plan.protocol)["online"].intent:
            asleep = plan.protocol.changed("talk", starts_asleep=True)
            plan = replace(plan, protocol=asleep, visit=_new_visit(), continues=())
            plan = _without_instructions(plan)
            parent.tell("visit", plan.visit)
    parent.tell("done")


def _perform(visit: Visit, plan: Plan) -> bool:
    """Return whether the run came to its own end, and was not stopped."""
    try:
        return visit.perform(plan).complete
    except PsybciError:
        if visit.remote.stopping:
            return False
        raise


def _plan_with_prediction(protocol: str, options: RunOptions) -> Plan:
    """Return the plan with a causal language model, unless there is none that can be used."""
    settings = as_overrides(options.settings)
    own = load_protocol(protocol, settings)
    if is_installed() and own.lexicon() and not vars(own)["language"].model:
        # It comes first, so that an empty `language.model` of the person's own stands.
        settings.insert(0, "language.model=default")
    try:
        language_for(load_protocol(protocol, settings))
    except PsybciError as error:
        log.warning("%s The word list predicts today.", error)
        settings.append("language.model=")
    with quietly():
        return make_plan(protocol, replace(options, settings=settings))


def _without_instructions(plan: Plan) -> Plan:
    return replace(plan, protocol=plan.protocol.changed("pacing", instructions_s=0.0))


def _new_visit() -> str:
    return datetime.now(UTC).isoformat()
