"""The part of a protocol that says what is typed, and with which keys."""

from abc import abstractmethod
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, NamedTuple, Self

from pydantic import Field, model_validator

from psybci.core.settings import File, Line, Paragraphs, Seconds, Section, setting
from psybci.errors import PsybciError
from psybci.framework.appearance import ICON
from psybci.framework.protocol import ParadigmProtocol, Words
from psybci.framework.task import LanguageModel, ModelInfo, TaskSpec, TextOutlet, UndoRule
from psybci.paradigms.typing.matrix import Matrix, TypedLine
from psybci.paradigms.typing.menu import Menu, MenuLine, Pages
from psybci.paradigms.typing.talk import Talk, TalkLine
from psybci.paradigms.typing.view import TILE_SHARE, check_room, measure_cell

Shown = Annotated[float, Field(gt=0, le=60)]
Message = Annotated[str, Field(max_length=1000)]


USUAL_ACCURACY = 0.85
FREE_SELECTIONS = 200


class ExpectedSelection(NamedTuple):
    """What calibration expects of a selection.

    How often it is right, the seconds up to its feedback, and those of the feedback.
    """

    accuracy: float
    choosing_s: float
    feedback_s: float


class TypingSettings(Section):
    """The `online` section of any keyboard.

    `intent` is what the participant means to write in free mode. It is never shown.
    """

    mode: Literal["copy", "free"] = setting("copy", "Copy a text, or write freely.")
    text: Message = setting("", "The text to copy, in any case.")
    intent: Message = setting(
        "",
        "What the participant means to write freely. It is never shown, and it ends and scores "
        "the run.",
    )
    correct_errors: bool = setting(
        True,
        "After an error, make backspace the target until the line is right. Otherwise each "
        "selection moves on to the next letter.",
    )
    max_selections: int = setting(
        0,
        "The run ends after this many selections. 0 allows twice the text's length plus 4, or "
        "200 with no text.",
        ge=0,
        le=10_000,
    )
    max_timeouts: int = setting(
        30, "The run ends after this many trials in a row that select nothing.", ge=1, le=10_000
    )
    idle_s: Seconds = setting(
        0.0,
        "How long the participant looks at a cross after the text. Selections in that time "
        "count as false activations.",
    )
    speak: Literal["off", "words", "end"] = setting(
        "off", "The system's voice says the text at the end, or also each word as it is finished."
    )
    instructions: Paragraphs = Field(description="Shown before copying.")
    free_instructions: Paragraphs = Field(description="Shown before free writing.")

    def limit(self, n_keys: int) -> int:
        """Return the most selections of a run, in which errors can outrun their correction."""
        return self.max_selections or compute_usual_limit(n_keys)


def compute_usual_limit(n_keys: int) -> int:
    """Return the most selections for a text of `n_keys` keys, if the protocol sets no limit."""
    return 2 * n_keys + 4 if n_keys else FREE_SELECTIONS


class LanguageSettings(Section):
    """The `language` section: the prior and word completion.

    `code` names a word list, and `corpus` a text of the lab's own.
    """

    code: str = setting("", "The code of a language whose word list is used, such as `en` or `de`.")
    corpus: File = setting(
        "",
        "A text file of up to 20 MB to take words from. If there is also a `code`, each has "
        "half the weight.",
    )
    model: str = setting(
        "",
        "A causal language model on the Hugging Face hub or in a folder, or `default` for "
        "SmolLM2-135M. It needs the extra `language`.",
    )
    learns: bool = setting(
        False, "Learn the user's words in free writing, and predict from the whole text."
    )
    prior: bool = setting(True, "Whether decisions use the language.")
    floor: float = setting(
        0.1, "The share of the prior that is spread over all keys.", ge=0.01, le=1
    )

    def load_model(
        self, protocol: ParadigmProtocol, outlet: Any, wait: bool
    ) -> LanguageModel | None:
        from psybci.paradigms.typing.language.loading import make_language_model

        return make_language_model(protocol, outlet.own if outlet else None, wait)

    def list_versions(self, code: str) -> dict[str, str]:
        if not self.model:
            return {}
        from psybci.paradigms.typing.language.process import start_language_process

        return {"language_model": start_language_process(self.model, code).revision}


