"""The speller, frame by frame: cue, flashes, decision, feedback."""

from itertools import count
from typing import Any

from psybci.errors import PsybciError
from psybci.events import Event
from psybci.paradigms.base import Frames, Setup, Tick, is_paused, show, wait
from psybci.paradigms.keyboard.paradigm import Keyboard, about
from psybci.paradigms.scene import Scene
from psybci.paradigms.speller.groups import rows_and_columns, shuffled
from psybci.paradigms.speller.settings import SpellerProtocol
from psybci.paradigms.speller.view import SpellerView


class Speller(Keyboard):
    protocol_type = SpellerProtocol
    view: SpellerView

    def __init__(self, protocol: SpellerProtocol, setup: Setup) -> None:
        cued = protocol.matrix.spell(protocol.calibration.text)
        super().__init__(protocol, setup, cued, protocol.calibration.instructions)
        self._repetitions = _repetitions(protocol, setup)
        self._groups = rows_and_columns(self.matrix.grid)
        self._length = setup.timebase.section("timing", protocol.timing)
        self._tail = round(max(protocol.decoder.window[1], 0) * setup.timebase.refresh_hz)
        self.view = SpellerView(self.matrix, self.mode != "free", self.mode != "calibration")

    def task(self) -> dict[str, Any]:
        return super().task() | {"repetitions": self._repetitions}

    def frames(self) -> Frames[None]:
        tick = yield from self.interludes.opening()
        n_done = 0
        # A selection that a pause cuts short is begun again under a new number.
        for selection in count():
            tick = yield from self.interludes.sit_out_pause(tick)
            rest = self.view.rest(self.line)
            tick = yield from self._flash(selection, rest)
            if tick.paused:
                continue
            tick = yield from self._conclude(selection, rest)
            n_done += 1
            if self.line.done or n_done == self.limit:
                break
            tick = yield from self.interludes.between_trials(tick, n_done)
        yield from self.interludes.farewell()

    def _flash(self, selection: int, rest: Scene) -> Frames[Tick]:
        """Cue and flashes. A pause ends them early, but never in the middle of a flash."""
        target = self.line.target
        cue = rest if self.mode == "free" else self.view.cue(rest, target)
        event = self.cue(selection, target)
        tick = yield from show(cue, self._length["cue_s"], event, until=is_paused)
        if self._length["settle_s"] and not tick.paused:
            tick = yield from show(rest, self._length["settle_s"], until=is_paused)
        lit = self._length["flash_s"]
        for repetition, group in shuffled(self._groups, self._repetitions, self.setup.rng):
            if tick.paused:
                break
            data = about(selection, target)
            data |= {"repetition": repetition, "symbols": list(group), "frames": lit}
            if target is not None:
                data["trial_type"] = "target" if target in group else "nontarget"
            yield from show(self.view.flash(rest, group), lit, Event("flash", data))
            tick = yield from show(rest, self._length["gap_s"])
        return tick

    def _conclude(self, selection: int, rest: Scene) -> Frames[Tick]:
        target = self.line.target
        ended = Event("trial_end", {"selection": selection})
        if self.mode == "calibration":
            self.line.enter(target)
            # The screen stays still through the last epoch, as it does online.
            return (yield from show(rest, self._tail, ended))
        tick = yield from wait(rest, lambda tick: tick.answers(selection), ended)
        self.line.enter(tick.symbol)
        scene = self.view.feedback(self.view.rest(self.line), tick.symbol)
        shown = self._length["feedback_s"]
        return (yield from show(scene, shown, self.feedback(selection, tick.symbol, target, shown)))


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
