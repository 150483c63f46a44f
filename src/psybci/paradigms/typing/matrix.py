"""The symbols of a matrix, and the line that is typed with them."""

import unicodedata
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from operator import eq
from typing import Any, Self

from pydantic import Field, model_validator

from psybci.core.settings import Section, setting
from psybci.framework.appearance import PictureName
from psybci.framework.scene import Items

MAX_SIDE = 20
MAX_SYMBOL_LENGTH = 20


class Matrix(Section):
    """The `matrix` section: the keys of a keyboard.

    Each row is its symbols with spaces between. `labels` shows a symbol as something else.

    `completions` are keys that offer whole words. They make up a row of their own.
    """

    rows: tuple[str, ...] = Field(
        description=(
            "Up to 20 rows of up to 20 symbols, with spaces between. A symbol is any text of up "
            "to 20 characters."
        ),
        min_length=1,
        max_length=MAX_SIDE,
    )
    space: str = setting("", "The symbol that types a space, if any.")
    backspace: str = setting("", "The symbol that deletes, if any.")
    end: str = setting("", "The symbol that ends free typing, if any.")
    completions: tuple[str, ...] = setting(
        (), "Keys that offer words. Backspace takes such a word back whole."
    )
    labels: dict[str, str] = Field(
        description="What to show for a symbol, if not itself.", default_factory=dict
    )
    images: dict[str, PictureName] = setting({}, "A picture for a key: a file, or `icon:NAME`.")

    @cached_property
    def grid(self) -> list[list[str]]:
        return [row.split() for row in self.rows]

    @cached_property
    def symbols(self) -> list[str]:
        return [symbol for row in self.grid for symbol in row]

    @property
    def _has_word_keys(self) -> bool:
        """Whether keys are words and none is a space, so that a space only separates them."""
        return not self.space and any(len(s) > 1 for s in self.typeable())

    def roles(self) -> dict[str, str]:
        return {"space": self.space, "backspace": self.backspace, "end": self.end}

    def typeable(self) -> list[str]:
        special = self.backspace, *self.completions
        return [symbol for symbol in self.symbols if symbol not in special]

    def letters(self) -> dict[str, str]:
        """Return the key of each lower-case letter."""
        return {s.lower(): s for s in self.typeable() if len(s.lower()) == 1 and s.isalpha()}

    def characters(self) -> dict[str, str]:
        """Return the key of each character that can be typed, in lower case."""
        special = self.space, self.end
        own = {s.lower(): s for s in self.typeable() if len(s) == 1 and s not in special}
        return own | ({" ": self.space} if self.space else {})

    def label(self, symbol: str) -> str:
        return self.labels.get(symbol, symbol)

    def to_text(self, symbols: Sequence[str]) -> str:
        separator = " " if self._has_word_keys else ""
        return separator.join(" " if symbol == self.space else symbol for symbol in symbols)

    def spell(self, text: str, any_key: bool = False) -> list[str]:
        """Return the symbols that type `text`. Letters win over word keys, and exact case wins."""
        text = " ".join(unicodedata.normalize("NFC", text).split())
        typeable = self.symbols if any_key else self.typeable()
        keys = {symbol.casefold(): [symbol] for symbol in typeable}
        keys |= {symbol: [symbol] for symbol in typeable}
        if "s" in keys and "ss" not in keys:
            keys["ß"] = 2 * keys["s"]
        if self.space:
            keys[" "] = [self.space]
        elif self._has_word_keys:
            keys[" "] = []
        # spelled[n] is a spelling of the first n characters.
        spelled: dict[int, list[str]] = {0: []}
        for stop in range(1, len(text) + 1):
            for start in range(stop - 1, max(stop - MAX_SYMBOL_LENGTH, 0) - 1, -1):
                piece = text[start:stop]
                found = keys.get(piece, keys.get(piece.casefold()))
                if start in spelled and found is not None:
                    spelled[stop] = spelled[start] + found
                    break
        if len(text) not in spelled:
            raise ValueError(
                f"the matrix has no key for {text[max(spelled)]!r} in {text!r:.80}. "
                f"It can type: {' '.join(typeable)}"
            )
        return spelled[len(text)]

    @model_validator(mode="after")
    def _is_sound(self) -> Self:
        if not all(0 < len(row) <= MAX_SIDE for row in self.grid):
            raise ValueError(f"each row needs 1 to {MAX_SIDE} symbols, with spaces between")
        if len(self.symbols) < 2:
            raise ValueError("it needs at least two symbols, with spaces between")
        if any(max(len(s), len(self.label(s))) > MAX_SYMBOL_LENGTH for s in self.symbols):
            raise ValueError(f"a symbol or label has over {MAX_SYMBOL_LENGTH} characters")
        if twice := [symbol for symbol, count in Counter(self.symbols).items() if count > 1]:
            raise ValueError(f"{twice[0]!r} is there twice. Rename one, and give it a label")
        roles = self.roles()
        named = [(key, symbol) for key in ("labels", "images") for symbol in getattr(self, key)]
        for role, symbol in [*roles.items(), *named]:
            if symbol and symbol not in self.symbols:
                raise ValueError(
                    f"matrix.{role} names {symbol!r}, which is in no row. Change it, or empty it"
                )
        given = [symbol for symbol in roles.values() if symbol]
        if len(set(given)) < len(given):
            raise ValueError(f"{', '.join(roles)} must be different keys")
        return self

    @model_validator(mode="after")
    def _completions_have_room(self) -> Self:
        keys = list(self.completions)
        rows = [row for row in self.grid if set(row) <= set(keys) and len(row) <= 4]
        if keys and (keys != [key for row in rows for key in row] or not self.space):
            raise ValueError(
                "completions must be one whole row of up to 4 keys, or more, and need a space key"
            )
        return self


