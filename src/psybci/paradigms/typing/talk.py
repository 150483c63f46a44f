"""What everyday talking adds to a keyboard: actions, stored phrases, questions and capitals."""

import re
import unicodedata
from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

from pydantic import field_validator

from psybci.core.settings import Line, Section, setting
from psybci.paradigms.typing.matrix import TypedLine, count_same

N_UNDONE = 20
# A longer line loses its first half, so that hours of talking take no more memory.
MAX_LINE = 400
MAX_ALPHABET = 60


class Talk(Section):
    actions: dict[str, Literal["delete-word", "undo", "speak", "sleep", "clear"]] = setting(
        {},
        "The action of each special key: `delete-word`, `undo`, `speak`, `sleep` or `clear`. "
        "Selecting `sleep` twice in a row wakes the keyboard.",
    )
    phrases: dict[str, Line] = setting({}, "The phrase of each special key.")
    spoken: tuple[str, ...] = setting(
        ("YES", "NO", "HELP"),
        "The keys whose phrases are spoken and shown at once. Other phrases are typed.",
    )
    confirm: str = setting(
        "YES",
        "The key that confirms ending and clearing. If there is no such key, the same key is "
        "selected again.",
    )
    sleep_after_s: float = setting(
        60.0,
        "In free writing, sleep after this long without a sure selection. It holds for keyboards "
        "with a `sleep` key, and menus with a choice that ends the run. 0 turns it off.",
        ge=0,
        le=86_400,
    )
    alarm: str = setting("HELP", "The key that also wakes the keyboard, and then acts at once.")
    starts_asleep: bool = setting(False, "Begin free writing asleep.")
    alphabet: str = setting(
        "",
        f"Up to {MAX_ALPHABET} letters that take the place of the language's. Each is a key, in "
        "the case that it has here.",
    )
    send_to: Literal["nowhere", "keyboard", "clipboard"] = setting(
        "nowhere",
        "Also send freely written text to the program that has the focus, or to the clipboard.",
    )

    @field_validator("alphabet")
    @classmethod
    def _is_letters(cls, alphabet: str) -> str:
        return "".join(list_letters(alphabet))

    def find_key(self, action: str) -> str:
        return next((key for key, own in self.actions.items() if own == action), "")


def list_letters(alphabet: str) -> list[str]:
    """Return each letter of an alphabet once. Spaces and commas between them do not count."""
    letters: dict[str, str] = {}
    for letter in re.sub(r"[\s,;]", "", unicodedata.normalize("NFC", alphabet)):
        if unicodedata.category(letter)[0] not in "LM":
            raise ValueError(f"{letter!r} is not a letter")
        if len(letter.lower()) > 1:
            raise ValueError(f"{letter!r} has no plain small form. Give small letters instead")
        letters.setdefault(letter.lower(), letter)
    if len(letters) > MAX_ALPHABET:
        raise ValueError(f"it has {len(letters)} letters, and {MAX_ALPHABET} fit")
    return list(letters.values())


def capitalise_text(text: str, before: str = "", language: str = "en") -> str:
    """Give a text capitals where sentences start, and no space before a stop.

    It is returned after `before`, which has been written already and keeps its case.
    """
    text = re.sub(r" +([.,?!])", r"\1", text.lower())
    before = before.rstrip(" ") if text.startswith(tuple(".,?!")) else before
    capitals = r"(?:^|[.?!]\s+)\w"
    if language == "en":
        capitals += r"|\bi(?=[ '])"

    def capitalise(found: re.Match[str]) -> str:
        if found.end() <= len(before):
            return found[0]
        return (found[0].replace("i", "İ") if language in ("tr", "az") else found[0]).upper()

    return re.sub(capitals, capitalise, before + text)


