"""The protocols of the imagery paradigms."""

from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import Field, field_validator, model_validator

from psybci.core.events import REST
from psybci.core.settings import Line, Paragraphs, Seconds, Section, setting
from psybci.framework.protocol import ParadigmProtocol
from psybci.framework.task import TaskSpec
from psybci.paradigms.imagery.workspace import LAYOUTS
from psybci.paradigms.rest.baseline import RestWords

MAX_UPDATES = 100_000
USUAL_MOVEMENT_S = 4
Lasting = Annotated[float, Field(gt=0, le=3600)]


class Calibration(Section):
    """The `calibration` section of imagery.

    With no `tasks`, a two-dimensional cursor's targets are cued.
    """

    tasks: tuple[Annotated[str, Field(min_length=1, max_length=30)], ...] = setting(
        (),
        "The mental tasks, which are the classes. If it is empty, the targets of a "
        "two-dimensional cursor are cued.",
        max_length=12,
    )
    prompts: dict[str, Line] = setting({}, "What to show for each task.")
    examples: dict[str, Annotated[tuple[Line, ...], Field(min_length=1, max_length=50)]] = setting(
        {},
        "A list of problems for each task, such as sums to work out. Each trial shows one of them.",
    )
    resting_s: Seconds = setting(
        0.0,
        "A rest with eyes open and then closed, before the trials. It is not used for training.",
    )
    trials: int = setting(30, "The number of trials of each task.", ge=3, le=1000)
    order: Literal["shuffled", "alternating", "blocks"] = setting(
        "shuffled", "The order of the tasks."
    )
    first: str = setting("", "The task that alternation starts with.")
    block_trials: int = setting(30, "The number of trials in a block.", ge=1)
    fixation_s: Seconds = setting(2.0, "How long the fixation cross is shown before a trial.")
    cue_s: Seconds = setting(0.0, "How long the cue stays. 0 keeps it through the task.")
    task_s: Lasting = setting(4.0, "The length of the task.")
    jitter_s: Seconds = setting(0.0, "A random time of up to this length is added to the task.")
    pause_s: Seconds = setting(1.5, "The length of the blank screen after a trial.")
    pause_is_rest: bool = setting(
        False, "Use the blank screen after each trial as the class `rest`."
    )
    thresholds_s: Seconds = setting(
        0.0, "The length of the cued blocks at the end, which set a switch's thresholds."
    )
    instructions: Paragraphs = Field(description="Shown before the run.")


class Online(Section):
    runs: int = setting(1, "How many online runs a session has.", ge=1, le=100)
    trials: int = setting(
        0, "The number of trials in each run. With 0, a run lasts `run_s`.", ge=0, le=10_000
    )
    run_s: float = setting(180.0, "The length of a run without a count of trials.", gt=0, le=7200)
    fixation_s: Seconds = setting(0.0, "How long the fixation cross is shown before a trial.")
    lead_s: Seconds = setting(
        1.0, "How long the target is shown before the participant gets control."
    )
    limit_s: Lasting = setting(
        10.0, "The longest time that the participant has to reach the target."
    )
    feedback_s: Lasting = setting(1.0, "How long the result is shown.")
    pause_s: Seconds = setting(1.0, "The length of the blank screen after a trial.")
    target_order: Literal["auto", "blocks", "shuffled", "random"] = setting(
        "auto",
        "The order of the targets. `auto` uses blocks for 8 targets or more. For fewer it "
        "shuffles them, or draws each at random if the run lasts `run_s`.",
    )
    repeat_missed: bool = setting(False, "Show a missed target again.")
    timeout_feedback: bool = setting(
        True, "Show feedback after a timeout. Otherwise the blank screen follows at once."
    )
    instructions: Paragraphs = Field(description="Shown before the run.")


class Adaptation(Section):
    supervised_trials: int | Literal["auto", "all"] = setting(
        "auto",
        "The weights are refitted after each of this many first trials. Give a count, `all`, or "
        "`auto`, which is 80 with a generic model and otherwise 0.",
    )
    track: bool = setting(False, "Follow slow drift of the signal, without using the targets.")
    track_trials: int = setting(
        16, "The number of recent trials that `track` uses.", ge=2, le=10_000
    )
    memory_trials: int = setting(
        80, "The number of recent trials that a refit uses.", ge=4, le=10_000
    )

    @field_validator("supervised_trials", mode="before")
    @classmethod
    def _check_count_or_word(cls, value: object) -> object:
        word = str(value).lower()
        if word not in ("auto", "all") and not word.isdecimal():
            raise ValueError("give a count, all or auto")
        return word


