"""The participant's one window, which stays open and says something between the runs of a visit."""

import random
import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from typing import TypeVar

from psybci.acquisition.lsl import transport as lsl
from psybci.acquisition.rig.settings import Screen
from psybci.errors import PsybciError, log_warnings
from psybci.framework.questionnaire import Answer, Question, QuestionPage
from psybci.framework.scene import BLANK, Scene
from psybci.framework.screens import page
from psybci.sessions.frame_loop import RemoteOperator
from psybci.sessions.plan import Plan
from psybci.sessions.questions import Ask, Stopped, go_on
from psybci.stimuli.display import DEFAULT_HZ, Display, NoDisplay
from psybci.stimuli.fonts import replace_undrawable
from psybci.stimuli.opening import list_monitor_sizes, open_window
from psybci.stimuli.systems import describe_compositor_fault
from psybci.storage.protocols import Protocol

Result = TypeVar("Result")
REDRAW_S = 0.1


class WindowManager:
    def __init__(self, shown: Callable[[Scene], None] = lambda scene: None) -> None:
        self.waiting = BLANK
        self._shown = shown
        self._display: Display | None = None
        self._opened_for: tuple[object, ...] = ()
        self._is_window = self._covers_the_operator = self.escaped = False

    def open_display(self, protocol: Protocol, kind: str, virtual: bool) -> Display:
        """Return the display that is open, unless the protocol needs another."""
        if self.escaped:
            raise PsybciError(
                "Esc was pressed between two runs, so the visit was stopped. Its runs are kept."
            )
        screen = protocol.screen
        needs = (kind, screen.fullscreen, screen.monitor, screen.size, screen.refresh_hz)
        if not self._display or needs != self._opened_for or kind == "none":
            self.close()
            self._display = _open(screen, kind, virtual)
            self._opened_for = needs
            self._is_window = kind != "none"
            self._covers_the_operator = (
                self._is_window and screen.fullscreen and len(list_monitor_sizes()) == 1
            )
        self.waiting = page(protocol.words.please_wait, "", "")
        self._display.apply_theme(screen, protocol.appearance.palette())
        return self._display

    def keep_alive_during(self, work: Callable[[], Result]) -> Result:
        """Keep the window alive while a thread works, or the system greys it out."""
        if not (self._display and self._is_window):
            return work()
        outcome: Future[Result] = Future()

        def attempt() -> None:
            try:
                outcome.set_result(work())
            except BaseException as error:
                outcome.set_exception(error)

        self._shown(self.waiting)
        thread = threading.Thread(target=attempt, daemon=True)
        thread.start()
        try:
            while thread.is_alive():
                self._display.show(self.waiting)
                self.escaped |= bool(self._display.keys().count("escape"))
                thread.join(REDRAW_S)
        except Exception:
            # A run must be stored whatever has become of the window.
            thread.join()
            raise
        return outcome.result()

    def wrap_ask(self, ask: Ask) -> Ask:
        """Return an `ask` that keeps the window alive, or hides it if it covers the operator's."""

        def put(question: str, answers: Sequence[str]) -> str:
            if not (self._covers_the_operator and self._display):
                return self.keep_alive_during(lambda: ask(question, answers))
            with self._display.hidden():
                return ask(question, answers)

        return go_on if ask is go_on else put

    def close(self) -> None:
        display, self._display = self._display, None
        if display:
            display.close()


def _open(screen: Screen, kind: str, virtual: bool) -> Display:
    if kind != "none":
        window = open_window(screen, lsl.clock, paced=kind == "paced")
        if kind == "window" and not window.keeps_time:
            log_warnings([describe_compositor_fault()])
        return window
    if not virtual:
        log_warnings(["With --display none, markers are sent but nobody sees a stimulus."])
    return NoDisplay(screen.refresh_hz or DEFAULT_HZ, None if virtual else lsl.clock)


def ask_participant(
    question: Question, title: str, plan: Plan, windows: WindowManager, remote: RemoteOperator
) -> Answer:
    display = windows.open_display(plan.protocol, plan.display, True)
    language = plan.protocol.words.language
    answering = QuestionPage(question.in_language(language), title, language)
    # What was pressed before the question came is no answer to it.
    display.keys()
    display.typed()
    remote.asked(question)
    try:
        while not answering.done:
            scene = answering.scene()
            display.show(scene)
            remote.shown(scene)
            time.sleep(0.02)
            answering.write(replace_undrawable(display.typed(), plan.protocol.screen.font))
            pressed = display.keys()
            for kind, text in [*(("key", key) for key in pressed), *remote.commands()]:
                if kind == "key" and text == "escape":
                    raise Stopped
                if kind == "key" and not answering.done:
                    answering.press(text)
                elif kind == "reply" and not answering.done:
                    answering.reply(text)
    finally:
        remote.asked(None)
    return answering.answer


def simulate_answer(question: Question, chance: random.Random) -> Answer:
    """Answer at random, so that a rehearsal's questionnaires show no effect."""
    return "A simulated answer." if question.kind == "text" else chance.choice(question.values())
