"""The parts of a protocol that every paradigm has."""

from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, ClassVar, Literal, Self

from pydantic import Field, model_validator

from psybci.config.sections import Line, Paragraphs, Seconds, Section, setting
from psybci.data.events import Code
from psybci.errors import PsybciError
from psybci.paradigms.framework.appearance import Appearance
from psybci.paradigms.framework.model_info import ModelInfo
from psybci.paradigms.framework.paper import Comparison, Deviations, Values
from psybci.paradigms.framework.scene import Ear, Sound
from psybci.paradigms.framework.task import TaskSpec
from psybci.renamed import renamed_methods

PURPOSES = {
    "spelling": "Spelling",
    "communication": "Answers, pictures and menus",
    "control": "Cursors, switches and commands",
    "commands": "Predicted presses, learnt commands and games",
    "ecog": "ECoG",
    "responses": "Evoked responses and image search",
    "mental-state": "Mental state",
}


class Pacing(Section):
    """The `pacing` section: instructions, countdown and breaks."""

    instructions_s: Seconds = setting(12.0, "How long each page of the instructions stays.")
    countdown_s: int = setting(3, "The countdown before the stimuli begin.", ge=0, le=9)
    break_every: int = setting(
        0, "The number of selections or blocks between breaks. 0 gives no breaks.", ge=0
    )
    break_s: Seconds = setting(15.0, "The length of a break.")
    wait_for_key: bool = setting(
        False,
        "Each page of the instructions stays until Space is pressed. A line of `---` starts a "
        "new page.",
    )


class Words(Section):
    """Everything that the shared screens say, so that a lab can translate it."""

    welcome: Line = setting("Instructions", "The title of the instructions.")
    keys: Line = setting(
        "Space: go on      P: pause      Esc: stop",
        "The line below the instructions and the breaks.",
    )
    ready: Line = setting("Get ready", "Shown above the countdown.")
    rest: Line = setting("Short break", "The title of a break.")
    rest_detail: Paragraphs = setting(
        "Relax and blink as you like.\nA countdown comes before we go on.", "The text of a break."
    )
    paused: Line = setting("Paused", "The title of a pause.")
    paused_keys: Line = setting("P: go on      Esc: stop", "The line below a pause.")
    no_signal: Line = setting("Waiting for the amplifier.", "Shown while the EEG has stopped.")
    stalled_keys: Line = setting(
        "Esc: stop", "The line about keys that is shown while the EEG has stopped."
    )
    farewell: Line = setting("This part is over. Thank you.", "Shown at the end of a run.")
    please_wait: Line = setting("Please wait", "Shown between the runs of a visit.")
    voice: Line = setting(
        "", "The name of one of the system's voices. Leave it empty for any voice of the language."
    )
    language: Literal["en", "de", "fr", "es"] = setting(
        "en",
        "The language of the built-in texts, the matrix and the word list.",
    )

    def spoken(self, text: str, ear: Ear = "both") -> Sound:
        return Sound("", 0.0, 0.0, ear, text=text, voice=self.voice or self.language)


