"""Talking in a process of its own, which is started again if it fails."""

import contextlib
import logging
from collections.abc import Callable, Sequence
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path

from psybci.core.events import Marker
from psybci.core.options import RunOptions
from psybci.core.progress import silent
from psybci.errors import PsybciError, quietly
from psybci.framework.paradigm import Tick
from psybci.paradigms.typing.sending.other_programs import f9_was_pressed
from psybci.paradigms.typing.talking.talker import require_keyboard
from psybci.sessions.equipment.children import Child, Parent
from psybci.sessions.frame_loop import RemoteOperator
from psybci.sessions.plan import Plan, make_plan
from psybci.sessions.questions import Stopped
from psybci.sessions.resuming import load_progress
from psybci.sessions.session import Session
from psybci.sessions.windows import WindowManager
from psybci.storage.protocols import load_protocol

log = logging.getLogger(__name__)

# Starts in a row that fail before their first trial is over.
MAX_FAILED_STARTS = 3
# Storing a run of many hours takes a while.
CLOSE_S = 600.0


def keep_talking(protocol: str, options: RunOptions, tell: Callable[[str], None]) -> list[Path]:
    """Let someone talk until Esc or Ctrl-C, whatever fails meanwhile, and return the runs."""
    visit, n_failed = _new_visit(), 0
    folders: list[Path] = []
    while True:
        child = Child("talking", _talk, protocol, options, visit, daemon=False)
        try:
            while True:
                kind, value = child.poll(1.0)
                if kind == "done":
                    return folders
                if kind == "visit":
                    visit = value
                    options = options.with_settings("talk.starts_asleep=true")
                elif kind == "began":
                    if not folders:
                        tell("Talking begins. To end it, press Esc in its window, or Ctrl-C here.")
                    folders.append(value)
                elif kind == "f9":
                    options = options.with_settings("talk.send_to=nowhere")
                elif kind == "working":
                    n_failed = 0
        except KeyboardInterrupt:
            return folders
        except PsybciError as error:
            cause = str(error).partition("\n")[0]
            n_failed += 1
            if n_failed >= MAX_FAILED_STARTS:
                raise PsybciError(f"Talking cannot go on. The text is kept. {cause}") from error
            log.warning("%s\nTalking starts again, with the text as it was.", cause)
        finally:
            child.stop(CLOSE_S)


class _Carer(RemoteOperator):
    """The process that started this one, which can say to stop."""

    def __init__(self, parent: Parent, windows: WindowManager) -> None:
        self._parent, self._windows = parent, windows
        self._was_stopped = False
        self._told: set[str] = set()

    @property
    def stopping(self) -> bool:  # type: ignore[override]
        self._was_stopped = self._was_stopped or self._parent.listen(0)[0] == "stop"
        return self._was_stopped or self._windows.escaped

    def commands(self) -> Sequence[tuple[str, str]]:
        return [("key", "escape")] if self.stopping else []

    def began(self, plan: Plan, folder: Path) -> None:
        self._parent.tell("began", folder)

    def observe(self, tick: Tick, markers: Sequence[Marker]) -> None:
        for news, is_so in (("working", tick.decision), ("f9", f9_was_pressed.is_set())):
            if is_so and news not in self._told:
                self._told.add(news)
                self._parent.tell(news)


def _talk(parent: Parent, protocol: str, options: RunOptions, visit: str) -> None:
    """Go on with that visit's run. After a run's end, begin another, asleep."""
    plan = replace(_make_plan(protocol, options), visit=visit)
    parts = tuple(load_progress(plan).online)
    with contextlib.closing(WindowManager()) as windows, contextlib.suppress(Stopped):
        carer = _Carer(parent, windows)
        conducted = Session(silent, lambda text: None, remote=carer, windows=windows)
        plan = replace(_skip_instructions(plan), continues=parts) if parts else plan
        # A given text, as in practice, is written once.
        while _perform(conducted, plan) and not require_keyboard(plan.protocol).online.intent:
            asleep = plan.protocol.changed("talk", starts_asleep=True)
            plan = replace(plan, protocol=asleep, visit=_new_visit(), continues=())
            plan = _skip_instructions(plan)
            parent.tell("visit", plan.visit)
    parent.tell("done")


def _perform(visit: Session, plan: Plan) -> bool:
    """Return whether the run came to its own end, and was not stopped."""
    try:
        return visit.perform(plan).complete
    except PsybciError:
        if visit.remote.stopping:
            return False
        raise


def _make_plan(protocol: str, options: RunOptions) -> Plan:
    """Return the plan, without a causal language model if that cannot be loaded."""
    try:
        load_protocol(protocol, options.overrides()).load_language()
    except PsybciError as error:
        options = drop_causal_model(options, error)
    with quietly():
        return make_plan(protocol, options)


def drop_causal_model(options: RunOptions, cause: PsybciError) -> RunOptions:
    """Tell why there is no causal language model today, and return the options for that."""
    log.warning("%s The word list predicts today.", cause)
    return options.with_settings("language.model=")


def _skip_instructions(plan: Plan) -> Plan:
    return replace(plan, protocol=plan.protocol.changed("pacing", instructions_s=0.0))


def _new_visit() -> str:
    return datetime.now(UTC).isoformat()