def describe_adaptation(rule: Mapping[str, Any]) -> str:
    """Return the methods of how the decoder adapted, from the rule that a run stored."""
    sentences = []
    trials = rule.get("supervised_trials", 0)
    if trials:
        when = "every trial" if trials == "all" else f"each of its first {trials} trials"
        sentences.append(f"The decoder adapted to the known targets after {when}.")
    if rule.get("track"):
        sentences.append(
            "The decoder adapted to drift without the targets, by the mean of the last "
            f"{rule['track_trials']} trials."
        )
    return " ".join(sentences) or "The decoder was fixed, with no adaptation."


class ImageryProtocol(ParadigmProtocol):
    """The base of the imagery protocols."""

    calibration: Calibration
    online: Online
    adaptation: Adaptation = Adaptation()
    words: RestWords = RestWords()

    is_switch: ClassVar[bool] = False
    """Whether the decoder's signal is averaged and thresholded into two states."""
    can_skip_calibration: ClassVar[bool] = True

    def methods(self, task: TaskSpec, ms: Mapping[str, str]) -> str:
        if not task.outputs:
            return ""
        step_ms, window_ms = 1e3 * task.rule["step_s"], 1e3 * task.rule["window_s"]
        return (
            f"The tasks or targets were {', '.join(task.choices)}. The control signal was updated "
            f"every {step_ms:.0f} ms, from the last {window_ms:.0f} ms. "
            f"{describe_adaptation(task.rule)}"
        )

    def expected_seconds(self, phase: str) -> float:
        if phase == "calibration":
            cued = self.calibration
            trial_s = cued.fixation_s + cued.task_s + cued.jitter_s / 2 + cued.pause_s
            n_trials = cued.trials * (len(self.classes()) - cued.pause_is_rest)
            return self.with_pauses(n_trials, trial_s) + 2 * cued.resting_s + cued.thresholds_s
        online = self.online
        moved_s = online.fixation_s + online.lead_s + min(online.limit_s, USUAL_MOVEMENT_S)
        trial_s = moved_s + online.feedback_s + online.pause_s
        return self.with_pauses(self.expected_trials() or online.run_s / trial_s, trial_s)

    def expected_trials(self) -> int:
        return self.online.trials

    def n_online_runs(self) -> int:
        return self.online.runs

    def steers(self) -> bool:
        """Whether the participant aims at targets, in place of doing named tasks."""
        return False

    def targets(self, phase: str) -> list[str]:
        """Return the targets that the participant aims at in that phase, if any."""
        return self.classes() if self.steers() else []

    def trial_types(self) -> list[str]:
        return self.classes()

    def classes(self) -> list[str]:
        tasks = list(self.calibration.tasks)
        return [*tasks, REST] if self.calibration.pause_is_rest else tasks

    def for_demo(self) -> Self:
        brief = super().for_demo().changed("online", runs=1, trials=0, run_s=30.0)
        return brief.changed("calibration", trials=min(self.calibration.trials, 40), resting_s=0.0)

    @model_validator(mode="after")
    def _check_training(self) -> Self:
        calibration, decoder, classes = self.calibration, self.decoder, self.classes()
        if len({name.casefold() for name in classes}) < max(len(classes), 2):
            raise ValueError("calibration.tasks needs at least two tasks, each named once")
        if decoder.window[0] + decoder.train_s > min(calibration.task_s, decoder.window[1]) + 1e-6:
            raise ValueError(
                f"no segment of {decoder.train_s:g} s fits in decoder.window and "
                "calibration.task_s. Shorten decoder.segment_s or the window, or lengthen the task"
            )
        if calibration.first not in ("", *calibration.tasks):
            raise ValueError("calibration.first must be one of calibration.tasks")
        if decoder.pick in ("against-rest", "axes") and REST not in classes:
            raise ValueError(
                f"decoder.pick = {decoder.pick} needs calibration.pause_is_rest = true"
            )
        if calibration.pause_is_rest and calibration.pause_s < decoder.window[0] + decoder.train_s:
            raise ValueError("calibration.pause_s is too short for a segment of rest")
        if self.is_switch != bool(decoder.average_s):
            raise ValueError("decoder.average_s must be above 0 for a switch, and 0 otherwise")
        if self.online.limit_s / decoder.step_s > MAX_UPDATES:
            raise ValueError(f"online.limit_s can hold {MAX_UPDATES:,} updates at most")
        if self.online.limit_s < decoder.step_s or decoder.update_s > 5:
            raise ValueError(
                "online.limit_s must hold an update, and decoder.online_s be 5 at most"
            )
        return self


