"""The speller, frame by frame: cue, flashes, decision, feedback."""

import math
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Iterator, Mapping
from itertools import compress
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
    Grid,
    Group,
    Rounds,
    assigned_groups,
    checkerboard,
    group_size,
    rows_and_columns,
    rows_then_columns,
    shuffled,
    with_fillers,
)
from psybci.paradigms.p300.protocol import MAX_REPETITIONS, FlashModelInfo, Groups, SpellerProtocol
from psybci.paradigms.p300.stimuli import Beep, Sounds, SpellerView
from psybci.paradigms.typing.keyboard import Keyboard, about

# The share of the confusion between two symbols that a flash of only one is expected to leave:
# the Bhattacharyya coefficient at a single-flash AUC of 0.85.
CONFUSION_LEFT = 0.76


class Sequence(ABC):
    """The base of the orders in which groups flash.

    An empty group is a flash's time left dark, where `min_gap` allows nothing else.
    """

    def __init__(self, min_gap: int) -> None:
        self.shown: list[Group] = []
        self.repetition = 0
        self._recent: deque[Group] = deque(maxlen=min_gap)

    def next(self, belief: Posterior | None) -> Group:
        """Afterwards, `repetition` is the one that this group belongs to."""
        group = self._choose({symbol for group in self._recent for symbol in group}, belief)
        self._recent.append(() if group == FILLER else group)
        if group and group != FILLER:
            self.shown.append(group)
        return group

    @abstractmethod
    def _choose(self, resting: set[str], belief: Posterior | None) -> Group: ...


class Planned(Sequence):
    """An order of groups that is fixed in advance.

    With `follow_up`, the symbols of a group that is detected then flash one by one.
    """

    def __init__(self, rounds: Rounds, min_gap: int, follow_up: bool = False) -> None:
        super().__init__(min_gap)
        self._rounds, self._follow_up = rounds, follow_up
        self._waiting = list(next(rounds))
        self._singles: list[Group] = []
        self._n_followed = 0

    def _choose(self, resting: set[str], belief: Posterior | None) -> Group:
        if belief and self._follow_up:
            for group in (self.shown[index] for index in belief.detected[self._n_followed :]):
                likely = sorted(group, key=lambda symbol: -belief.probabilities[symbol])
                self._singles += [
                    (s,) for s in likely if len(group) > 1 and (s,) not in self._singles
                ]
            self._n_followed = len(belief.detected)
        if not self._waiting and not self._singles:
            self._waiting, self.repetition = list(next(self._rounds)), self.repetition + 1
        queue = self._singles or self._waiting
        allowed = next((i for i, group in enumerate(queue) if resting.isdisjoint(group)), None)
        return () if allowed is None else queue.pop(allowed)


class Listed(Sequence):
    """An order from a list of groups.

    Groups that come with their repetitions. After the last, every repetition is over.
    """

    def __init__(self, flashes: Iterator[tuple[int, Group]]) -> None:
        super().__init__(0)
        self._flashes = flashes

    def _choose(self, resting: set[str], belief: Posterior | None) -> Group:
        self.repetition, group = next(self._flashes, (MAX_REPETITIONS, ()))
        return group


class Adaptive(Sequence):
    """An order that follows the posterior.

    Each group splits the pairs of symbols that are most confusable.

    A flash whose response is still on its way counts as having done its work on the pairs that it
    splits, so the same question is not asked again while the answer is coming.
    """

    def __init__(
        self, prior: Mapping[str, float], size: int, min_gap: int, rng: np.random.Generator
    ) -> None:
        super().__init__(min_gap)
        self._prior, self._size, self._rng = prior, size, rng
        self._symbols = list(prior)
        self._members: list[np.ndarray] = []

    def _choose(self, resting: set[str], belief: Posterior | None) -> Group:
        self.repetition = len(self.shown) // math.ceil(2 * len(self._symbols) / self._size)
        known = belief.probabilities if belief else self._prior
        # A little chance keeps the participant from foreseeing the next flash.
        roots = np.sqrt([known[symbol] + 1e-300 for symbol in self._symbols])
        roots *= self._rng.uniform(0.9, 1.1, len(roots)) / roots.max()
        coming = np.array(self._members[belief.n_epochs if belief else 0 :]).reshape(-1, len(roots))
        splits = coming.T @ (1 - coming) + (1 - coming).T @ coming
        confusion = np.outer(roots, roots) * CONFUSION_LEFT**splits
        np.fill_diagonal(confusion, 0)
        # A flash also tells its symbols from attending to nothing.
        gain = confusion.sum(axis=1) + roots**2 * CONFUSION_LEFT ** coming.sum(axis=0)
        gain[[symbol in resting for symbol in self._symbols]] = -np.inf
        member = np.zeros(len(roots))
        for _ in range(self._size):
            best = gain.argmax()
            if gain[best] <= 0:
                break
            gain -= 2 * confusion[best]
            member[best], gain[best] = 1, -np.inf
        if member.any():
            self._members.append(member)
        return tuple(compress(self._symbols, member.tolist()))


def make_sequence(
    settings: Groups,
    grid: Grid,
    weights: Mapping[str, float],
    rng: np.random.Generator,
    follow_up: bool = False,
) -> Sequence:
    """`weights` are the symbols' probabilities, for the kinds that use them."""
    size = group_size(settings.per_flash, len(weights))
    match settings.kind:
        case "posterior":
            return Adaptive(weights, size, settings.min_gap, rng)
        case "row-column":
            rounds = shuffled(rows_and_columns(grid), rng)
        case "single":
            rounds = shuffled([(symbol,) for symbol in weights], rng)
        case "checkerboard":
            rounds = checkerboard(grid, rng)
        case "random":
            rounds = assigned_groups(dict.fromkeys(weights, 1.0), size, rng)
        case _:
            rounds = assigned_groups(weights, size, rng)
    if settings.fillers:
        rounds = with_fillers(rounds, settings.fillers, rng)
    return Planned(rounds, settings.min_gap, follow_up)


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
