"""The typing task, whichever brain response makes the selections."""

import copy
from collections.abc import Iterator, Mapping
from dataclasses import replace

from psybci.core.events import CORRECT, ERROR, Decision, ErrorVerdict, Event, MarkerData
from psybci.framework.paradigm import Frames, Paradigm, Setup, Tick
from psybci.framework.scene import Look, Scene, Sound
from psybci.framework.screens import InstructionScreens, add_sounds, hold_for_speech, show
from psybci.framework.task import TaskSpec
from psybci.paradigms.typing import free_writing
from psybci.paradigms.typing.matrix import Matrix, TypedLine
from psybci.paradigms.typing.prediction import Prediction
from psybci.paradigms.typing.protocol import KeyboardProtocol, TypingSpec
from psybci.paradigms.typing.talk import Sleep, TalkLine
from psybci.paradigms.typing.view import KeyboardView, list_menu_stimuli, notice

# A question then lapses, so that a later YES is not taken for its answer.
QUESTION_S = 20.0


class Keyboard(Paradigm):
    """The base of paradigms that type with a grid of keys.

    For each trial, a subclass calls `offer`, shows the `opening_events` and its own stimuli, and
    then calls `enter` and `count_trial`. What a key does is up to the `line`: a `TypedLine` types,
    a `TalkLine` also has keys that act, and a `MenuLine` goes through pages.

    `cued` are the keys of a calibration.
    """

    view: KeyboardView

    def __init__(self, protocol: KeyboardProtocol, setup: Setup, cued: list[str]) -> None:
        super().__init__(protocol, setup)
        self.matrix = protocol.matrix
        self.is_online = setup.phase == "online"
        self.mode = protocol.online.mode if self.is_online else "calibration"
        self.is_learning = bool(setup.model_info and setup.model_info.learns)
        self.menu = protocol.menu_line() if protocol.menu.pages else None
        self._outlet = setup.outlet if self.mode == "free" else None

        self.line = self._make_line(protocol, cued)
        n_keys = (
            self.menu.count_remaining() if self.menu and self.is_online else len(self.line.goal)
        )
        self.limit = protocol.online.limit(n_keys) if self.is_online else max(n_keys, 1)
        # The stored text may be newer than the markers, after a crash or an edit.
        if not (self._outlet and self._is_unscripted and protocol.language.learns):
            self.line.restore(setup.earlier("feedback", "undo", "put_away"))
        self.line.completions = self.matrix.completions if self.is_online else ()
        self.sleep = free_writing.make_sleep(protocol, setup.past, self._is_unscripted)

        self.selections = setup.selections()
        self.n_made = sum(data["symbol"] is not None for data in setup.earlier("feedback"))
        self._n_timeouts = 0
        self._n_correct_before = self.line.n_correct
        self._last_was_sure = False
        self._doubted: str | None = None
        self._selected_at = 0.0

        self.prediction = Prediction(self.matrix, protocol.language, setup.language)
        self.prediction.prepare(self.line)
        self.prior = self.prediction.even
        self.uses_prior = self.is_online and bool(protocol.lexicon()) and protocol.language.prior
        self._words: dict[str, list[str]] = {}

        self.screens = InstructionScreens(protocol, self._choose_instructions(), setup.timebase)
        if setup.undo:
            self._undo_frames = setup.timebase.frames("undo.shown_s", protocol.undo.shown_s)
        self.n_frames = setup.timebase.section("timing", self.protocol.timing)

    def _make_line(self, protocol: KeyboardProtocol, cued: list[str]) -> TypedLine:
        matrix, online = protocol.matrix, protocol.online
        if not self.is_online:
            return TypedLine(cued, typed=cued[: len(self.setup.earlier("trial_end"))])
        if self.menu:
            return self.menu
        if self.mode == "copy":
            backspace = matrix.backspace if online.correct_errors else ""
            line = TypedLine(matrix.spell(online.text), backspace)
        else:
            line = TypedLine(matrix.spell(online.intent), matrix.backspace, matrix.end)
        if protocol.talk.actions or self._outlet:
            line = protocol.talk_line(line)
            if self._outlet:
                free_writing.load_draft(line, self._outlet, is_resumed=bool(self.setup.past))
        return line

    def _choose_instructions(self) -> str:
        protocol = self.protocol
        text: str = {
            "calibration": protocol.calibration.instructions,
            "copy": protocol.online.instructions,
            "free": protocol.online.free_instructions,
        }[self.mode]
        return f"{text}\n\n{protocol.words.learning}" if self.is_learning else text

    @property
    def talk(self) -> TalkLine | None:
        return self.line if isinstance(self.line, TalkLine) else None

    @property
    def target(self) -> str | None:
        """The key that the participant is to select next, if that is known."""
        return self.sleep.key if self.sleep.is_on and self.line.goal else self.line.target

    @property
    def _is_unscripted(self) -> bool:
        """Whether nobody knows what will be written, or when it will end."""
        return self.mode == "free" and not self.line.goal

    @property
    def _is_asking(self) -> bool:
        return bool(self.talk and self.talk.asking)

    @property
    def _is_last_selection(self) -> bool:
        return self.n_made + 1 >= self.limit

    def task(self) -> TaskSpec:
        if self.menu and self.menu is self.line:
            return self.menu.task(self.limit, mode=self.mode)
        task = TypingSpec(
            mode=self.mode,
            choices=tuple(self.matrix.symbols),
            text=self.matrix.to_text(self.line.goal) or None,
            n_planned=len(self.line.goal) or self.limit,
            corrects_errors=bool(self.line.backspace),
            n_correct_before=self._n_correct_before,
        )
        return task.model_copy(update={"undo": self.setup.undo}) if self.setup.undo else task

    def stimuli_to_preload(self) -> Iterator[Look]:
        protocol, words = self.protocol, self.protocol.words
        yield from self.view.stimuli_to_preload()
        yield from self.screens.stimuli_to_preload()
        if self.talk or self.sleep.key:
            yield from map(notice, (words.asleep, words.ask_to_end, words.ask_to_clear))
        if talk := self.talk:
            yield from free_writing.list_talk_stimuli(
                protocol, self.view, talk, self._is_unscripted
            )
        if self.menu:
            yield from list_menu_stimuli(protocol.menu, words)
        elif protocol.online.speak != "off" or protocol.speaks_freely():
            # This shows before the calibration whether there is a voice.
            yield words.spoken(words.ready)

    def offer(self) -> Scene:
        """Work out the prior and the words for the next selection, and draw them."""
        if self.is_online:
            self.prior, words = self.prediction.after(self.line)
            n_typed = len(self.prediction.find_last_word(self.line))
            self.line.offers = {key: word[n_typed:] for key, word in words.items()}
            self._words = {key: word[:-1] for key, word in words.items()}
        if self.sleep.is_on or self._is_asking:
            self.prior = self.prediction.even
        elif self.talk and self.uses_prior:
            self.prior = free_writing.add_action_prior(self.prior, self.protocol.talk)
        return self.rest()

    def rest(self) -> Scene:
        """Draw the keys under the line as it stands. The words stay through the feedback."""
        view, words, talk = self.view, self.protocol.words, self.talk
        scene = view.rest(self.line, self.menu)
        if self.sleep.is_on:
            marked, text = self.sleep.key, words.asleep
        elif talk and talk.asking:
            marked = talk.confirming_key
            text = words.ask_to_end if talk.asking == talk.end else words.ask_to_clear
        else:
            return view.add_words(scene, self._words)
        scene = view.add_words(view.add_notice(scene, notice(text)), {})
        # The key keeps its own colour, so that it flashes as the others do.
        return Scene(view.cue(scene, marked).items)

    def opening_events(self, selection: int, target: str | None) -> tuple[Event, ...]:
        """Return the cue, and for the decoder the language's prior."""
        cue = Event("cue", describe_trial(selection, target) | {"position": self.line.position})
        if not self.uses_prior:
            return (cue,)
        offers = {key: self.matrix.to_text(added) for key, added in self.line.offers.items()}
        prior = {key: float(f"{p:.4g}") for key, p in self.prior.items()}
        data: MarkerData = {"selection": selection, "prior": prior, "offers": offers}
        if self.prediction.was_late:
            data["from_word_list"] = True
        return cue, Event("prior", data)

    def enter(self, tick: Tick, selection: int, target: str | None, frames: int) -> Frames[Tick]:
        """Act on the decision and show it. With undo, an error potential takes it back."""
        symbol, was_asleep = tick.symbol, self.sleep.is_on
        is_sure = bool(symbol and tick.decision and self.is_sure(tick.decision))
        self.sleep.observe(symbol, is_sure, tick.time)
        if was_asleep and (self.sleep.is_on or symbol != self.sleep.alarm):
            return (yield from self._ignore_in_sleep(selection, symbol, target, frames))
        if self.menu and self.sleep.after_s and tick.decision:
            # What a menu says or sends cannot be taken back, so an unsure choice must come twice.
            if not is_sure and symbol != self._doubted:
                tick = replace(tick, decision=replace(tick.decision, symbol=None))
            self._doubted = None if tick.symbol else symbol

        text_before = self.talk.text() if self.talk else ""
        tick, symbol = yield from self._select(tick, selection, target, frames)
        if symbol:
            self._selected_at = tick.time
        elif self.talk and tick.time - self._selected_at >= QUESTION_S:
            self.talk.asking = ""
        speech = self._choose_speech(symbol) if symbol else ""
        if self.talk:
            self._send_text(tick, self.talk, text_before, symbol if is_sure else None)
            tick = yield from self._put_away(tick, self.talk)
        if speech:
            tick = yield from self._speak(self.rest(), speech)
        return tick

    def feedback(
        self,
        selection: int,
        symbol: str | None,
        target: str | None,
        frames: int,
        name: str = "feedback",
    ) -> Event:
        """Return the result of a trial, once `symbol` has been entered."""
        data = typing_feedback(self.matrix, self.line, selection, symbol, target, frames).data
        return Event(name, data | (self.menu.outcome() if self.menu else {}))

    def count_trial(self, symbol: str | None, spare: int = 0) -> bool:
        """Count a trial, and tell whether the run has had all that it may."""
        self._n_timeouts = 0 if symbol else self._n_timeouts + 1
        self.n_made += symbol is not None
        has_timed_out: bool = self._n_timeouts == self.protocol.online.max_timeouts
        return has_timed_out or self.n_made >= self.limit + spare

    def is_sure(self, decision: Decision) -> bool:
        """Return whether a selection is unlikely to have come from looking away."""
        return True

    def hold(self, scene: Scene, n_frames: int, *events: Event) -> Frames[Tick]:
        """Show something between trials."""
        return show(scene, n_frames, *events)

    def sounds_of(self, symbol: str | None) -> tuple[tuple[Sound, int], ...]:
        """Return what is heard when that key is selected."""
        return ()

    def _select(
        self, tick: Tick, selection: int, target: str | None, frames: int
    ) -> Frames[tuple[Tick, str | None]]:
        """Enter the decision, show it, and return the symbol that stands after any undo."""
        symbol, offered = tick.symbol, self.rest()
        evidence = tick.decision.evidence if tick.decision else {}
        saved = copy.deepcopy((self.line, self.sleep)) if self.setup.undo else None
        talk = self.protocol.talk
        if symbol not in (*talk.actions, *talk.phrases) and not self._is_asking:
            self.prediction.selected(symbol, evidence)
        self._apply(symbol)

        # A menu's page stays until its choice has been shown.
        scene = offered if self.menu else self.rest()
        phrase = self.talk.said if self.talk else ""
        if phrase:
            scene = self.view.add_notice(scene, notice(phrase, is_large=True))
        scene = self.view.feedback(scene, symbol if frames > 1 else None)
        n_frames = 1 if phrase else frames
        event = self.feedback(selection, symbol, target, n_frames)
        commands = self.menu.commands(selection) if self.menu else ()
        shown = self.hold(scene, n_frames, event, *commands)
        tick = yield from add_sounds(shown, self.sounds_of(symbol))
        if phrase:
            tick = yield from self._speak(scene, phrase)
        if saved is None or symbol is None:
            return tick, symbol
        candidates = [symbol, self._find_runner_up(symbol, evidence), None]
        return (yield from self._undo(tick, scene, saved, candidates, selection, target, frames))

    def _apply(self, symbol: str | None) -> None:
        """Enter a key and store the text. The language model starts on it during the feedback."""
        talk = self.talk
        if talk and symbol == self.sleep.key and not talk.asking:
            self.sleep.begin()
        self.line.enter(symbol)
        if talk and self.sleep.is_on:
            talk.asking = ""
        if talk and self._outlet:
            self._outlet.keep(talk.text())
        self.prediction.prepare(self.line)

    def _undo(
        self,
        tick: Tick,
        scene: Scene,
        saved: tuple[TypedLine, Sleep],
        candidates: list[str | None],
        selection: int,
        target: str | None,
        frames: int,
    ) -> Frames[tuple[Tick, str | None]]:
        """Put each next candidate in the place of one that evokes an error potential."""
        attempt = 0
        while candidates[attempt] is not None:
            while not (_find_verdict(tick, selection, attempt) or tick.stalled):
                tick = yield from self.hold(scene, 1)
            verdict = _find_verdict(tick, selection, attempt)
            if not (verdict and verdict.error):
                break
            self.line, self.sleep = copy.deepcopy(saved)
            scene = self.view.withdrawn(self.rest(), candidates[attempt])
            attempt += 1
            symbol = candidates[attempt]
            self._apply(symbol)
            if symbol:
                scene = self.view.feedback(self.rest(), symbol)
            n_frames = frames if symbol else self._undo_frames
            event = self.feedback(selection, symbol, target, n_frames, "undo")
            tick = yield from self.hold(scene, n_frames, event)
        return tick, candidates[attempt]

    def _find_runner_up(self, symbol: str, evidence: Mapping[str, float]) -> str | None:
        if self.protocol.undo.action != "runner-up":
            return None
        others = set(evidence) - {symbol, self.matrix.roles().get("switch")}
        return max(others, key=lambda key: (evidence[key], key), default=None)

    def _ignore_in_sleep(
        self, selection: int, symbol: str | None, target: str | None, frames: int
    ) -> Frames[Tick]:
        """Count what nobody meant as a false activation, and not as a selection."""
        if target is None:
            result = make_idle_result(selection, symbol)
        else:
            result = self.feedback(selection, symbol, target, frames)
        # The first call is answered, so that the user knows to go on.
        shown = symbol if self.sleep.is_call(symbol) else None
        scene = self.view.feedback(self.rest(), shown)
        return self.hold(scene, frames if shown or target else 1, result)

    def _send_text(self, tick: Tick, talk: TalkLine, before: str, sure_key: str | None) -> None:
        """Send what a second sure selection bears out, so that a stray one reaches no program."""
        is_borne_out = self._last_was_sure or sure_key == self.protocol.talk.find_key("speak")
        self._last_was_sure = bool(sure_key)
        if self._outlet and sure_key and is_borne_out:
            text = talk.text()
            self._outlet.send(text if self._is_last_selection else before, text, not tick.focused)

    def _put_away(self, tick: Tick, talk: TalkLine) -> Frames[Tick]:
        """Hand over what is finished: a cleared or ended line, or the start of a long one."""
        elsewhere = not tick.focused
        if finished := talk.put_away():
            self.prediction.prepare(talk)
            if self._outlet:
                self._outlet.finish(finished, talk.text(), elsewhere)
            typed = self.matrix.to_text(talk.typed)
            event = Event("put_away", {"text": finished, "line": list(talk.typed), "typed": typed})
            tick = yield from self.hold(self.rest(), 1, event)
        elif self._outlet and talk.done:
            self._outlet.finish(talk.text(), "", elsewhere)
        return tick

    def _choose_speech(self, symbol: str) -> str:
        """Return what is to be read out after a selection."""
        if self.menu:
            return self.menu.spoken
        if self.talk and self.talk.to_speak:
            return self.talk.to_speak
        matrix, typed, speak = self.matrix, self.line.typed, self.protocol.online.speak
        words = matrix.to_text([key for key in typed if key != matrix.end]).lower().split()
        if speak != "off" and (self.line.done or self._is_last_selection):
            return " ".join(words)
        ends_word = typed[-1:] == [matrix.space] and symbol != matrix.backspace
        return words[-1] if speak == "words" and ends_word and words else ""

    def _speak(self, scene: Scene, text: str) -> Frames[Tick]:
        return hold_for_speech(self.hold, scene, text, self.protocol.words, self.setup.timebase)