class Undo(Section):
    """The `undo` section: what an error potential does.

    Costs are in selections. An `accuracy` of 0 means the one that calibration expects.
    """

    action: Literal["withdraw", "runner-up"] = setting(
        "withdraw", "With `--undo`, what to do when an error potential is detected."
    )
    miss_cost: float = setting(1.0, "The cost of a missed error, in selections.", gt=0, le=1000)
    false_alarm_cost: float = setting(
        1.0, "The cost of a needless undo, in selections.", gt=0, le=1000
    )
    accuracy: float = setting(
        0.0,
        "The speller's accuracy without undo. 0 uses the accuracy that calibration expects.",
        ge=0,
        lt=1,
    )
    shown_s: Shown = setting(0.3, "How long an undo is shown.")


class KeyboardWords(Words):
    look_away: Line = setting(
        "Look at the cross", "The text that is shown while the participant is to look away."
    )
    asleep: Line = setting(
        "Paused. Select the marked key twice to go on.",
        "The text that is shown while the keyboard sleeps.",
    )
    ask_to_end: Line = setting(
        "End? If so, select the marked key.", "Shown until the end of talking is confirmed."
    )
    ask_to_clear: Line = setting(
        "Clear the text? If so, select the marked key.", "Shown until clearing is confirmed."
    )
    learning: Paragraphs = setting(
        "The computer learns as you go, so the first keys take longer.",
        "Shown while a decoder with no calibration is still learning.",
    )