class TwoWayProtocol(ImageryProtocol):
    """The base of protocols whose control signal has two directions."""

    @model_validator(mode="after")
    def _check_two_ways(self) -> Self:
        if len(self.classes()) > 2 and self.decoder.pick == "all" and not self.steers():
            raise ValueError(
                "this paradigm has two ways to go. Name two tasks, or set decoder.pick"
            )
        return self


class Motion(Section):
    """The `cursor` section: its targets and how it moves.

    `speed` is in half screens a second, for a signal of one standard deviation.
    """

    targets: Literal[
        "left-right",
        "up-down",
        "right-edge",
        "corners",
        "edges",
        "edges-across",
        "edges-up",
        "edge-8",
        "edge-16",
    ] = Field(description="Where the targets lie.")
    speed: float = setting(
        1.0,
        "The cursor's speed for a signal of one standard deviation, in half screens a second.",
        gt=0,
        le=100,
    )
    steps: tuple[float, ...] = setting(
        (), "Fixed step sizes, one for each range of the signal.", max_length=20
    )
    step_edges: tuple[float, ...] = setting(
        (), "The signal values that separate the ranges of `steps`."
    )
    up_only: bool = setting(
        False, "With `up-down`: every target is up, and the cursor does not fall."
    )
    follows: bool = setting(
        False,
        "The signal sets the cursor's position instead of its speed, and the mean position "
        "decides the trial.",
    )

    sideways: Literal["", "joystick", "mouse", "simulated"] = setting(
        "", "With `up-down`: the device that moves the cursor across, to a target that varies."
    )

    @model_validator(mode="after")
    def _check_steps(self) -> Self:
        rising = list(self.step_edges) == sorted(set(self.step_edges))
        if (self.up_only or self.sideways) and self.targets != "up-down":
            raise ValueError("up_only needs targets = up-down, and so does sideways")
        if not rising or len(self.step_edges) != max(len(self.steps) - 1, 0):
            raise ValueError("step_edges must rise, and be one fewer than steps")
        return self


class CursorProtocol(TwoWayProtocol):
    cursor: Motion

    def steers(self) -> bool:
        return bool(self.targets("calibration"))

    def needs_keys(self) -> bool:
        return self.cursor.sideways in ("joystick", "mouse")

    def for_simulation(self) -> Self:
        return self.changed("cursor", sideways="simulated") if self.cursor.sideways else self

    def targets(self, phase: str) -> list[str]:
        layout = LAYOUTS[self.cursor.targets]
        screens_tasks = self.decoder.pick == "axes" and phase != "online"
        return list(layout.targets) if layout.n_axes == 2 and not screens_tasks else []

    def classes(self) -> list[str]:
        return self.targets("calibration") or super().classes()

    @model_validator(mode="after")
    def _check_axes(self) -> Self:
        if self.decoder.pick == "axes" and not (
            self.targets("online")
            and self.decoder.name == "axis-amplitudes"
            and len(self.classes()) > 2
        ):
            raise ValueError(
                "decoder.pick = axes needs targets in two dimensions, decoder.name = "
                "axis-amplitudes, and two tasks or more"
            )
        weighted = self.decoder.name in ("amplitudes", "slow-potential")
        if self.steers() and (not weighted or len(self.decoder.weights) != 2):
            raise ValueError(
                "a cursor in two dimensions needs decoder.name = amplitudes, with two rows of "
                "decoder.weights. slow-potential will do too"
            )
        return self
