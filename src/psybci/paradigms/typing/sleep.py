"""A keyboard's sleep, in which stray selections do nothing."""

from dataclasses import dataclass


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
