"""A menu whose keys are mental tasks."""

from collections.abc import Iterator
from dataclasses import asdict
from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from psybci.core.events import Event, MarkerData
from psybci.core.settings import setting
from psybci.framework.paradigm import Frames, Setup, Tick
from psybci.framework.scene import CUE, PANEL, WHITE, Box, Items, Look, Scene
from psybci.framework.screens import hold_for_speech, show
from psybci.paradigms.imagery.cued import Cued
from psybci.paradigms.imagery.protocol import ImageryProtocol, Online
from psybci.paradigms.typing.menu import Menu, MenuLine, Pages
from psybci.paradigms.typing.view import Face, header, list_all_faces, list_faces, list_menu_stimuli


class TaskMenuOnline(Online):
    text: Annotated[str, Field(max_length=1000)] = setting(
        "",
        "The actions that the participant is to select, separated by commas. If it is empty, "
        "they choose freely.",
    )


class TaskMenuProtocol(ImageryProtocol):
    menu: Menu
    online: TaskMenuOnline

    @classmethod
    def text_key(cls, table: dict[str, Any], phase: str) -> str:
        return "online.text"

    def for_demo(self) -> Self:
        return super().for_demo().changed("online", trials=min(self.online.trials, 8))

    def sends_commands(self) -> bool:
        return any(choice.send for choice in self.menu.choices())

    def stimulus_files(self) -> list[str]:
        return self.menu.files()

    @model_validator(mode="after")
    def _check_menu(self) -> Self:
        if not (self.menu.pages and self.online.trials) or self.decoder.pick != "all":
            raise ValueError(
                "it needs menu.pages, online.trials as its limit, and decoder.pick = all"
            )
        self.menu.goals(self.online.text)
        if not self.online.text and (
            self.adaptation.track or self.adaptation.supervised_trials not in (0, "auto")
        ):
            raise ValueError("adaptation needs targets, so it cannot go with a free choice")
        return self


class TaskMenu(Cued):
    """The paradigm of a menu whose keys are mental tasks. Each task's bar has a choice over it."""

    protocol_type = TaskMenuProtocol
    own_task = "psybci.replications.task_menu.task:SteeredMenuTask"
    protocol: TaskMenuProtocol

    def __init__(self, protocol: TaskMenuProtocol, setup: Setup) -> None:
        super().__init__(protocol, setup)
        goals = protocol.menu.goals(protocol.online.text)
        pages = Pages(protocol.menu, len(self.classes))
        self._line = MenuLine(pages, self.classes, goals, can_end=not goals)
        self._line.restore(setup.earlier("feedback"))

    def online_task(self, **shared: Any) -> Any:
        given = {key: value for key, value in shared.items() if key not in ("choices", "text")}
        mode = "copy" if self._line.goal else "free"
        return self._line.task(
            self.protocol.online.trials, **given | {"mode": mode}, flight=asdict(self.rules())
        )

    def stimuli_to_preload(self) -> Iterator[Look]:
        yield from super().stimuli_to_preload()
        yield from list_menu_stimuli(self.protocol.menu, self.protocol.words)
        drawn = (
            item for face in list_all_faces(self.protocol.menu) for item in self._draw_face(face, 0)
        )
        yield from (item for item in drawn if not isinstance(item, Box))

    def control(self, tick: Tick) -> Frames[None]:
        line, n_done = self._line, len(self.setup.earlier("feedback"))
        while n_done < self.protocol.online.trials and not line.done:
            yield from self.screens.wait_while_paused(tick)
            self._page = self._draw_page()
            tick, whole = yield from self.trial(line.target, line.position, 0.0, tick.time)
            if not whole:
                continue
            if line.spoken:
                said, words = Scene(self._draw_page()), self.protocol.words
                tick = yield from hold_for_speech(
                    show, said, line.spoken, words, self.setup.timebase
                )
            n_done += 1
            if n_done < self.protocol.online.trials and not line.done:
                tick = yield from self.screens.between_trials(tick, n_done)

    def conclude(self, target: str, symbol: str | None) -> MarkerData:
        self._line.enter(symbol)
        return self._line.outcome()

    def consequences(self, selection: int) -> list[Event]:
        return self._line.commands(selection)

    def above_bars(self, target: str) -> Items:
        return self._page

    @property
    def bar_spacing(self) -> float:
        return min(0.36, 1.2 / len(self.classes))

    def _draw_page(self) -> Items:
        items = list(header(self._line, show_goal=True))
        for name, face in zip(self.classes, list_faces(self._line), strict=True):
            x, side = self.bar_x(name), 0.86 * self.bar_spacing
            if name == self._line.target:
                items.append(Box(x, 0.1, side + 0.012, side + 0.012, CUE))
            items += [Box(x, 0.1, side, side, PANEL), *self._draw_face(face, x)]
        return tuple(items)

    def _draw_face(self, face: Face, x: float) -> Items:
        return face.draw_on_key(x, 0.1, 0.84 * self.bar_spacing, 0.84 * self.bar_spacing, WHITE)
