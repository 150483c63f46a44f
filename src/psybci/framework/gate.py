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
        return GateRule(
            tuple(classes),
            self.threshold or usual_threshold,
            dwell=max(round(self.dwell_s / step_s), 1),
            dead=round(self.dead_s / step_s),
            n_averaged=max(round(self.smoothing_s / step_s), 1),
        )


@dataclass(frozen=True)
class GateRule:
    """The rule of a self-paced output, as a run stores it. Lengths are in updates."""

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
        """The part of the dwell that has gone by."""
        return self._held / self._rule.dwell

    def step(self, index: int, probabilities: Sequence[float]) -> str | None:
        """Take an update, and return the command that it fires. `index` 0 begins a new trial."""
        rule = self._rule
        if not index:
            self._recent.clear()
            self._held = self._dead = 0
        self._recent.append(probabilities)
        means = {n: sum(row[n] for row in self._recent) / rule.n_averaged for n in self._commands}
        active = sum(means.values()) > rule.threshold and not self._dead
        leading = rule.classes[max(means, key=means.__getitem__)] if active else None
        if leading != self.leading:
            self._held = 0
        if leading:
            self._held += 1
        self.leading = leading
        self._dead = max(self._dead - 1, 0)
        if self._held < rule.dwell:
            return None
        self._held, self._dead = 0, rule.dead
        return leading
