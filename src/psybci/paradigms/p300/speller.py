"""The P300 speller, frame by frame: cue, flashes, decision, feedback."""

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
from psybci.paradigms.p300.flash_groups import FILLER, Group, flash_rows_first
from psybci.paradigms.p300.flash_order import FlashOrder, ListedOrder, make_order
from psybci.paradigms.p300.protocol import FlashModelInfo, SpellerProtocol
from psybci.paradigms.p300.stimuli import Beep, Sounds, SpellerView
from psybci.paradigms.typing.keyboard import Keyboard, describe_trial, make_idle_result


class Speller(Keyboard):
    """Flashes groups of keys, and types the one whose flashes evoke a response."""

    protocol_type = SpellerProtocol
    family = "erp"
    protocol: SpellerProtocol
    view: SpellerView

    def __init__(self, protocol: SpellerProtocol, setup: Setup) -> None:
        calibration, timebase = protocol.calibration, setup.timebase
        super().__init__(protocol, setup, protocol.matrix.spell(calibration.text, any_key=True))
        self.view = SpellerView(protocol, show_goal=self.mode != "free", show_typed=self.is_online)
        self._sounds = Sounds(protocol)
        self._stopping = self._choose_stopping()
        self._repetitions = self._choose_repetitions()

        # These are all in frames. A sound is sent `_lead` before its flash, to start on time.
        self._flash_period = self.n_frames["flash_s"] + self.n_frames["gap_s"]
        self._lead = self._block = self._tail = 0
        if protocol.stimulus.sound:
            self._lead = min(round(SOUND_LEAD_S * timebase.refresh_hz), self.n_frames["gap_s"])
        if not self.is_online:
            self._block = timebase.frames("calibration.block_s", calibration.block_s)
            last_epoch = round(max(protocol.decoder.window[1], 0) * timebase.refresh_hz)
            self._tail = last_epoch + timebase.frames("calibration.pause_s", calibration.pause_s)

    def frames(self) -> Frames[None]:
        tick = yield from self.screens.opening()
        while not self.line.done:
            tick = yield from self.screens.wait_while_paused(tick)
            selection = next(self.selections)
            rest = self.offer()
            target = self.target
            tick, is_complete = yield from self._run_trial(selection, rest, target)
            if not is_complete:
                continue
            if self.is_online:
                symbol = tick.symbol
                tick = yield from self.enter(tick, selection, target, self.n_frames["feedback_s"])
            else:
                symbol = target
                self.line.enter(target)
            if self.count_trial(symbol) or self.line.done or CalibrationDone in tick.latest:
                break
            if symbol:
                tick = yield from self.screens.between_trials(tick, self.n_made)
        if self.is_online:
            yield from self._run_idle_trials(tick)
        yield from self.screens.farewell()

    def _run_trial(
        self, selection: int, rest: Scene, target: str | None
    ) -> Frames[tuple[Tick, bool]]:
        """Cue, flash, and wait for the last response. Return False if a pause cut it short."""
        tick = yield from self._show_cue(selection, rest, target)
        if self.protocol.stimulus.streams:
            tick = yield from self._play_trains(tick, selection, rest, target)
        else:
            tick = yield from self._show_flashes(tick, selection, rest, target)
        if tick.paused:
            return tick, False
        ended = Event("trial_end", {"selection": selection})
        if self.is_online:
            tick = yield from await_decision(rest, selection, ended)
            return tick, tick.answers(selection)
        # The screen stays still through the last epoch, as it does online.
        tick = yield from show(rest, self._tail, ended)
        return tick, True

    def _show_cue(self, selection: int, rest: Scene, target: str | None) -> Frames[Tick]:
        """Mark the target and play the sounds to listen for, and then let the eyes settle."""
        cued = None if self.mode == "free" else target
        cue = self.view.cue(rest, cued)
        sounds = self._space_out(self._sounds.find_for_key(cued))
        tick = yield Frame(cue, self.opening_events(selection, target), more_sounds=sounds)
        if self.n_frames["cue_s"] > 1 and not tick.paused:
            tick = yield from show(cue, self.n_frames["cue_s"] - 1, until=is_paused)
        if self.n_frames["settle_s"] and not tick.paused:
            tick = yield from show(rest, self.n_frames["settle_s"], until=is_paused)
        return tick

    def _show_flashes(
        self, tick: Tick, selection: int, rest: Scene, target: str | None
    ) -> Frames[Tick]:
        """Flash group after group. A pause or a decision ends that, but never in mid-flash."""
        order = self._make_order()
        lit, dark = self.n_frames["flash_s"], self.n_frames["gap_s"] - self._lead
        elapsed = 0
        while not tick.paused and not tick.answers(selection):
            group = order.next(tick.newest(Posterior, selection))
            if self._has_flashed_enough(elapsed, order.repetition):
                break
            if self._lead:
                sound = (self._sounds.of_group[group], self._lead) if group else None
                yield Frame(rest, sound=sound)
                if self._lead > 1:
                    yield from show(rest, self._lead - 1)
            if not group:
                tick = yield from show(rest, lit)
            elif group == FILLER:
                data: MarkerData = {"selection": selection, "frames": lit, "sound_lead": self._lead}
                tick = yield from show(rest, lit, Event("filler", data))
            else:
                data = self._describe_flash(selection, target, order.repetition, group)
                picture = self._choose_picture()
                if picture and self.protocol.stimulus.pictures:
                    data["picture"] = PurePath(picture).name
                scene = self.view.flash(rest, group, picture)
                tick = yield from show(scene, lit, Event("flash", data))
            if dark:
                tick = yield from show(rest, dark)
            elapsed += self._flash_period
        return tick

    def _has_flashed_enough(self, n_frames: int, repetition: int) -> bool:
        if self._block:
            return n_frames >= self._block
        return repetition >= self._repetitions

    def _play_trains(
        self, tick: Tick, selection: int, rest: Scene, target: str | None
    ) -> Frames[Tick]:
        """Play each key's beeps as its flashes. One that was sent is marked, even after the end."""
        timebase = self.setup.timebase
        in_block = round(self._block / timebase.refresh_hz / self.protocol.round_s())
        planned = self._sounds.plan_beeps(in_block or self._repetitions, timebase, self.setup.rng)
        coming = deque(planned)
        sent: deque[Beep] = deque()
        frame = 0
        while True:
            if tick.paused or tick.answers(selection):
                coming.clear()
            if not coming and not sent:
                return tick
            sounds, events = [], []
            while coming and coming[0].frame == frame:
                beep = coming.popleft()
                sent.append(beep)
                sounds.append((self._sounds.of_beep[beep.symbol, beep.rare], self._lead))
            while sent and sent[0].frame + self._lead == frame:
                beep = sent.popleft()
                data = self._describe_flash(selection, target, beep.repetition, (beep.symbol,))
                events.append(Event("flash", data | {"rare": beep.rare}))
            scene = Scene(rest.items, patch=bool(events))
            tick = yield Frame(scene, tuple(events), more_sounds=tuple(sounds))
            frame += 1

    def _run_idle_trials(self, tick: Tick) -> Frames[None]:
        """Flash while the participant looks away. What is selected is counted and not typed."""
        away = self.view.add_words(self.view.away(), {})
        self.prior = self.prediction.even
        elapsed_s = 0.0
        while elapsed_s < self.protocol.online.idle_s:
            start = yield from self.screens.wait_while_paused(tick)
            selection = next(self.selections)
            tick, is_complete = yield from self._run_trial(selection, away, None)
            if is_complete:
                tick = yield from show(away, 1, make_idle_result(selection, tick.symbol))
                elapsed_s += tick.time - start.time

    def task(self) -> TaskSpec:
        online = self.protocol.online
        rule: dict[str, object] = {
            "stopping": self._stopping,
            "error_rate": online.error_rate,
            "idle_error_rate": online.idle_error_rate,
        }
        if online.confirm:
            rule["confirm"] = True
        language = bool(self.protocol.lexicon())
        fields = {"repetitions": self._repetitions, "rule": rule, "language": language}
        if not self.is_online and online.stopping != "fixed":
            fields["online_stopping"] = online.stopping
        return super().task().model_copy(update=fields)

    def stimuli_to_preload(self) -> Iterator[Look]:
        yield from super().stimuli_to_preload()
        yield from self._sounds.stimuli_to_preload()

    def sounds_of(self, symbol: str | None) -> tuple[tuple[Sound, int], ...]:
        return self._space_out(self._sounds.announce(symbol))

    def is_sure(self, decision: Decision) -> bool:
        # When the flashes run out, the best key is selected on far less evidence than this.
        attending = np.logaddexp.reduce(list(decision.evidence.values()), initial=-np.inf)
        return bool(attending > -np.log(self.protocol.online.idle_error_rate))

    def _choose_stopping(self) -> str:
        online = self.protocol.online
        if not self.is_online:
            return "fixed"
        has_count = online.stopping == "fixed" and online.repetitions != "auto"
        # A decoder that learns as it goes can judge no single flash, and recommends no count.
        return "evidence" if self.is_learning and not has_count else online.stopping

    def _choose_repetitions(self) -> int:
        """Return the repetitions of a trial, or their cap if the decoder stops the flashes."""
        if self.is_online and self.protocol.online.repetitions != "auto":
            return self.protocol.online.repetitions
        if not self.is_online or self._stopping != "fixed":
            return self.protocol.calibration.repetitions
        recommended = FlashModelInfo.of(self.setup.model_info).repetitions
        if not recommended:
            raise PsybciError(
                "The model recommends no repetition count, because it was not calibrated on a "
                "speller. Give one, such as --set online.repetitions=10."
            )
        return recommended

    def _make_order(self) -> FlashOrder:
        groups, grid, rng = self.protocol.groups, self.matrix.grid, self.setup.rng
        if groups.rows_first:
            return ListedOrder(flash_rows_first(grid, self._repetitions, rng))
        weights: Mapping[str, float] = self.prior
        if groups.kind == "frequency" or (groups.kind == "dictionary" and not self.is_online):
            weights = self.prediction.by_frequency()
        elif groups.kind == "posterior" and not self.protocol.language.prior:
            weights = self.prediction.even
        follow_up = self.protocol.online.stopping == "single-trial" and not self.is_learning
        return make_order(groups, grid, weights, rng, follow_up)

    def _choose_picture(self) -> str:
        pictures = self.protocol.stimulus.flash_pictures()
        if len(pictures) > 1:
            return str(self.setup.rng.choice(pictures))
        return pictures[0] if pictures else ""

    def _space_out(self, sounds: list[Sound]) -> tuple[tuple[Sound, int], ...]:
        return tuple((sound, self._lead + n * self._flash_period) for n, sound in enumerate(sounds))

    def _describe_flash(
        self, selection: int, target: str | None, repetition: int, group: Group
    ) -> MarkerData:
        data = describe_trial(selection, target)
        data["repetition"] = repetition
        data["symbols"] = list(group)
        data["frames"] = self.n_frames["flash_s"]
        if target is not None:
            data["trial_type"] = "target" if target in group else "nontarget"
        if self._lead:
            data["sound_lead"] = self._lead
            data["seen"] = self.protocol.stimulus.look != "none"
        return data