@renamed_methods(cautions="warnings")
class ParadigmProtocol(Section):
    """A paradigm's part of a protocol.

    A value is the paper's only if it stands in `paper`. `ours` lists the others, and `second_hand`
    those not checked in the paper itself.
    """

    flickers: ClassVar[bool] = False
    can_skip_calibration: ClassVar[bool] = False
    without_keys: ClassVar[str] = ""
    """How to run it with no key presses, for an error message."""
    stimulus_keys: ClassVar[tuple[str, ...]] = ("timing",)
    """The keys or sections that shape the response, so that a model holds only for their values."""

    format_version: Literal[1] = setting(1, "The version of this file format.")
    name: str = Field(description="What runs and reports call it.", min_length=1, max_length=60)
    paradigm: str = Field(
        description="The program that shows it. It decides which other keys there are."
    )
    plugins: tuple[str, ...] = setting((), "Python files with a lab's own paradigm or decoder.")
    summary: str = setting("", "One line for lists and reports.")
    purpose: Literal[
        "", "spelling", "communication", "control", "commands", "ecog", "responses", "mental-state"
    ] = setting("", "The heading under which lists of protocols show this one.")
    citation: str = setting("", "The publication or other source that the protocol follows.")
    ours: tuple[str, ...] = setting(
        (), "Keys whose values are not the paper's. It is filled in if it is left out."
    )
    second_hand: tuple[str, ...] = setting(
        (), "Sections or keys that were not checked in the paper itself."
    )
    published: dict[str, float | str] = setting({}, "The paper's results.")
    compare: dict[str, Comparison] = setting(
        {}, "For each published result, the measure that a report sets beside it."
    )
    paper: Values = setting({}, "The paper's own values, by key.")
    deviations: Deviations = setting(
        {}, "A description of each difference from the paper that is not a setting."
    )
    pacing: Pacing = Pacing()
    words: Words = Words()
    appearance: Appearance = Appearance()

    if TYPE_CHECKING:
        # Other parts own these sections, and `runs.protocol` adds them to every protocol.
        @property
        def decoder(self) -> Any: ...
        @property
        def screen(self) -> Any: ...

    @classmethod
    def text_key(cls, table: dict[str, Any], phase: str) -> str:
        """The key that `--text` sets, given the protocol before it is checked."""
        raise PsybciError(f"--text is for spellers, and {table['name']} types nothing.")

    def changed(self, section: str, **values: Any) -> Self:
        return self.model_copy(update={section: getattr(self, section).model_copy(update=values)})

    @property
    def may_provoke(self) -> bool:
        """Whether it flashes or flickers, and so could provoke a seizure."""
        return self.flickers

    def expected_seconds(self, phase: str) -> float:
        """About how long one run takes, if all goes well. 0 if that is not known."""
        return 0.0

    def with_pauses(self, n_trials: float, trial_s: float) -> float:
        """So many trials, with the opening, the breaks and the farewell."""
        pacing = self.pacing
        n_breaks = max(n_trials - 1, 0) // pacing.break_every if pacing.break_every else 0
        opening_s = pacing.instructions_s + pacing.countdown_s + 2
        return opening_s + n_trials * trial_s + n_breaks * (pacing.break_s + pacing.countdown_s)

    def needs_keys(self) -> bool:
        return False

    def sends_commands(self) -> bool:
        """Whether a choice can send a command to another program."""
        return False

    def trial_types(self) -> Sequence[str]:
        """The classes of its calibration's trials, if they are not its family's usual ones."""
        return [code.symbol for code in self.codes()]

    def stimulus_classes(self) -> Sequence[str]:
        """Further classes that its triggers tell apart."""
        return ()

    def check_decoder(self) -> None:
        """Raise if its `decoder` section does not fit the rest."""

    def check_undo(self) -> None:
        """Raise unless an error potential can take back its selections."""
        raise PsybciError(f"--undo is for spellers and keypads, and {self.name} is neither.")

    def stimulus_files(self) -> list[str]:
        """The pictures and sounds that it names."""
        return []

    def codes(self) -> list[Code]:
        """How its keys flicker, if they do."""
        return []

    def lexicon(self) -> tuple[str, str, frozenset[str]] | None:
        """If it needs a language model: the language, a text file, and its letters."""
        return None

    def n_online_runs(self) -> int:
        """How many a session has."""
        return 1

    def has_trials(self) -> bool:
        """Whether its calibration gives a decoder anything to learn from."""
        return True

    def warnings(self) -> Iterable[str]:
        """What is allowed but unwise in it."""
        return ()

    def model_warnings(self, model_info: ModelInfo) -> Iterable[str]:
        """Why its online run may go badly with this model."""
        return self.doubts(vars(model_info))

    def doubts(self, advice: Mapping[str, Any]) -> Iterable[str]:
        """The released form of `model_warnings`."""
        return ()

    def stops_early(self) -> bool:
        """Whether its calibration ends once more data has stopped helping."""
        return False

    def stimulus_sizes(self) -> dict[str, float]:
        # For the methods: lengths in screen heights, by what they are of.
        return {}

    def methods(self, task: TaskSpec, ms: Mapping[str, str]) -> str:
        """What was shown, for a report. `ms` has each duration as it was achieved, in words."""
        return ""

    def for_simulation(self) -> Self:
        """This protocol, with whatever a simulated participant needs in order to follow it."""
        return self

    def for_demo(self) -> Self:
        """This protocol, with an online run of about a minute."""
        return self.model_copy(update={"pacing": Pacing(instructions_s=4, countdown_s=2)})

    @model_validator(mode="after")
    def _lists_real_keys(self) -> Self:
        known = {*self.dotted_keys(), *type(self).model_fields}
        for key in (*self.ours, *self.second_hand):
            if key not in known:
                raise ValueError(f"ours or second_hand lists {key!r}, which is not a key")
        for key in (*self.paper, *(key for each in self.compare.values() for key in each.needs)):
            if key not in known:
                raise ValueError(f"paper or compare has {key!r}, which is not a key")
        return self
