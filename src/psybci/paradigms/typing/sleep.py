"""A keyboard's sleep, in which stray selections do nothing."""

from dataclasses import dataclass

N_TO_WAKE = 2


@dataclass
class Sleep:
    """Whether a keyboard is asleep. Selecting `key` twice in a row wakes it.

    It falls asleep by itself after `after_s` without a sure selection, unless that is 0.
    """

    key: str
    after_s: float = 0.0
    is_on: bool = False
    _n_calls: int = 0
    _attended_at: float | None = None

    def begin(self) -> None:
        self.is_on, self._n_calls = True, 0

    def observe(self, symbol: str | None, is_sure: bool, time: float) -> None:
        """Take the result of a trial, and wake or fall asleep if it is time to."""
        if self.is_on or is_sure or self._attended_at is None:
            self._attended_at = time
        if self.is_on:
            self._n_calls = self._n_calls + 1 if symbol == self.key else 0
            self.is_on = self._n_calls < N_TO_WAKE
        elif self.after_s and time - self._attended_at >= self.after_s:
            self.begin()
