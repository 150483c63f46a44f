"""The keys that every protocol has, what shared code may ask of one, and its translation."""

import functools
import re
import tomllib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal, Self, TypeVar

from pydantic import BeforeValidator, Field, model_validator

from psybci.core.events import Code
from psybci.core.settings import NOT_OF_THE_DESIGN, Line, Paragraphs, Seconds, Section, setting
from psybci.errors import PsybciError
from psybci.framework.appearance import Appearance
from psybci.framework.scene import Ear, Sound
from psybci.framework.task import LanguageModel, ModelInfo, TaskSpec, TextOutlet


def _flatten_keys(table: Any) -> Any:
    """Undo TOML's reading of `timing.gap_s = 1` as a table in a table."""
    if not isinstance(table, dict):
        return table
    flat: dict[str, Any] = {}
    for name, part in table.items():
        if isinstance(part, dict):
            flat |= {f"{name}.{key}".lower(): value for key, value in part.items()}
        else:
            flat[name] = part
    return flat


Values = Annotated[dict[str, Any], BeforeValidator(_flatten_keys)]
Deviations = Annotated[dict[str, Paragraphs], BeforeValidator(_flatten_keys)]


class PublishedComparison(Section):
    """Which figure of a visit answers to a published one, if the visit had the values in `needs`.

    A `measure` is `online.` and a key of the score, or `calibration.` and one of the diagnostics.
    Several are joined by `and`.
    """

    measure: Line = setting(
        "", "A key of the score or the diagnostics, as `online.KEY` or `calibration.KEY`."
    )
    shown: Literal["number", "percent", "percent-wrong", "per-second", "seconds-each"] = setting(
        "number", "How the measure is written."
    )
    needs: Values = setting(
        {}, "Settings that the comparison needs. If a run has others, its row says `not run`."
    )
    note: Paragraphs = setting("", "A note that is shown beside the row.")


