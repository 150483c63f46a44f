"""The line being typed: what it holds, what should come next, and when it is done."""

from dataclasses import dataclass, field


@dataclass
class TypedLine:
    """`goal` is empty in free spelling. With no `backspace`, every selection takes a place."""

    goal: list[str]
    backspace: str = ""
    end: str = ""
    typed: list[str] = field(default_factory=list)

    @property
    def n_correct(self) -> int:
        """With backspace, what follows an error must be deleted, so it does not count."""
        right = [a == b for a, b in zip(self.typed, self.goal, strict=False)]
        return [*right, False].index(False) if self.backspace else sum(right)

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
        return self.backspace if len(self.typed) > self.position else self.goal[self.position]

    def enter(self, symbol: str | None) -> None:
        """None is a trial that selected nothing. It types nothing."""
        if symbol and symbol == self.backspace:
            del self.typed[-1:]
        elif symbol is not None:
            self.typed.append(symbol)