class TalkLine(TypedLine):
    """A line whose keys also act on it.

    Attributes
    ----------
    asking : str
        The key that ends or clears, while it waits to be confirmed.
    said : str
        The phrase that the last selection speaks at once.
    to_speak : str
        What the last selection has asked to be read out.
    """

    def __init__(
        self, line: TypedLine, talk: Talk, keys: Mapping[str, str], confirm: str, language: str
    ) -> None:
        """`keys` has the key of each character. Without a `confirm` key, a key confirms itself."""
        super().__init__(**vars(line))
        self._talk, self._language = talk, language
        self._keys, self._space, self._confirm = keys, keys[" "], confirm
        self.asking = self.said = self.to_speak = ""
        self._has_ended = self._is_cleared = False
        self._n_spoken = 0
        self._before: deque[tuple[list[str], list[int]]] = deque(maxlen=N_UNDONE)
        # The symbols that were loaded, each with the character that it stands for.
        self._loaded: list[tuple[str, str]] = []

    @property
    def done(self) -> bool:
        return self._has_ended or super().done

    @property
    def confirming_key(self) -> str:
        return self._confirm or self.asking

    def to_symbols(self, text: str) -> list[str]:
        """Return a symbol for each character. One that has no key stands for itself."""
        keys = (self._keys.get(" " if c.isspace() else c.lower()) for c in text)
        capitals = (c.upper() if len(c.upper()) == 1 else c for c in text)
        return [key or capital for key, capital in zip(keys, capitals, strict=True)]

    def load(self, text: str, shown: str) -> None:
        """Begin with a text, which stays as it is. `shown` has a character for each of its own."""
        self.typed, self.sizes = self.to_symbols(shown), []
        self._loaded = list(zip(self.typed, text, strict=True))

    def text(self) -> str:
        """Return the line as it is stored and sent."""
        n_kept = count_same(self.typed, [symbol for symbol, _ in self._loaded])
        kept = "".join(character for _, character in self._loaded[:n_kept])
        return capitalise_text(self._join(self.typed[n_kept:]), kept, self._language)

    def enter(self, symbol: str | None) -> None:
        self.said = self.to_speak = ""
        if symbol is None:
            return
        action = self._talk.actions.get(symbol)
        if self.asking:
            # Any other key only says no.
            if symbol == self.confirming_key:
                self._has_ended, self._is_cleared = self.asking == self.end, True
            self.asking = ""
        elif symbol == self.end or action == "clear":
            self.asking = symbol
        elif symbol in self._talk.phrases and symbol in self._talk.spoken:
            self.said = self._talk.phrases[symbol]
        elif action == "speak":
            self._speak()
        elif action == "undo":
            if self._before:
                self.typed, self.sizes = self._before.pop()
        elif action != "sleep":
            self._before.append((list(self.typed), list(self.sizes)))
            self._type(symbol, action)
        self._n_spoken = min(self._n_spoken, len(self.typed))

    def put_away(self) -> str:
        """Take off and return what is over: a cleared line, or the start of a long one."""
        text = self.text()
        if self._is_cleared:
            cut, self._is_cleared = len(text), False
        elif not self.goal and len(text) > MAX_LINE:
            cut = _find_cut(text)
        else:
            return ""
        # Each character of the rest keeps its symbol, which may be a mark for one with no glyph.
        shown = {character: symbol for symbol, character in self._loaded if character != " "}
        n_before = len(self.typed)
        self.typed, self.sizes = [shown.get(c) or self.to_symbols(c)[0] for c in text[cut:]], []
        self._loaded = list(zip(self.typed, text[cut:], strict=True))
        self._n_spoken = max(self._n_spoken - (n_before - len(self.typed)), 0)
        self._before.clear()
        return text[:cut]

    def _join(self, symbols: Sequence[str]) -> str:
        return "".join(" " if symbol == self._space else symbol for symbol in symbols)

    def _speak(self) -> None:
        """Ask for what is new to be read out, or else for the last sentence again."""
        ends = [n + 1 for n, symbol in enumerate(self.typed[:-2]) if symbol in ".?!"]
        new = self._join(self.typed[self._n_spoken :]).strip()
        plain = new or self._join(self.typed[max(ends, default=0) :]).strip()
        self.to_speak = capitalise_text(plain, language=self._language)
        self._n_spoken = len(self.typed)

    def _type(self, symbol: str, action: str | None) -> None:
        if action == "delete-word":
            for is_space in (True, False):
                while self.typed and (self.typed[-1] == self._space) == is_space:
                    self.typed.pop()
            self.sizes = []
        elif symbol in self._talk.phrases:
            gap = [self._space] if self.typed[-1:] not in ([], [self._space]) else []
            added = [*gap, *self.to_symbols(self._talk.phrases[symbol]), self._space]
            self.typed += added
            self.sizes.append(len(added))
        else:
            super().enter(symbol)


def _find_cut(text: str) -> int:
    """Return where a long text's last half begins: after a sentence if it can, or else a word."""
    first = len(text) - MAX_LINE // 2
    for ending in (r"[.?!]\s+", r"\s+"):
        if found := re.search(ending, text[first : first + MAX_LINE // 4]):
            return first + found.end()
    return first


@dataclass
class Sleep:
    """Whether a keyboard is asleep. Selecting `key`, or `alarm`, twice in a row wakes it.

    It falls asleep by itself after `after_s` without a sure selection, unless that is 0.
    """

    key: str
    alarm: str = ""
    after_s: float = 0.0
    is_on: bool = False
    _last: str | None = None
    _attended_at: float | None = None

    def begin(self) -> None:
        self.is_on, self._last = True, None

    def observe(self, symbol: str | None, is_sure: bool, time: float) -> None:
        """Take the result of a trial, and wake or fall asleep if it is time to."""
        if self.is_on or is_sure or self._attended_at is None:
            self._attended_at = time
        if self.is_on:
            self.is_on = not (symbol == self._last and self.is_call(symbol))
            self._last = symbol
        elif self.after_s and time - self._attended_at >= self.after_s:
            self.begin()

    def is_call(self, symbol: str | None) -> bool:
        return symbol in (self.key, self.alarm)