def list_own_keys(table: Mapping[str, Any]) -> list[str]:
    """Return the sections, or single keys, that a protocol file sets without its paper's word."""
    theirs = _flatten_keys(table.get("paper", {}))
    if not isinstance(theirs, dict):
        return []
    own = []
    for name, part in table.items():
        if not isinstance(part, dict) or name in (*NOT_OF_THE_DESIGN, "simulator", "words"):
            continue
        if any(key.startswith(f"{name}.") for key in theirs):
            own += [f"{name}.{key}" for key in part if f"{name}.{key}" not in theirs]
        else:
            own.append(name)
    return own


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
    compare: dict[str, PublishedComparison] = setting(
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
        # Other parts own these sections, and `storage.protocols` adds them to every protocol.
        @property
        def decoder(self) -> Any: ...
        @property
        def screen(self) -> Any: ...

        # A protocol with a `lexicon` has this one itself.
        @property
        def language(self) -> Any: ...

    @classmethod
    def text_key(cls, table: dict[str, Any], phase: str) -> str:
        """Return the key that `--text` sets, given the protocol before it is checked."""
        raise PsybciError(f"--text is for spellers, and {table['name']} types nothing.")

    def changed(self, section: str, **values: Any) -> Self:
        return self.model_copy(update={section: getattr(self, section).model_copy(update=values)})

    @property
    def may_provoke(self) -> bool:
        """Whether it flashes or flickers, and so could provoke a seizure."""
        return self.flickers

    def expected_seconds(self, phase: str) -> float:
        """Return about how long one run takes if all goes well, or 0 if that is not known."""
        return 0.0

    def with_pauses(self, n_trials: float, trial_s: float) -> float:
        """Return the seconds of so many trials, with the opening, the breaks and the farewell."""
        pacing = self.pacing
        n_breaks = max(n_trials - 1, 0) // pacing.break_every if pacing.break_every else 0
        opening_s = pacing.instructions_s + pacing.countdown_s + 2
        return opening_s + n_trials * trial_s + n_breaks * (pacing.break_s + pacing.countdown_s)

    def needs_keys(self) -> bool:
        return False

    def sends_commands(self) -> bool:
        """Return whether a choice can send a command to another program."""
        return False

    def trial_types(self) -> Sequence[str]:
        """Return the classes of its calibration's trials, if they are not its family's own."""
        return [code.symbol for code in self.codes()]

    def stimulus_classes(self) -> Sequence[str]:
        """Return further classes that its triggers tell apart."""
        return ()

    def check_decoder(self) -> None:
        """Raise if its `decoder` section does not fit the rest."""

    def check_undo(self) -> None:
        """Raise unless an error potential can take back its selections."""
        raise PsybciError(f"--undo is for spellers and keypads, and {self.name} is neither.")

    def stimulus_files(self) -> list[str]:
        """Return the pictures and sounds that it names."""
        return []

    def codes(self) -> list[Code]:
        """Return how its keys flicker, if they do."""
        return []

    def lexicon(self) -> tuple[str, str, frozenset[str]] | None:
        """Return the language, a text file and the letters, if it needs a language model.

        Such a protocol has a section `language`, of the class `LanguageSettings`.
        """
        return None

    def load_language(
        self, outlet: TextOutlet | None = None, wait: bool = True
    ) -> LanguageModel | None:
        # With `wait`, as in virtual time, no prediction is ever late.
        return self.language.load_model(self, outlet, wait) if self.lexicon() else None

    def list_versions(self) -> dict[str, str]:
        # Those of the pretrained models that it uses, for a run's manifest.
        lexicon = self.lexicon()
        return self.language.list_versions(lexicon[0]) if lexicon else {}

    def check_outlet(self, folder: Path) -> None:
        # Raise before the calibration what `open_outlet` would raise after it.
        pass

    def open_outlet(self, folder: Path, has_window: bool) -> TextOutlet | None:
        # For an online run that keeps its text in the person's `folder`, or sends it on.
        return None

    def gives_up_focus(self) -> bool:
        # Whether another program is meant to have the keyboard's focus in its online runs.
        return False

    def n_online_runs(self) -> int:
        """Return how many online runs a session has."""
        return 1

    def has_trials(self) -> bool:
        """Return whether its calibration gives a decoder anything to learn from."""
        return True

    def warnings(self) -> Iterable[str]:
        """Return what is allowed but unwise in it."""
        return ()

    def model_warnings(self, model_info: ModelInfo) -> Iterable[str]:
        """Return why its online run may go badly with this model."""
        return ()

    def stops_early(self) -> bool:
        """Return whether its calibration ends once more data has stopped helping."""
        return False

    def stimulus_sizes(self) -> dict[str, float]:
        # For the methods: lengths in screen heights, by what they are of.
        return {}

    def methods(self, task: TaskSpec, ms: Mapping[str, str]) -> str:
        """Describe what was shown, for a report. `ms` has each achieved duration in words."""
        return ""

    def for_simulation(self) -> Self:
        """Return this protocol with whatever a simulated participant needs to follow it."""
        return self

    def for_demo(self) -> Self:
        """Return this protocol with an online run of about a minute."""
        return self.model_copy(update={"pacing": Pacing(instructions_s=4, countdown_s=2)})

    @model_validator(mode="after")
    def _lists_real_keys(self) -> Self:
        known = {*self.dotted_keys(), *type(self).model_fields}
        for key in (*self.ours, *self.second_hand):
            if key not in known:
                raise ValueError(f"ours or second_hand lists {key!r}, which is not a key")
        needed = [key for each in self.compare.values() for key in each.needs]
        for key in (*self.paper, *needed):
            if key not in known:
                raise ValueError(f"paper or compare has {key!r}, which is not a key")
        return self


LANGUAGES = ("de", "fr", "es")
BETWEEN_SENTENCES = r"((?<=[.?!])\s+|\n+|\s{3,})"
Whole = TypeVar("Whole", bound=ParadigmProtocol)


@functools.cache
def load_catalogue(language: str) -> dict[str, str]:
    """Return a language's translations, by the English sentence."""
    if language not in LANGUAGES:
        return {}
    table = tomllib.loads(Path(__file__).with_name("translations.toml").read_text("utf-8"))
    return {english: each[LANGUAGES.index(language)] for english, each in table.items()}


def translate_text(text: str, language: str) -> str:
    """Translate each sentence. One that is not in the catalogue is the lab's own, and stays."""
    known = load_catalogue(language)
    return "".join(known.get(part, part) for part in re.split(BETWEEN_SENTENCES, text))


def list_wording(protocol: ParadigmProtocol) -> Iterator[tuple[str, str, Any]]:
    """Yield the section, key and value of all that the participant reads."""
    for key, value in protocol.words:
        if key not in ("language", "voice"):
            yield "words", key, value
    for name in ("calibration", "online"):
        for key, value in getattr(protocol, name, ()):
            if key.endswith(("instructions", "prompts", "examples")):
                yield name, key, value


def translate_protocol(protocol: Whole) -> Whole:
    """Return a protocol with all that the participant reads in its `words.language`."""
    language = protocol.words.language

    def translate(value: Any) -> Any:
        if isinstance(value, str):
            return translate_text(value, language)
        if isinstance(value, dict):
            return {key: translate(part) for key, part in value.items()}
        return tuple(translate(part) for part in value)

    if language in LANGUAGES:
        for section, key, value in list(list_wording(protocol)):
            protocol = protocol.changed(section, **{key: translate(value)})
    return protocol