class KeyboardProtocol(ParadigmProtocol):
    can_skip_calibration: ClassVar[bool] = True

    matrix: Matrix
    online: TypingSettings
    language: LanguageSettings = LanguageSettings()
    undo: Undo = Undo()
    menu: Menu = Menu()
    talk: Talk = Talk()
    words: KeyboardWords = KeyboardWords()

    @classmethod
    def text_key(cls, table: dict[str, Any], phase: str) -> str:
        online = table.get("online")
        free = isinstance(online, dict) and str(online.get("mode")).lower() == "free"
        return "online.intent" if free else "online.text"

    def check_undo(self) -> None:
        if self.menu.pages:
            raise PsybciError("What a menu has said or sent cannot be undone. Leave out --undo.")

    def check_outlet(self, folder: Path) -> None:
        if self._needs_outlet():
            from psybci.paradigms.typing.sending.text_outlet import check_outlet

            check_outlet(folder, self.language.learns, self.talk.send_to)

    def open_outlet(self, folder: Path, has_window: bool) -> TextOutlet | None:
        if not self._needs_outlet():
            return None
        from psybci.paradigms.typing.sending.text_outlet import Outlet

        return Outlet(folder, self.language.learns, self.talk.send_to, has_window, self.screen.font)

    def _needs_outlet(self) -> bool:
        """Return whether text is learnt from or sent anywhere, which only free writing is."""
        is_wanted = self.language.learns or self.talk.send_to != "nowhere"
        return self.online.mode == "free" and is_wanted

    def gives_up_focus(self) -> bool:
        return self.talk.send_to == "keyboard"

    def key_lengths(self) -> tuple[float, float]:
        return self.appearance.key_lengths(getattr(self, "screen", None))

    def stimulus_sizes(self) -> dict[str, float]:
        size, spacing = self.key_lengths()
        across, down = measure_cell(self.matrix, spacing, bool(self.menu.pages))
        return {
            "a key's height": size or self.fit_key_height(across, down),
            "from key to key across": across,
            "from key to key down": down,
            "the keyboard's width": across * max(map(len, self.matrix.grid)),
            "the keyboard's height": down * len(self.matrix.grid),
        }

    def fit_key_height(self, across: float, down: float) -> float:
        # That of a tile, where the protocol gives none.
        return TILE_SHARE * down

    def menu_line(self) -> MenuLine:
        online, symbols = self.online, self.matrix.symbols
        goals = self.menu.goals(online.text if online.mode == "copy" else online.intent)
        return MenuLine(Pages(self.menu, len(symbols)), symbols, goals, online.mode == "free")

    def talk_line(self, line: TypedLine) -> TalkLine:
        """Return a line on which the `talk` keys act."""
        talk, matrix = self.talk, self.matrix
        confirm = talk.confirm if talk.confirm in matrix.symbols else ""
        keys = {" ": matrix.space} | matrix.characters()
        return TalkLine(line, talk, keys, confirm, self.language.code.lower())

    def speaks_freely(self) -> bool:
        """Return whether its user writes what they like, and has keys that speak."""
        talk, online = self.talk, self.online
        has_keys = talk.find_key("speak") or set(talk.spoken) & set(talk.phrases)
        return bool(has_keys) and online.mode == "free" and not online.intent

    def wake_key(self) -> str:
        """Return the key that ends a sleep, or nothing if this keyboard never sleeps."""
        if any(choice.do == "end" for choice in self.menu.choices()):
            # That is the way back on most pages, so one selection too many does no harm.
            return self.matrix.symbols[-1]
        return self.talk.find_key("sleep")

    def sends_commands(self) -> bool:
        return any(choice.send for choice in self.menu.choices())

    def stimulus_files(self) -> list[str]:
        files = (*self.matrix.images.values(), *self.menu.files())
        return [file for file in files if not file.startswith(ICON)]

    def typing_seconds(self, selection_s: float) -> float:
        """Estimate an online run's seconds, with an error in ten selections if those count."""
        online = self.online
        text = online.text if online.mode == "copy" else online.intent
        n_keys = (
            self.menu_line().count_remaining() if self.menu.pages else len(self.matrix.spell(text))
        )
        n_keys = n_keys or 20
        n_selections = round(1.2 * n_keys) if online.correct_errors else n_keys
        n_selections = min(n_selections, online.limit(n_keys))
        return self.with_pauses(n_selections, selection_s) + online.idle_s

    def lexicon(self) -> tuple[str, str, frozenset[str]] | None:
        code, corpus = self.language.code.lower(), self.language.corpus
        letters = set(self.matrix.letters())
        if "'" in self.matrix.symbols:
            letters.add("'")
        return (code, corpus, frozenset(letters)) if code or corpus else None

    @abstractmethod
    def expected_selection(self, model_info: ModelInfo) -> ExpectedSelection:
        """Return a selection's accuracy and duration, as far as calibration can tell."""

    def for_simulation(self) -> Self:
        if self.online.mode == "copy" or self.online.intent:
            return self
        # Hours suit a person, but a simulated one who cannot type would never stop.
        shorter = {"max_selections": 0, "max_timeouts": 10} if self.talk.actions else {}
        limits = {key: n for key, n in shorter.items() if getattr(self.online, key) == 10_000}
        return self.changed("online", intent=self.online.text, **limits)

    def check_text(self, key: str, text: str, needed: bool) -> None:
        cued = key == "calibration.text"
        by_menu = self.menu.pages and not cued
        try:
            symbols = self.menu.goals(text) if by_menu else self.matrix.spell(text, cued)
        except ValueError as error:
            raise ValueError(f"{key}: {error}") from error
        if needed and not symbols:
            raise ValueError(f"{key} is empty. Give a text to spell")

    @model_validator(mode="after")
    def _can_be_typed(self) -> Self:
        check_room(self.matrix, *self.key_lengths())
        copying = self.online.mode == "copy"
        self.check_text("online.text", self.online.text, needed=copying)
        self.check_text("online.intent", self.online.intent, needed=False)
        if self.menu.pages:
            if any(self.matrix.roles().values()) or self.lexicon() or self.matrix.images:
                raise ValueError(
                    "a menu gives the keys their meaning, so it cannot go with a language model, "
                    f"matrix.images or matrix.{', matrix.'.join(self.matrix.roles())}"
                )
        elif copying and self.online.correct_errors and not self.matrix.backspace:
            raise ValueError(
                "online.correct_errors needs a backspace key. Name one in matrix.backspace, "
                "or set online.correct_errors=false"
            )
        if unknown := {*self.talk.actions, *self.talk.phrases} - {*self.matrix.symbols}:
            raise ValueError(f"talk names the key {min(unknown)!r}, which is in no row")
        if empty := [key for key, phrase in self.talk.phrases.items() if not phrase.strip()]:
            raise ValueError(f"talk.phrases.{empty[0]} is empty. Give a phrase")
        # A menu can sleep too.
        changed = self.talk.model_dump(exclude_defaults=True)
        of_text = changed.keys() - {"sleep_after_s", "starts_asleep"}
        if (of_text or self.language.model) and not (self.matrix.space and self.lexicon()):
            raise ValueError("talk and language.model need matrix.space and language.code")
        if self.matrix.completions and not self.lexicon():
            raise ValueError("matrix.completions need language.code or language.corpus")
        if self.matrix.completions and copying and not self.online.correct_errors:
            raise ValueError("matrix.completions need online.correct_errors")
        return self


class TypingSpec(TaskSpec):
    """The specification of typing.

    `n_correct_before` is what an interrupted run had typed. `repetitions` is a speller's.
    """

    kind = "typing"

    corrects_errors: bool = False
    n_correct_before: int = 0
    undo: UndoRule | None = None
    language: bool = False
    repetitions: int | None = None
