"""Self-paced output: one of N commands, or none, from each class's probability at every update."""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass

from psybci.core.events import REST
from psybci.core.settings import Seconds, Section, setting


class GateSettings(Section):
    """The settings of a self-paced output."""

    threshold: float = setting(
        0.0,
        "How sure the decoder must be that the participant is not resting. 0 uses the "
        "paradigm's default.",
        ge=0,
        lt=1,
    )
    dwell_s: Seconds = setting(
        0.5, "How long one command must be the most likely before it is given."
    )
    dead_s: Seconds = setting(1.0, "The time after a command in which no other is given.")
    smoothing_s: Seconds = setting(0.0, "The probabilities are averaged over this long.")

    def rule(self, classes: Sequence[str], step_s: float, usual_threshold: float) -> "GateRule":
        dwell, dead, averaged = (
            round(s / step_s) for s in (self.dwell_s, self.dead_s, self.smoothing_s)
        )
        return GateRule(
            tuple(classes), self.threshold or usual_threshold, max(dwell, 1), dead, max(averaged, 1)
        )


@dataclass(frozen=True)
class GateRule:
    """The rule of a self-paced output, as a run stores it.

    Lengths are in updates. One of `classes` is rest.
    """

    classes: tuple[str, ...]
    threshold: float
    dwell: int
    dead: int
    n_averaged: int


class Gate:
    """A self-paced output, which fires once a class has been likely for long enough."""

    def __init__(self, rule: GateRule) -> None:
        self._rule = rule
        self._commands = [n for n, name in enumerate(rule.classes) if name.casefold() != REST]
        self._recent: deque[Sequence[float]] = deque(maxlen=rule.n_averaged)
        self.leading: str | None = None
        self._held = self._dead = 0

    @property
    def share(self) -> float:
        """Of the dwell that has gone by."""
        return self._held / self._rule.dwell

    def step(self, index: int, probabilities: Sequence[float]) -> str | None:
        """A trial begins afresh at `index` 0. A window that could not be scored is all zeros."""
        rule = self._rule
        if not index:
            self._recent.clear()
            self._held = self._dead = 0
        self._recent.append(probabilities)
        means = {n: sum(row[n] for row in self._recent) / rule.n_averaged for n in self._commands}
        active = sum(means.values()) > rule.threshold and not self._dead
        leading = rule.classes[max(means, key=means.__getitem__)] if active else None
        self._held = (self._held if leading == self.leading else 0) + 1 if leading else 0
        self.leading, self._dead = leading, max(self._dead - 1, 0)
        if self._held < rule.dwell:
            return None
        self._held, self._dead = 0, rule.dead
        return leading
