"""Blocks of unbroken time: the keys that protocols share, and the paradigm that runs them."""

from abc import abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, ClassVar, Self

from psybci.core.events import Control, Event, MarkerData
from psybci.core.settings import Paragraphs, Seconds, Section, setting
from psybci.framework.paradigm import Frames, Paradigm, Setup, Tick
from psybci.framework.protocol import ParadigmProtocol
from psybci.framework.scene import Look
from psybci.framework.screens import InstructionScreens


class RestTiming(Section):
    """The `rest` section: how long the eyes are open and closed."""

    open_s: Seconds = setting(60.0, "The length of the rest with eyes open.", gt=0)
    closed_s: Seconds = setting(60.0, "The length of the rest with eyes closed.", gt=0)


class Blocks(Section):
    blocks: int = setting(3, "The number of blocks in a run.", ge=1, le=200)
    block_s: float = setting(60.0, "The length of each block.", ge=2, le=1800)
    instructions: Paragraphs = setting("", "The instructions that are shown before the run.")


class OnlineBlocks(Blocks):
    runs: int = setting(1, "How many online runs a session has.", ge=1, le=100)


class BlocksProtocol(ParadigmProtocol):
    stimulus_keys: ClassVar[tuple[str, ...]] = ()

    calibration: Blocks
    online: OnlineBlocks

    def n_online_runs(self) -> int:
        return self.online.runs

    def blocks_of(self, phase: str) -> Blocks:
        return self.online if phase == "online" else self.calibration

    def expected_seconds(self, phase: str) -> float:
        return self.with_pauses(self.blocks_of(phase).blocks, self.blocks_of(phase).block_s)

    def for_demo(self) -> Self:
        online = self.online
        blocks = min(online.blocks, max(2 * round(30 / online.block_s), 1))
        block_s = min(online.block_s, 45)
        return super().for_demo().changed("online", runs=1, blocks=blocks, block_s=block_s)


class BlockParadigm(Paradigm):
    """Runs its blocks in turn. One that a pause cuts short is begun again."""

    protocol: BlocksProtocol

    def __init__(self, protocol: BlocksProtocol, setup: Setup) -> None:
        super().__init__(protocol, setup)
        section = protocol.blocks_of(setup.phase)
        self.online = setup.phase == "online"
        self.n_blocks, self.refresh_hz = section.blocks, setup.timebase.refresh_hz
        self.n_frames = setup.timebase.frames(f"{setup.phase}.block_s", section.block_s)
        self._screens = InstructionScreens(protocol, section.instructions, setup.timebase)

    @abstractmethod
    def block(self, number: int, selection: int) -> Frames[None]:
        """Yield the block's frames, for as long as they are asked for."""

    def about_block(self, number: int) -> MarkerData:
        """Return what the block's `cue` marker adds."""
        return {}

    def about_update(self, number: int, update: Control) -> MarkerData:
        """Take an update of that block, and return what its marker adds."""
        return {}

    def shared_task(self, outputs: Sequence[str], **own: Any) -> dict[str, Any]:
        decoder = self.protocol.decoder
        first, last = decoder.window
        rule = {"step_s": decoder.step_s, "window_s": last - first, "lag_s": last}
        signal = {"rule": rule, "outputs": tuple(outputs)} if self.online else {}
        return {"mode": "blocks", "n_planned": self.n_blocks, **signal, **own}

    def stimuli_to_preload(self) -> Iterator[Look]:
        yield from self._screens.stimuli_to_preload()

    def frames(self) -> Frames[None]:
        screens = self._screens
        selections = self.setup.selections()
        number = self.setup.number
        tick = yield from (screens.reopening() if number else screens.opening())
        n_done = len(self.setup.earlier("trial_end"))
        while n_done < self.n_blocks:
            yield from screens.wait_while_paused(tick)
            tick, whole = yield from self._with_markers(n_done, next(selections))
            n_done += whole
            if whole and n_done < self.n_blocks:
                tick = yield from screens.between_trials(tick, n_done)
        yield from screens.farewell(more_to_come=number + 1 < self.setup.n_runs)

    def _with_markers(self, number: int, selection: int) -> Frames[tuple[Tick, bool]]:
        about: MarkerData = {"selection": selection}
        frames = self.block(number, selection)
        cue = Event("cue", about | {"position": number} | self.about_block(number))
        frame, events = next(frames), [cue, Event("trial", about)]
        for _ in range(self.n_frames - 1):
            tick = yield replace(frame, events=(*events, *frame.events))
            if tick.paused:
                return tick, False
            events = []
            for update in tick.new_outputs(Control, selection):
                data = about | {"index": update.index, "control": update.values}
                events.append(Event("update", data | self.about_update(number, update)))
            frame = frames.send(tick)
        last = (*events, *frame.events, Event("trial_end", about))
        return (yield replace(frame, events=last)), True