def count_same(first: Sequence[str], second: Sequence[str]) -> int:
    """Return how many symbols or characters two lines have in common at their start."""
    return [*map(eq, first, second), False].index(False)


@dataclass
class TypedLine:
    """The line that is being typed.

    `enter(symbol)` types a key, `target` is the key to select next, and `done` tells the end.

    Parameters
    ----------
    goal : list of str
        The symbols to copy. It is empty in free spelling.
    backspace : str, default ""
        The key that deletes. With none, every selection takes a place.
    end : str, default ""
        The key that ends free spelling.
    typed : list of str, optional
        The symbols so far.
    completions : tuple of str, default ()
        The keys that offer words.
    offers : dict of str to list of str, optional
        What each of those would type now.
    sizes : list of int, optional
        How many symbols each selection typed.

    Examples
    --------
    >>> TypedLine(["H", "I"], "<", typed=["X"]).target
    '<'
    """

    goal: list[str]
    backspace: str = ""
    end: str = ""
    typed: list[str] = field(default_factory=list)
    completions: tuple[str, ...] = ()
    offers: dict[str, list[str]] = field(default_factory=dict)
    sizes: list[int] = field(default_factory=list)

    @property
    def n_correct(self) -> int:
        """The right symbols. With backspace, what follows an error does not count."""
        if self.backspace:
            return count_same(self.typed, self.goal)
        return sum(map(eq, self.typed, self.goal))

    @property
    def position(self) -> int:
        """The place in the goal that the participant is working on."""
        return self.n_correct if self.backspace else len(self.typed)

    @property
    def done(self) -> bool:
        if self.end and self.typed[-1:] == [self.end]:
            return True
        return bool(self.goal) and self.position == len(self.goal)

    @property
    def target(self) -> str | None:
        if not self.goal:
            return None
        if len(self.typed) > self.position:
            return self.backspace
        intended = self.goal[self.position :]
        # The text's last word needs no space after it.
        for key, rest in self.offers.items():
            if rest in (intended[: len(rest)], [*intended, rest[-1]]):
                return key
        return intended[0]

    def picture(self) -> Items | None:
        # What a subclass shows above the keys, in place of a text.
        return None

    def restore(self, shown: Iterable[Mapping[str, Any]]) -> None:
        """Go through the lines that an interrupted run showed, to know its whole words again."""
        for line in (data["line"] for data in shown):
            while self.sizes and self.typed != list(line[: len(self.typed)]):
                del self.typed[-self.sizes.pop() :]
            if len(line) > len(self.typed):
                self.sizes.append(len(line) - len(self.typed))
            self.typed = list(line)

    def enter(self, symbol: str | None) -> None:
        """Type a key, or nothing for None. Backspace takes a completed word back whole."""
        if symbol and symbol == self.backspace:
            del self.typed[-(self.sizes.pop() if self.sizes else 1) :]
        elif symbol is not None and (symbol in self.offers or symbol not in self.completions):
            added = self.offers.get(symbol, [symbol])
            self.typed += added
            self.sizes.append(len(added))
            if symbol in self.offers and self.typed[:-1] == self.goal:
                self.typed.pop()
