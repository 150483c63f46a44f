"""The protocols of stimulus lists."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import ClassVar, Literal, Self

from pydantic import ValidationInfo, model_validator

from psybci.core.events import CORRECT, ERROR
from psybci.core.settings import File, Line, Paragraphs, Seconds, Section, setting
from psybci.errors import choices
from psybci.framework.appearance import Pictures, convert_to_heights
from psybci.framework.protocol import ParadigmProtocol, Words
from psybci.framework.scene import SOUND_LEAD_S
from psybci.framework.task import TaskSpec
from psybci.paradigms.erp_tasks.items import (
    MAX_ITEMS,
    USUAL_NAMES,
    Part,
    Shows,
    Stimulus,
    describe_unused_columns,
    read_stimuli,
)
from psybci.paradigms.typing.protocol import Shown


class Timing(Section):
    fixation_s: float = setting(
        0.5,
        "How long the fixation cross is shown before each stimulus.",
        ge=2 * SOUND_LEAD_S,
        le=60,
    )
    jitter_s: Seconds = setting(
        0.0, "A random time of up to this length is added to the fixation cross."
    )
    shown_s: Shown = setting(0.1, "How long the stimulus is shown.")
    blank_s: Shown = setting(
        0.9, "The blank time after the stimulus. A key press counts until it is over."
    )

    @property
    def trial_s(self) -> float:
        return self.fixation_s + self.jitter_s / 2 + self.shown_s + self.blank_s


class Responses(Section):
    deadline_s: Seconds = setting(0.0, "A later answer is called slow. 0 sets no deadline.")
    simulated: bool = setting(False, "Simulate the key presses. A `sim:` source sets this.")
    simulated_slips: float = setting(
        0.03, "The share of simulated answers that are wrong.", ge=0, le=0.5
    )
    simulated_notable: tuple[str, ...] = setting(
        (),
        "The conditions that evoke a simulated P300. With none, it is the first of the contrast.",
    )


class Stimuli(Section):
    table: File = setting("", "A table with a row for each stimulus. It replaces `items`.")
    items: tuple[Stimulus, ...] = setting(
        (), "The stimuli, if they are listed in this file and not in a table.", max_length=MAX_ITEMS
    )
    columns: dict[str, Line] = setting(
        {}, "The table's heading for a key of `items`, if psybci does not recognise it."
    )
    parts: tuple[Part, ...] = setting(
        (),
        "Timed parts that every trial has before or after its stimulus, such as a prime or a mask.",
        max_length=8,
    )
    order: Literal["shuffled", "listed"] = setting("shuffled", "The order within each block.")
    min_gap: int = setting(
        0,
        "The least number of other stimuli before each stimulus of the contrast's first condition.",
        ge=0,
        le=20,
    )
    text_size: float = setting(0.09, "The height of text, in screen heights.", ge=0.02, le=0.3)

    @model_validator(mode="after")
    def _read_table(self, info: ValidationInfo) -> Self:
        mapped = {key.lower(): column for key, column in self.columns.items()}
        if unknown := sorted(mapped.keys() - USUAL_NAMES.keys()):
            raise ValueError(
                f"columns has no key {unknown[0]!r}. {choices(unknown[0], USUAL_NAMES)}"
            )
        if not self.table and (mapped or any(p.column or p.seconds_column for p in self.parts)):
            raise ValueError("a column is named, but there is no table")
        # A stored protocol has the items already, and opens without the table.
        if not (self.table and info.context):
            return self
        items = read_stimuli(Path(self.table), mapped, self.parts)
        return self.model_copy(update={"items": tuple(items)})

    def list_parts(self, item: Stimulus) -> list[Part]:
        return [part for part in item.parts or self.parts if part.seconds]

    def list_everything_shown(self) -> list[Shows]:
        return [each for item in self.items for each in (item, *self.list_parts(item))]


class Epochs(Section):
    lock: Literal["stimulus", "response"] = setting(
        "stimulus", "The event that is time 0 of an epoch."
    )
    contrast: tuple[str, ...] = setting(
        ("target", "nontarget"),
        "The two conditions to tell apart. Put the one that evokes the response first. With "
        "`lock = response`, `error, correct` compares wrong and right answers.",
        min_length=2,
        max_length=2,
    )
    probe: str = setting("", "A third condition, which is tested for concealed information.")
    probe_site: str = setting("Pz", "The channel that the test for concealed information uses.")

    @property
    def by_answer(self) -> bool:
        return self.lock == "response" and self.contrast == (ERROR, CORRECT)


class Blocks(Section):
    blocks: int = setting(1, "How many times the whole list is shown.", ge=1, le=1000)
    instructions: Paragraphs = setting(
        "Keep your eyes on the cross.", "The instructions that are shown before the run."
    )


class ListWords(Words):
    faster: Line = setting("Faster!", "Shown after an answer that missed the deadline.")


class ListProtocol(ParadigmProtocol):
    stimulus_keys: ClassVar[tuple[str, ...]] = ("timing", "epochs.lock", "stimuli.text_size")

    stimuli: Stimuli
    pictures: Pictures = Pictures()
    timing: Timing = Timing()
    responses: Responses = Responses()
    epochs: Epochs = Epochs()
    calibration: Blocks = Blocks()
    online: Blocks = Blocks()
    words: ListWords = ListWords()

    def n_trials(self, phase: str) -> int:
        blocks = (self.online if phase == "online" else self.calibration).blocks
        return blocks * sum(item.count for item in self.stimuli.items)

    def keys(self) -> list[str]:
        return sorted({item.key for item in self.stimuli.items} - {""})

    def expected_seconds(self, phase: str) -> float:
        items = self.stimuli.items
        parts_s = sum(i.count * part.seconds for i in items for part in self.stimuli.list_parts(i))
        trial_s = self.timing.trial_s + parts_s / sum(item.count for item in items)
        return self.with_pauses(self.n_trials(phase), trial_s)

    def warnings(self) -> Iterable[str]:
        if self.stimuli.table and (unused := describe_unused_columns(self.stimuli.items)):
            yield unused

    def picture_sizes(self) -> dict[tuple[str, float], float]:
        """Return the longer side in screen heights, by each picture's file and `size_deg`."""
        shown = {(s.picture, s.size_deg) for s in self.stimuli.list_everything_shown() if s.picture}
        usual = self.pictures.sizes({file for file, degrees in shown if not degrees}, self.screen)
        return {
            (f, deg): convert_to_heights(deg, self.screen) if deg else usual[f] for f, deg in shown
        }

    def stimulus_sizes(self) -> dict[str, float]:
        shown = self.stimuli.list_everything_shown()
        has_text = any(each.text for each in shown)
        sizes = {"the font of words": self.stimuli.text_size if has_text else 0.0}
        if pictures := self.picture_sizes().values():
            sizes["the longer side of the smallest picture"] = min(pictures)
            sizes["that of the largest"] = max(pictures)
        return sizes

    def stimulus_classes(self) -> Sequence[str]:
        return [item.condition for item in self.stimuli.items]

    def trial_types(self) -> Sequence[str]:
        return self.epochs.contrast

    def needs_keys(self) -> bool:
        return bool(self.keys()) and not self.responses.simulated

    def stimulus_files(self) -> list[str]:
        files = (
            file for s in self.stimuli.list_everything_shown() for file in (s.picture, s.sound)
        )
        return [file for file in dict.fromkeys(files) if file]

    def methods(self, task: TaskSpec, ms: Mapping[str, str]) -> str:
        counts = Counter(item.condition for item in self.stimuli.items for _ in range(item.count))
        shares = ", ".join(f"{n / counts.total():.0%} {name}" for name, n in counts.items())
        parts = ""
        for part in self.stimuli.parts:
            when = "after" if part.after else "before"
            if part.seconds_column:
                parts += f" The {part.name} came {when} it."
            elif name_duration(part) in ms:
                parts += f" The {part.name} came {when} it, for {ms[name_duration(part)]}."
        return (
            f"Stimuli ({shares}) lasted {ms['timing.shown_s']}.{parts} Epochs were locked to the "
            f"{self.epochs.lock}."
        )

    def for_simulation(self) -> Self:
        return self.changed("responses", simulated=True)

    def for_demo(self) -> Self:
        return super().for_demo().changed("online", blocks=1)

    @model_validator(mode="after")
    def _check_conditions(self) -> Self:
        items, epochs = self.stimuli.items, self.epochs
        present = list(dict.fromkeys(item.condition for item in items))
        if len({name.casefold() for name in present}) < len(present):
            raise ValueError(f"two conditions differ only in case: {', '.join(present[:20])}")
        if epochs.contrast[0] == epochs.contrast[1] or epochs.probe in epochs.contrast:
            raise ValueError("epochs.contrast and epochs.probe must name different conditions")
        named = [epochs.probe] if epochs.by_answer else [*epochs.contrast, epochs.probe]
        if missing := [name for name in named if name and name not in present]:
            raise ValueError(
                f"no stimulus is of the condition {missing[0]!r}. Set epochs.contrast to two "
                f"of: {', '.join(present[:20])}"
            )
        if epochs.lock == "response" and (epochs.probe or not self.keys()):
            raise ValueError("epochs.lock = response needs stimuli with a key, and no probe")
        n_rare = sum(item.count for item in items if item.condition == epochs.contrast[0])
        if n_rare * (self.stimuli.min_gap + 1) > sum(item.count for item in items):
            raise ValueError("there are too few other stimuli for stimuli.min_gap")
        if max(map(self.n_trials, ("calibration", "online"))) > 20_000:
            raise ValueError("a run can have 20,000 trials at most")
        sized = [
            self.pictures.size_deg,
            *(s.size_deg for s in self.stimuli.list_everything_shown()),
        ]
        if any(sized) and hasattr(self, "screen"):
            convert_to_heights(max(sized), self.screen)
        for item in items:
            shown = [each for each in (item, *self.stimuli.list_parts(item)) if each.picture]
            if len({(s.picture, s.size_deg) for s in shown}) > len({s.picture for s in shown}):
                raise ValueError("one trial shows a picture at two sizes. Give it two files")
        return self


def name_duration(part: Part) -> str:
    """Return what the manifest calls the part's duration."""
    return f"stimuli.parts.{part.name}.{part.seconds:g}_s"


class ResponsesSpec(TaskSpec):
    """The specification of telling two conditions apart. `choices` are the contrast."""

    kind = "responses"


class ConcealedSpec(ResponsesSpec):
    kind = "concealed"

    probe: str
    site: str
