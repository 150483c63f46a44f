"""The typing task, whichever brain response makes the selections."""

import copy
from collections.abc import Iterator
from dataclasses import replace

from psybci.core.events import CORRECT, ERROR, Decision, ErrorVerdict, Event, MarkerData
from psybci.framework.paradigm import Frames, Paradigm, Setup, Tick
from psybci.framework.scene import Look, Scene, Sound
from psybci.framework.screens import InstructionScreens, show, speaking, with_sounds
from psybci.framework.task import TaskSpec
from psybci.paradigms.typing.matrix import Matrix, TypedLine
from psybci.paradigms.typing.prediction import Prediction
from psybci.paradigms.typing.protocol import KeyboardProtocol, TypingSpec
from psybci.paradigms.typing.talk import Sleep, TalkLine
from psybci.paradigms.typing.view import KeyboardView, header_looks, notice

# The prior of each key that acts, or types a phrase.
ACTION_SHARE = 0.003
# A question then lapses, so that a later YES is not taken for its answer.
QUESTION_S = 20.0


class Keyboard(Paradigm):
    """The base of paradigms that type with a grid of keys."""

    view: KeyboardView

    def __init__(
        self, protocol: KeyboardProtocol, setup: Setup, calibration: list[str], instructions: str
    ) -> None:
        """`calibration` is the keys to cue, and `instructions` the words, in that phase."""
        super().__init__(protocol, setup)
        matrix, online = protocol.matrix, protocol.online
        self.matrix, self.typing, self.selections = matrix, online, setup.selections()
        self.mode = online.mode if setup.phase == "online" else "calibration"
        self.menu = protocol.menu_line() if protocol.menu.pages else None
        if self.mode == "calibration":
            self.line = TypedLine(calibration, typed=calibration[: len(setup.earlier("trial_end"))])
        elif self.menu:
            self.line = self.menu
            instructions = online.instructions if self.mode == "copy" else online.free_instructions
        elif self.mode == "copy":
            backspace = matrix.backspace if online.correct_errors else ""
            self.line = TypedLine(matrix.spell(online.text), backspace)
            instructions = online.instructions
        else:
            self.line = TypedLine(matrix.spell(online.intent), matrix.backspace, matrix.end)
            instructions = online.free_instructions
        self._outlet = setup.outlet if self.mode == "free" else None
        if self.mode != "calibration" and not self.menu and (protocol.talk.actions or self._outlet):
            self.line = protocol.talk_line(self.line)
            self._load_draft(self.line)
        self.sleep = self._make_sleep(protocol)
        # Whether the trial before made a sure selection.
        self._was_sure = False
        self._doubted: str | None = None
        self._selected_at = 0.0
        self.learning = bool(setup.model_info and setup.model_info.learns)
        if self.learning:
            instructions += f"\n\n{protocol.words.learning}"
        n_keys = (
            self.menu.n_to_go() if self.menu and self.menu is self.line else len(self.line.goal)
        )
        # The stored text may be newer than the markers, after a crash or an edit.
        if not (self._outlet and self._is_unscripted and protocol.language.learns):
            self.line.restore(setup.earlier("feedback", "undo", "put_away"))
        self.limit = online.limit(n_keys) if setup.phase == "online" else max(n_keys, 1)
        self.n_made = sum(data["symbol"] is not None for data in setup.earlier("feedback"))
        self._n_timeouts = 0
        self._n_correct_before = self.line.n_correct
        self.screens = InstructionScreens(protocol, instructions, setup.timebase)
        self.prediction = Prediction(matrix, protocol.language, setup.language)
        self.prior = self.prediction.even
        self.uses_prior = (
            self.mode != "calibration" and bool(protocol.lexicon()) and protocol.language.prior
        )
        self.line.completions = () if self.mode == "calibration" else matrix.completions
        self._words: dict[str, list[str]] = {}
        self.prediction.prepare(self.line)
        self._undo = protocol.undo if setup.undo else None
        if self._undo:
            self._undo_frames = setup.timebase.frames("undo.shown_s", protocol.undo.shown_s)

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

    def _load_draft(self, line: TalkLine) -> None:
        if not (self._outlet and self._outlet.draft):
            return
        if not line.goal:
            line.load(self._outlet.draft, self._outlet.shown_draft)
        elif not self.setup.past:
            # A given text starts on an empty line, which must not overwrite the user's own.
            self._outlet.finish(self._outlet.draft, "", elsewhere=False)

    def _make_sleep(self, protocol: KeyboardProtocol) -> Sleep:
        key = protocol.wake_key()
        talk = protocol.talk
        alarm = talk.alarm if talk.alarm in talk.phrases else ""
        if not (key and self._is_unscripted):
            return Sleep(key)
        sleep = Sleep(key, alarm, talk.sleep_after_s, talk.starts_asleep)
        # A run that is resumed sleeps if its last trial did, or began a sleep.
        if trials := [each for each in self.setup.past if each.name in ("feedback", "idle_result")]:
            began = not self.menu and trials[-1].data["symbol"] == key
            sleep.is_on = trials[-1].name == "idle_result" or began
        return sleep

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
        return task.model_copy(update={"undo": self.setup.undo}) if self._undo else task

    def stimuli_to_preload(self) -> Iterator[Look]:
        yield from self.view.stimuli_to_preload()
        yield from self.screens.stimuli_to_preload()
        words = self.protocol.words
        if self.talk or self.sleep.key:
            yield from map(notice, (words.asleep, words.ask_to_end, words.ask_to_clear))
        if self.talk:
            yield from self._preload_talk(self.talk)
        if self.menu:
            yield from header_looks(self.protocol.menu, words)
        elif self.typing.speak != "off" or self.protocol.speaks_freely():
            # This shows before the calibration whether there is a voice.
            yield words.spoken(words.ready)

    def _preload_talk(self, line: TalkLine) -> Iterator[Look]:
        talk = self.protocol.talk
        yield from self.view.line_letters(line.typed)
        for key, phrase in talk.phrases.items():
            if key not in talk.spoken:
                yield from self.view.line_letters(line.to_symbols(phrase))
                continue
            yield notice(phrase, is_large=True)
            if self._is_unscripted:
                yield self.protocol.words.spoken(phrase)

    def rest(self) -> Scene:
        """The keys under the line as it stands. The words stay through the feedback."""
        view, words, talk = self.view, self.protocol.words, self.talk
        scene = view.rest(self.line, self.menu)
        if self.sleep.is_on:
            marked, text = self.sleep.key, words.asleep
        elif talk and talk.asking:
            marked = talk.confirming_key
            text = words.ask_to_end if talk.asking == talk.end else words.ask_to_clear
        else:
            return view.with_words(scene, self._words)
        scene = view.with_words(view.with_notice(scene, notice(text)), {})
        # The key keeps its own colour, so that it flashes as the others do.
        return Scene(view.cue(scene, marked).items)

    def is_sure(self, decision: Decision) -> bool:
        """Return whether a selection is unlikely to have come from looking away."""
        return True

    def offer(self) -> Scene:
        """Work out the prior and the words for the next selection, and draw them."""
        if self.mode != "calibration":
            self.prior, words = self.prediction.after(self.line)
            n_typed = len(self.prediction.word_so_far(self.line))
            self.line.offers = {key: word[n_typed:] for key, word in words.items()}
            self._words = {key: word[:-1] for key, word in words.items()}
        if self.sleep.is_on or (self.talk and self.talk.asking):
            self.prior = self.prediction.even
        elif self.talk and self.uses_prior:
            talk = self.protocol.talk
            own = dict.fromkeys([*talk.actions, *talk.phrases], ACTION_SHARE)
            total = 1 + sum(own.values())
            self.prior = {key: (p + own.get(key, 0)) / total for key, p in self.prior.items()}
        return self.rest()

    def hold(self, scene: Scene, n_frames: int, *events: Event) -> Frames[Tick]:
        """Show something between trials."""
        return show(scene, n_frames, *events)

    def sounds_of(self, symbol: str | None) -> tuple[tuple[Sound, int], ...]:
        """What is heard when that key is selected."""
        return ()

    def count_trial(self, symbol: str | None, spare: int = 0) -> bool:
        """Count a trial, and tell whether the run has had all that it may."""
        self._n_timeouts = 0 if symbol else self._n_timeouts + 1
        self.n_made += symbol is not None
        return self.n_made >= self.limit + spare or self._n_timeouts == self.typing.max_timeouts

    def cue(self, selection: int, target: str | None) -> Event:
        return Event("cue", {**about(selection, target), "position": self.line.position})

    def opening_events(self, selection: int, target: str | None) -> tuple[Event, ...]:
        """The cue, and for the decoder the language's prior."""
        if not self.uses_prior:
            return (self.cue(selection, target),)
        shown = {key: self.matrix.to_text(added) for key, added in self.line.offers.items()}
        prior = {key: float(f"{p:.4g}") for key, p in self.prior.items()}
        data: MarkerData = {"selection": selection, "prior": prior, "offers": shown}
        if self.prediction.was_late:
            data["from_word_list"] = True
        return self.cue(selection, target), Event("prior", data)

    def feedback(
        self,
        selection: int,
        symbol: str | None,
        target: str | None,
        frames: int,
        name: str = "feedback",
    ) -> Event:
        """The result of a trial, once `symbol` has been entered."""
        data = typing_feedback(self.matrix, self.line, selection, symbol, target, frames).data
        return Event(name, data | (self.menu.outcome() if self.menu else {}))

    def enter(self, tick: Tick, selection: int, target: str | None, frames: int) -> Frames[Tick]:
        """Act on the decision and show it. With undo, an error potential takes it back."""
        symbol, was_asleep = tick.symbol, self.sleep.is_on
        is_sure = bool(symbol and tick.decision and self.is_sure(tick.decision))
        self.sleep.observe(symbol, is_sure, tick.time)
        if was_asleep and (self.sleep.is_on or symbol != self.sleep.alarm):
            # Nobody means these, so they count as false activations and not as selections.
            result = Event("idle_result", {"selection": selection, "symbol": symbol})
            if target is not None:
                result = self.feedback(selection, symbol, target, frames)
            # The first call is answered, so that the user knows to go on.
            shown = symbol if self.sleep.is_call(symbol) else None
            scene = self.view.feedback(self.rest(), shown)
            return (yield from self.hold(scene, frames if shown or target else 1, result))
        if self.menu and self.sleep.after_s and tick.decision:
            # What a menu says or sends cannot be taken back, so an unsure choice must come twice.
            if not is_sure and symbol != self._doubted:
                tick = replace(tick, decision=replace(tick.decision, symbol=None))
            self._doubted = None if tick.symbol else symbol
        text = self.talk.text() if self.talk else ""
        tick, symbol = yield from self._select(tick, selection, target, frames)
        if symbol:
            self._selected_at = tick.time
        elif self.talk and tick.time - self._selected_at >= QUESTION_S:
            self.talk.asking = ""
        to_speak = self._to_speak(symbol) if symbol else ""
        if self.talk:
            tick = yield from self._pass_on(tick, self.talk, text, symbol if is_sure else None)
        return (yield from self._speak(self.rest(), to_speak)) if to_speak else tick

    def _select(
        self, tick: Tick, selection: int, target: str | None, frames: int
    ) -> Frames[tuple[Tick, str | None]]:
        """Enter the decision, show it, and return the symbol that stands after any undo."""
        symbol, offered = tick.symbol, self.rest()
        before = copy.deepcopy((self.line, self.sleep)) if self._undo else (self.line, self.sleep)
        evidence = tick.decision.evidence if tick.decision else {}
        others = sorted(
            set(evidence) - {symbol, self.matrix.roles().get("switch")},
            key=lambda k: (evidence[k], k),
        )
        talk = self.protocol.talk
        if symbol not in (*talk.actions, *talk.phrases) and not (self.talk and self.talk.asking):
            self.prediction.selected(symbol, evidence)
        self._act(symbol)
        # A menu's page stays until its choice has been shown.
        scene = offered if self.menu else self.rest()
        if said := self.talk and self.talk.said:
            scene = self.view.with_notice(scene, notice(said, is_large=True))
        scene = self.view.feedback(scene, symbol if frames > 1 else None)
        commands = self.menu.commands(selection) if self.menu else ()
        event = self.feedback(selection, symbol, target, 1 if said else frames)
        shown = self.hold(scene, 1 if said else frames, event, *commands)
        tick = yield from with_sounds(shown, self.sounds_of(symbol))
        if said:
            tick = yield from self._speak(scene, said)
        for attempt in range(2 if self._undo else 0):
            if symbol is None:
                break
            while not ((verdict := _verdict(tick, selection, attempt)) or tick.stalled):
                tick = yield from self.hold(scene, 1)
            if not (verdict and verdict.error):
                break
            self.line, self.sleep = copy.deepcopy(before)
            scene, n_frames = self.view.withdrawn(self.rest(), symbol), self._undo_frames
            offers = self._undo and self._undo.action == "runner-up" and others and not attempt
            self._act(symbol := others[-1] if offers else None)
            if symbol:
                scene, n_frames = self.view.feedback(self.rest(), symbol), frames
            event = self.feedback(selection, symbol, target, n_frames, "undo")
            tick = yield from self.hold(scene, n_frames, event)
        return tick, symbol

    def _act(self, symbol: str | None) -> None:
        """The text is stored at once, and the language model starts on it during the feedback."""
        talk = self.talk
        if talk and symbol == self.sleep.key and not talk.asking:
            self.sleep.begin()
        self.line.enter(symbol)
        if talk and self.sleep.is_on:
            talk.asking = ""
        if talk and self._outlet:
            self._outlet.keep(talk.text())
        self.prediction.prepare(self.line)

    def _pass_on(self, tick: Tick, talk: TalkLine, before: str, sure: str | None) -> Frames[Tick]:
        """Send what has been borne out, and put away what is over. `sure` is the selection, if so.

        A selection is borne out by the next, so a lone stray one reaches no other program.
        """
        outlet, text, elsewhere = self._outlet, talk.text(), not tick.focused
        follows, self._was_sure = self._was_sure, bool(sure)
        if outlet and sure and (follows or sure == self.protocol.talk.key_for("speak")):
            outlet.send(text if self.n_made + 1 >= self.limit else before, text, elsewhere)
        if over := talk.put_away():
            data: MarkerData = {"text": over, "line": list(talk.typed)}
            data["typed"] = self.matrix.to_text(talk.typed)
            self.prediction.prepare(talk)
            if outlet:
                outlet.finish(over, talk.text(), elsewhere)
            return (yield from self.hold(self.rest(), 1, Event("put_away", data)))
        if outlet and talk.done:
            outlet.finish(text, "", elsewhere)
        return tick

    def _speak(self, scene: Scene, text: str) -> Frames[Tick]:
        return speaking(self.hold, scene, text, self.protocol.words, self.setup.timebase)

    def _to_speak(self, symbol: str) -> str:
        if self.menu:
            return self.menu.spoken
        if self.talk and self.talk.to_speak:
            return self.talk.to_speak
        typed, ended = self.line.typed, self.line.done or self.n_made + 1 >= self.limit
        words = self.matrix.to_text([s for s in typed if s != self.matrix.end]).lower().split()
        finished = typed[-1:] == [self.matrix.space] and symbol != self.matrix.backspace
        if self.typing.speak != "off" and ended:
            return " ".join(words)
        return "".join(words[-1:]) if self.typing.speak == "words" and finished else ""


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


def _verdict(tick: Tick, selection: int, attempt: int) -> ErrorVerdict | None:
    newest = tick.newest(ErrorVerdict, selection)
    return newest if newest and newest.attempt == attempt else None


def about(selection: int, target: str | None) -> MarkerData:
    return (
        {"selection": selection} if target is None else {"selection": selection, "target": target}
    )
