"""The line being typed: what it holds, what should come next, and when it is done."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from operator import eq
from typing import Any

from psybci.paradigms.framework.scene import Items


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
        """With backspace, what follows an error must be deleted, so it does not count."""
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
        fitting = (
            key
            for key, rest in self.offers.items()
            if rest in (intended[: len(rest)], [*intended, rest[-1]])
        )
        return next(fitting, intended[0])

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
        """None is a trial that selected nothing. Backspace takes a completed word back whole."""
        if symbol and symbol == self.backspace:
            del self.typed[-(self.sizes.pop() if self.sizes else 1) :]
        elif symbol is not None and (symbol in self.offers or symbol not in self.completions):
            added = self.offers.get(symbol, [symbol])
            self.typed += added
            self.sizes.append(len(added))
            if symbol in self.offers and self.typed[:-1] == self.goal:
                self.typed.pop()
