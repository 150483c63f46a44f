"""Free search of a large image, which is the control for triage by EEG (Parra et al. 2008)."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, Self

from pydantic import model_validator

from psybci.authoring import (
    Box,
    Chance,
    Chart,
    Event,
    Frame,
    Frames,
    InstructionScreens,
    Paradigm,
    Picture,
    Protocol,
    Run,
    Scene,
    Score,
    Section,
    Setup,
    Spans,
    Task,
    chart,
    panels,
    setting,
)
from psybci.replications.drawing import FLOOR, WHITE, YELLOW
from psybci.replications.landscapes.painting import name_landscape

STEPS = {"left": (-1, 0), "right": (1, 0), "up": (0, -1), "down": (0, 1)}
SIMULATED_LOOK_S = 0.8
_CHIP, _CELL = 0.4, 0.014


class Mosaic(Section):
    columns: int = setting(12, "The mosaic's width, in image chips.", ge=2, le=40)
    rows: int = setting(8, "The mosaic's height, in image chips.", ge=2, le=40)
    chips: tuple[str, ...] = setting(
        (), "The chips' image files, row by row. If there are none, images are generated."
    )
    targets: tuple[int, ...] = setting(
        (7,), "The positions of the targets in the list of chips.", min_length=1
    )
    limit_s: float = setting(300.0, "The search ends after this long.", gt=0, le=7200)
    simulated: bool = setting(False, "Simulate the key presses. A `sim:` source sets this.")
    instructions: str = setting(
        "Find the people. Move with the arrow keys. Press Space when one is in the yellow frame.",
        "The instructions that are shown before the run.",
    )

    @model_validator(mode="after")
    def _check_grid(self) -> Self:
        size = self.columns * self.rows
        if len(self.chips) not in (0, size) or not set(self.targets) <= set(range(size)):
            raise ValueError(f"it needs {size} chips, and targets from 0 to {size - 1}")
        return self


class SearchProtocol(Protocol):
    search: Mosaic = Mosaic()

    def needs_keys(self) -> bool:
        return not self.search.simulated

    def for_simulation(self) -> Self:
        return self.changed("search", simulated=True)

    def stimulus_files(self) -> list[str]:
        return list(self.search.chips)

    def expected_seconds(self, phase: str) -> float:
        return self.search.limit_s if phase == "calibration" else 0

    def methods(self, task: Any, ms: Mapping[str, str]) -> str:
        size = f"{self.search.columns} by {self.search.rows}"
        return (
            f"The participant searched {size} chips freely, by moving a view with the arrow keys."
        )


class SearchTask(Task):
    """The task of marking targets. Chance is the share of chips that are targets."""

    kind = "search"
    scored_without_model = True

    target_share: float

    def score(self, runs: Sequence[Run]) -> Score:
        marks = [bool(m.data["correct"]) for run in runs for m in run.named("judged")]
        pairs = [("target", "target" if right else "nontarget") for right in marks]
        seconds = sum(run.markers[-1].time - run.markers[0].time for run in runs)
        chance = Chance.of_trials([self.target_share] * len(marks), sum(marks)) if marks else None
        return Score.of(2, pairs, Spans(seconds, seconds), chance)

    def charts(self, runs: Sequence[Run], score: Score) -> Iterator[Chart]:
        figure, (ax,) = panels(1)
        for run in runs:
            times = [m.time - run.markers[0].time for m in run.named("judged") if m.data["correct"]]
            ax.step([0, *times], range(len(times) + 1), where="post")
        ax.set(xlabel="s", ylabel="Targets found")
        yield chart(figure, "Targets found against time", "From the start of the run.")


class Search(Paradigm):
    """The paradigm of a free search. It records EEG, and decodes none."""

    protocol_type = SearchProtocol
    trains_model = False

    def __init__(self, protocol: SearchProtocol, setup: Setup) -> None:
        super().__init__(protocol, setup)
        self._given = given = protocol.search
        self._screens = InstructionScreens(protocol, given.instructions, setup.timebase)
        self._chips = given.chips or [
            name_landscape(n, n in given.targets) for n in range(given.columns * given.rows)
        ]
        self._marked = {int(data["item"]) for data in setup.earlier("judged")}

    def task(self) -> Any:
        share = len(self._given.targets) / len(self._chips)
        planned = {"choices": ("nontarget", "target"), "n_planned": len(self._given.targets)}
        return SearchTask.model_validate({"mode": "search", "target_share": share, **planned})

    def devices(self) -> Sequence[Any]:
        return () if self._given.simulated else ("keyboard",)

    def stimuli_to_preload(self) -> Iterator[Any]:
        yield from self._screens.stimuli_to_preload()
        yield from (Picture(chip, 0, 0, _CHIP) for chip in self._chips)

    def frames(self) -> Frames[None]:
        given, hz = self._given, self.setup.timebase.refresh_hz
        x = y = 0
        events = [Event("search")]
        tick = yield from self._screens.opening()
        for frame in range(round(given.limit_s * hz)):
            yield from self._screens.wait_while_paused(tick)
            tick = yield Frame(self._draw(x, y), tuple(events))
            events = []
            if self._marked >= set(given.targets):
                break
            looks = given.simulated and not (frame + 1) % round(SIMULATED_LOOK_S * hz)
            for key in [self._simulate_key(x, y)] if looks else tick.keys:
                across, down = STEPS.get(key, (0, 0))
                x = min(max(x + across, 0), given.columns - 1)
                y = min(max(y + down, 0), given.rows - 1)
                place = y * given.columns + x
                if key == "space" and place not in self._marked:
                    self._marked.add(place)
                    found = {"Targets found": len(self._marked & set(given.targets))}
                    data: Any = {"item": str(place), "correct": place in given.targets}
                    events.append(Event("judged", data | {"tally": found}))
        yield from self._screens.farewell()

    def _simulate_key(self, x: int, y: int) -> str:
        """Go along each row in turn, and mark every target."""
        if y * self._given.columns + x in set(self._given.targets) - self._marked:
            return "space"
        way, end = ("left", 0) if y % 2 else ("right", self._given.columns - 1)
        return "down" if x == end else way

    def _draw(self, x: int, y: int) -> Scene:
        columns, rows = self._given.columns, self._given.rows
        items: list[Any] = [Box(-0.35, 0.205, _CHIP + 0.012, _CHIP + 0.012, YELLOW)]
        for i in range(min(2, columns - x)):
            for j in range(min(2, rows - y)):
                chip = self._chips[(y + j) * columns + x + i]
                items.append(Picture(chip, -0.35 + 0.41 * i, 0.205 - 0.41 * j, _CHIP))
        cell = min(_CELL * 2, 0.3 / columns)
        items.append(Box(0.46, 0, cell * columns, cell * rows, FLOOR))
        for place, color in (*((n, WHITE) for n in self._marked), (y * columns + x, YELLOW)):
            at = place % columns - (columns - 1) / 2, (rows - 1) / 2 - place // columns
            items.append(Box(0.46 + cell * at[0], cell * at[1], cell, cell, color))
        return Scene(tuple(items))
