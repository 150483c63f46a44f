"""The speller, frame by frame: cue, flashes, decision, feedback."""

from collections import deque
from collections.abc import Iterator, Mapping
from pathlib import PurePath

import numpy as np

from psybci.core.events import CalibrationDone, Decision, Event, MarkerData, Posterior
from psybci.errors import PsybciError
from psybci.framework.paradigm import Frame, Frames, Setup, Tick
from psybci.framework.scene import SOUND_LEAD_S, Look, Scene, Sound
from psybci.framework.screens import await_decision, is_paused, show
from psybci.framework.task import TaskSpec
from psybci.paradigms.p300.flash_groups import (
    FILLER,
    Group,
    rows_then_columns,
)
from psybci.paradigms.p300.flash_order import Listed, Sequence, make_sequence
from psybci.paradigms.p300.protocol import FlashModelInfo, SpellerProtocol
from psybci.paradigms.p300.stimuli import Beep, Sounds, SpellerView
from psybci.paradigms.typing.keyboard import Keyboard, about


class Speller(Keyboard):
    """The paradigm of the P300 speller."""

    protocol_type = SpellerProtocol
    family = "erp"
    view: SpellerView

    def __init__(self, protocol: SpellerProtocol, setup: Setup) -> None:
        cued = protocol.matrix.spell(protocol.calibration.text, any_key=True)
        super().__init__(protocol, setup, cued, protocol.calibration.instructions)
        self._protocol, self._online = protocol, self.mode != "calibration"
        self._repetitions = _repetitions(protocol, setup)
        timebase, calibration = setup.timebase, protocol.calibration
        self._length = timebase.section("timing", protocol.timing)
        self._tail = round(max(protocol.decoder.window[1], 0) * timebase.refresh_hz)
        self._block = 0
        if not self._online:
            self._block = timebase.frames("calibration.block_s", calibration.block_s)
            self._tail += timebase.frames("calibration.pause_s", calibration.pause_s)
        self.view = SpellerView(protocol, self.mode != "free", self._online)
        self._sounds = Sounds(protocol)
        lead = min(round(SOUND_LEAD_S * timebase.refresh_hz), self._length["gap_s"])
        self._lead = lead if protocol.stimulus.sound else 0

    def task(self) -> TaskSpec:
        online = self._protocol.online
        rule: dict[str, object] = {"stopping": _stopping(self._protocol, self.setup)}
        rule |= online.model_dump(include={"error_rate", "idle_error_rate"})
        rule |= {"confirm": True} if online.confirm else {}
        language = bool(self._protocol.lexicon())
        own = {"repetitions": self._repetitions, "rule": rule, "language": language}
        if not self._online and online.stopping != "fixed":
            own["online_stopping"] = online.stopping
        return super().task().model_copy(update=own)

    def stimuli_to_preload(self) -> Iterator[Look]:
        yield from super().stimuli_to_preload()
        yield from self._sounds.stimuli_to_preload()

    def sounds_of(self, symbol: str | None) -> tuple[tuple[Sound, int], ...]:
        return self._in_turn(self._sounds.naming(symbol))

    def is_sure(self, decision: Decision) -> bool:
        """When the flashes run out, the best key is selected on far less evidence than this."""
        attending = np.logaddexp.reduce(list(decision.evidence.values()), initial=-np.inf)
        return bool(attending > -np.log(self._protocol.online.idle_error_rate))

    def _in_turn(self, sounds: list[Sound]) -> tuple[tuple[Sound, int], ...]:
        step = self._length["flash_s"] + self._length["gap_s"]
        return tuple((sound, self._lead + n * step) for n, sound in enumerate(sounds))

    def frames(self) -> Frames[None]:
        tick = yield from self.screens.opening()
        while not self.line.done:
            tick = yield from self.screens.wait_while_paused(tick)
            selection, rest = next(self.selections), self.offer()
            target = self.target
            tick, whole = yield from self._trial(selection, rest, target)
            if not whole:
                continue
            symbol = tick.symbol if self._online else target
            if self._online:
                tick = yield from self.enter(tick, selection, target, self._length["feedback_s"])
            else:
                self.line.enter(target)
            if self.count_trial(symbol) or self.line.done or CalibrationDone in tick.latest:
                break
            if symbol:
                tick = yield from self.screens.between_trials(tick, self.n_made)
        yield from self._idle(tick)
        yield from self.screens.farewell()

    def _idle(self, tick: Tick) -> Frames[None]:
        """The participant looks away, and whatever is selected is counted and not typed."""
        elapsed_s, away = 0.0, self.view.with_words(self.view.away(), {})
        self.prior = self.prediction.even
        while self._online and elapsed_s < self.typing.idle_s:
            began = yield from self.screens.wait_while_paused(tick)
            selection = next(self.selections)
            tick, whole = yield from self._trial(selection, away, None)
            if whole:
                result = Event("idle_result", {"selection": selection, "symbol": tick.symbol})
                tick = yield from show(away, 1, result)
                elapsed_s += tick.time - began.time

    def _trial(self, selection: int, rest: Scene, target: str | None) -> Frames[tuple[Tick, bool]]:
        """Cue, flashes, and the wait for the last response. False if a pause cut it short."""
        cue = rest if self.mode == "free" else self.view.cue(rest, target)
        events = self.opening_events(selection, target)
        # The participant hears which sounds to listen for.
        heard = self._sounds.of_key(target) if self.mode != "free" else []
        tick = yield Frame(cue, events, more_sounds=self._in_turn(heard))
        for scene, n_frames in ((cue, self._length["cue_s"] - 1), (rest, self._length["settle_s"])):
            if n_frames and not tick.paused:
                tick = yield from show(scene, n_frames, until=is_paused)
        stimulate = self._trains if self._protocol.stimulus.streams else self._flashes
        tick = yield from stimulate(tick, selection, rest, target)
        if tick.paused:
            return tick, False
        ended = Event("trial_end", {"selection": selection})
        if not self._online:
            # The screen stays still through the last epoch, as it does online.
            return (yield from show(rest, self._tail, ended)), True
        tick = yield from await_decision(rest, selection, ended)
        return tick, tick.answers(selection)

    def _flashes(self, tick: Tick, selection: int, rest: Scene, target: str | None) -> Frames[Tick]:
        """A pause or a decision ends them early, but never in the middle of a flash."""
        sequence, lit, gap = self._sequence(), self._length["flash_s"], self._length["gap_s"]
        n_frames = 0
        while not tick.paused and not tick.answers(selection):
            group = sequence.next(tick.newest(Posterior, selection))
            if n_frames >= self._block if self._block else sequence.repetition >= self._repetitions:
                break
            if self._lead:
                yield Frame(rest, (), (self._sounds.of_group[group], self._lead) if group else None)
                yield from self._dark(rest, self._lead - 1)
            if group == FILLER:
                filler: MarkerData = {
                    "selection": selection,
                    "frames": lit,
                    "sound_lead": self._lead,
                }
                tick = yield from show(rest, lit, Event("filler", filler))
            elif group:
                data = self._flash_data(selection, target, sequence.repetition, group)
                picture = self._picture()
                data |= (
                    {"picture": PurePath(picture).name}
                    if self._protocol.stimulus.pictures and picture
                    else {}
                )
                tick = yield from show(
                    self.view.flash(rest, group, picture), lit, Event("flash", data)
                )
            tick = (yield from self._dark(rest, gap - self._lead + (0 if group else lit))) or tick
            n_frames += lit + gap
        return tick

    def _trains(self, tick: Tick, selection: int, rest: Scene, target: str | None) -> Frames[Tick]:
        """Each beep is a flash of its key. One that is on its way is marked, whatever ends them."""
        timebase, lead = self.setup.timebase, self._lead
        in_block = round(self._block / timebase.refresh_hz / self._protocol.round_s())
        coming = deque(self._sounds.beeps(in_block or self._repetitions, timebase, self.setup.rng))
        sent: deque[Beep] = deque()
        frame = 0
        while sent or (coming and not tick.paused and not tick.answers(selection)):
            sounds, events = [], []
            while coming and coming[0].frame == frame:
                sent.append(beep := coming.popleft())
                sounds.append((self._sounds.of_beep[beep.symbol, beep.rare], lead))
            while sent and sent[0].frame + lead == frame:
                beep = sent.popleft()
                data = self._flash_data(selection, target, beep.repetition, (beep.symbol,))
                events.append(Event("flash", data | {"rare": beep.rare}))
            scene = Scene(rest.items, patch=bool(events))
            tick, frame = (yield Frame(scene, tuple(events), None, tuple(sounds))), frame + 1
            if tick.paused or tick.answers(selection):
                coming.clear()
        return tick

    def _picture(self) -> str:
        pictures = self._protocol.stimulus.flash_pictures()
        return str(self.setup.rng.choice(pictures)) if len(pictures) > 1 else "".join(pictures)

    def _dark(self, rest: Scene, n_frames: int) -> Frames[Tick | None]:
        return (yield from show(rest, n_frames)) if n_frames else None

    def _sequence(self) -> Sequence:
        protocol = self._protocol
        if protocol.groups.rows_first:
            return Listed(rows_then_columns(self.matrix.grid, self._repetitions, self.setup.rng))
        weights: Mapping[str, float] = self.prior
        if protocol.groups.kind == "frequency" or (
            protocol.groups.kind == "dictionary" and not self._online
        ):
            weights = self.prediction.by_frequency()
        elif protocol.groups.kind == "posterior" and not protocol.language.prior:
            weights = self.prediction.even
        follow_up = protocol.online.stopping == "single-trial" and not self.learning
        return make_sequence(protocol.groups, self.matrix.grid, weights, self.setup.rng, follow_up)

    def _flash_data(
        self, selection: int, target: str | None, repetition: int, group: Group
    ) -> MarkerData:
        data = about(selection, target)
        data |= {
            "repetition": repetition,
            "symbols": list(group),
            "frames": self._length["flash_s"],
        }
        if target is not None:
            data["trial_type"] = "target" if target in group else "nontarget"
        if self._lead:
            data |= {"sound_lead": self._lead, "seen": self._protocol.stimulus.look != "none"}
        return data


def _stopping(protocol: SpellerProtocol, setup: Setup) -> str:
    """A decoder that learns as it goes can judge no single flash, and recommends no count."""
    online = protocol.online
    if setup.phase == "calibration":
        return "fixed"
    counted = online.stopping == "fixed" and online.repetitions != "auto"
    return (
        "evidence"
        if setup.model_info and setup.model_info.learns and not counted
        else online.stopping
    )


def _repetitions(protocol: SpellerProtocol, setup: Setup) -> int:
    """Where the decoder stops the flashes, this is their cap."""
    if setup.phase == "calibration":
        return protocol.calibration.repetitions
    if protocol.online.repetitions != "auto":
        return protocol.online.repetitions
    if _stopping(protocol, setup) != "fixed":
        return protocol.calibration.repetitions
    if not (recommended := FlashModelInfo.of(setup.model_info).repetitions):
        raise PsybciError(
            "The model recommends no repetition count, because it was not calibrated on a "
            "speller. Give one, such as --set online.repetitions=10."
        )
    return recommended