def typing_feedback(
    matrix: Matrix,
    line: TypedLine,
    selection: int,
    symbol: str | None,
    target: str | None,
    frames: int,
) -> Event:
    """Make the event from which typing is scored.

    Parameters
    ----------
    matrix : Matrix
        The keys.
    line : TypedLine
        The line, after `symbol` was entered.
    selection : int
        The selection's number.
    symbol : str or None
        What was selected.
    target : str or None
        What should have been.
    frames : int
        How long the feedback is shown.

    Returns
    -------
    Event
        A `feedback`.

    Examples
    --------
    >>> typing_feedback(Matrix(rows=["A B"]), TypedLine(["A"], typed=["A"]), 0, "A", "A", 30).name
    'feedback'
    """
    data: MarkerData = {
        "selection": selection,
        "symbol": symbol,
        "target": target,
        "typed": matrix.to_text(line.typed),
        "line": list(line.typed),
        "n_correct": line.n_correct if line.goal else None,
        "frames": frames,
    }
    if symbol is not None and target is not None:
        data["trial_type"] = CORRECT if symbol == target else ERROR
    return Event("feedback", data)


def describe_trial(selection: int, target: str | None) -> MarkerData:
    if target is None:
        return {"selection": selection}
    return {"selection": selection, "target": target}


def make_idle_result(selection: int, symbol: str | None) -> Event:
    return Event("idle_result", {"selection": selection, "symbol": symbol})


def _find_verdict(tick: Tick, selection: int, attempt: int) -> ErrorVerdict | None:
    newest = tick.newest(ErrorVerdict, selection)
    return newest if newest and newest.attempt == attempt else None
