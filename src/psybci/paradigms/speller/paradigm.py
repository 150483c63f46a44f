"""The speller, frame by frame: cue, flashes, decision, feedback."""

from collections.abc import Iterator
from itertools import count
from typing import Any

from psybci.errors import PsybciError
from psybci.events import Event
from psybci.paradigms.base import Frames, Paradigm, Setup, Tick, show, wait
from psybci.paradigms.interludes import Interludes
from psybci.paradigms.scene import Scene, Text
from psybci.paradigms.speller.groups import rows_and_columns, shuffled
from psybci.paradigms.speller.line import TypedLine
from psybci.paradigms.speller.settings import SpellerProtocol
from psybci.paradigms.speller.view import SpellerView

FREE_SELECTIONS = 200


class Speller(Paradigm):
    protocol_type = SpellerProtocol

    def __init__(self, protocol: SpellerProtocol, setup: Setup) -> None:
        super().__init__(protocol, setup)
        matrix, online = protocol.matrix, protocol.online
        self._matrix = matrix
        self._mode = online.mode if setup.phase == "online" else "calibration"
        if self._mode == "calibration":
            self._line = TypedLine(matrix.spell(protocol.calibration.text))
            instructions = protocol.calibration.instructions
        elif self._mode == "copy":
            backspace = matrix.backspace if online.correct_errors else ""
            self._line = TypedLine(matrix.spell(online.text), backspace)
            instructions = online.instructions
        else:
            self._line = TypedLine(matrix.spell(online.intent), matrix.backspace, matrix.end)
            instructions = online.free_instructions
        # Errors can pile up faster than they are corrected, so every run has a last selection.
        self._limit = 2 * len(self._line.goal) + 4 if self._line.goal else FREE_SELECTIONS
        if setup.phase == "online" and online.max_selections:
            self._limit = online.max_selections
        self._repetitions = _repetitions(protocol, setup)
        self._groups = rows_and_columns(matrix.grid)
        self._length = {
            key: setup.timebase.frames(f"timing.{key}", seconds) for key, seconds in protocol.timing
        }
        self._interludes = Interludes(protocol, instructions, setup.timebase)
        self._tail = round(max(protocol.decoder.window[1], 0) * setup.timebase.refresh_hz)
        self.view = SpellerView(matrix, self._mode != "free", self._mode != "calibration")

    def task(self) -> dict[str, Any]:
        return {
            "mode": self._mode,
            "choices": self._matrix.symbols,
            "text": self._matrix.to_text(self._line.goal) or None,
            "n_planned": len(self._line.goal) or self._limit,
            "corrects_errors": bool(self._line.backspace),
            "repetitions": self._repetitions,
        }

    def looks(self) -> Iterator[Text]:
        yield from self.view.looks()
        yield from self._interludes.looks()

    def frames(self) -> Frames[None]:
        tick = yield from self._interludes.opening()
        n_done = 0
        # A selection that a pause cuts short is begun again under a new number.
        for selection in count():
            tick = yield from self._interludes.sit_out_pause(tick)
            rest = self.view.rest(self._line)
            tick = yield from self._flash(selection, rest)
            if tick.paused:
                continue
            tick = yield from self._conclude(selection, rest)
            n_done += 1
            if self._line.done or n_done == self._limit:
                break
            tick = yield from self._interludes.between_trials(tick, n_done)
        yield from self._interludes.farewell()

    def _flash(self, selection: int, rest: Scene) -> Frames[Tick]:
        """Cue and flashes. A pause ends them early, but never in the middle of a flash."""
        target = self._line.target
        about: dict[str, Any] = {"selection": selection}
        if target is not None:
            about["target"] = target
        cue = rest if self._mode == "free" else self.view.cue(rest, target)
        event = Event("cue", {**about, "position": self._line.position})
        tick = yield from show(cue, self._length["cue_s"], event, until=_paused)
        if self._length["settle_s"] and not tick.paused:
            tick = yield from show(rest, self._length["settle_s"], until=_paused)
        lit = self._length["flash_s"]
        for repetition, group in shuffled(self._groups, self._repetitions, self.setup.rng):
            if tick.paused:
                break
            data = {**about, "repetition": repetition, "symbols": list(group), "frames": lit}
            if target is not None:
                data["trial_type"] = "target" if target in group else "nontarget"
            yield from show(self.view.flash(rest, group), lit, Event("flash", data))
            tick = yield from show(rest, self._length["gap_s"])
        return tick

    def _conclude(self, selection: int, rest: Scene) -> Frames[Tick]:
        target = self._line.target
        ended = Event("flashes_end", {"selection": selection})
        if self._mode == "calibration":
            self._line.enter(target)
            # The screen stays still through the last epoch, as it does online.
            return (yield from show(rest, self._tail, ended))

        def decided(tick: Tick) -> bool:
            return tick.decision is not None and tick.decision.selection == selection

        tick = yield from wait(rest, decided, ended)
        symbol = tick.decision.symbol if tick.decision else None
        self._line.enter(symbol)
        result = {
            "selection": selection,
            "symbol": symbol,
            "target": target,
            "typed": self._matrix.to_text(self._line.typed),
            "n_correct": self._line.n_correct if self._line.goal else None,
            "frames": self._length["feedback_s"],
        }
        scene = self.view.feedback(self.view.rest(self._line), symbol)
        return (yield from show(scene, self._length["feedback_s"], Event("feedback", result)))


def _paused(tick: Tick) -> bool:
    return tick.paused


def _repetitions(protocol: SpellerProtocol, setup: Setup) -> int:
    if setup.phase == "calibration":
        return protocol.calibration.repetitions
    if protocol.online.repetitions != "auto":
        return protocol.online.repetitions
    if not setup.advice.get("repetitions"):
        raise PsybciError(
            "The model recommends no repetition count, because it was not calibrated on a "
            "speller. Give one, such as --set online.repetitions=10."
        )
    return int(setup.advice["repetitions"])
