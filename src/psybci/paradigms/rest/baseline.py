"""A baseline at rest: eyes open, then closed."""

from collections.abc import Iterator, Mapping

from psybci.core.events import Event
from psybci.core.settings import Line, Paragraphs, setting
from psybci.framework.blocks import RestTiming
from psybci.framework.paradigm import Frame, Frames, Paradigm, Setup, Tick
from psybci.framework.protocol import ParadigmProtocol, Words
from psybci.framework.scene import CROSS, Look, Scene, texts
from psybci.framework.screens import InstructionScreens, is_paused, page, show
from psybci.framework.task import TaskSpec

WARNING_S = 3


class RestWords(Words):
    rest_open: Line = setting("Rest with your eyes open", "Shown while resting.")
    rest_closed: Line = setting(
        "Rest with your eyes closed", "The title while the eyes are closed."
    )
    rest_closed_detail: Paragraphs = setting(
        "Keep them closed until you are told to open them.", "The line under that title."
    )


class RestProtocol(ParadigmProtocol):
    rest: RestTiming = RestTiming()
    words: RestWords = RestWords()

    def expected_seconds(self, phase: str) -> float:
        return self.rest.open_s + self.rest.closed_s + 2 * WARNING_S + 2

    def methods(self, task: TaskSpec, ms: Mapping[str, str]) -> str:
        return (
            f"The participant rested for {self.rest.open_s:g} s with eyes open, and for "
            f"{self.rest.closed_s:g} s with eyes closed."
        )


class RestSpec(TaskSpec):
    kind = "rest"


class Rest(Paradigm):
    protocol_type = RestProtocol
    trains_model = False

    def __init__(self, protocol: RestProtocol, setup: Setup) -> None:
        super().__init__(protocol, setup)
        words, self._length = protocol.words, setup.timebase.section("rest", protocol.rest)
        closed = page(words.rest_closed, words.rest_closed_detail, "")
        self._parts = (
            ("rest_open", page(words.rest_open, "", ""), Scene(CROSS), self._length["open_s"]),
            ("eyes_closed", closed, closed, self._length["closed_s"]),
        )
        self._screens = InstructionScreens(protocol, "", setup.timebase)

    def task(self) -> RestSpec:
        return RestSpec(mode="calibration", choices=("open", "closed"), n_planned=2)

    def stimuli_to_preload(self) -> Iterator[Look]:
        yield from self._screens.stimuli_to_preload()
        yield from texts(*(warning for _, warning, _, _ in self._parts))

    def frames(self) -> Frames[None]:
        tick, n_warning = Tick(), round(WARNING_S * self.setup.timebase.refresh_hz)
        for position, (name, warning, scene, n_frames) in enumerate(self._parts):
            whole = False
            while not whole:
                yield from self._screens.wait_while_paused(tick)
                yield from show(warning, min(n_warning, n_frames))
                began = Event(name, {"position": position, "frames": n_frames})
                tick = yield from show(scene, n_frames, began, until=is_paused)
                whole = not tick.paused
        yield Frame(scene, (Event("eyes_open"),))
        yield from self._screens.farewell()
