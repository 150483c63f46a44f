"""What the functions share: their results, and the way to reach a person while they work."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from psybci.core.progress import Progress, silent

Result = dict[str, Any]


class Output(NamedTuple):
    """What a command prints with `--json`, and what it prints without."""

    value: Any
    words: str


@dataclass(frozen=True)
class Dialogue:
    """How to tell and ask the operator. Where nobody can answer, `ask` and `confirm` are None."""

    progress: Progress = silent
    tell: Callable[[str], None] = lambda text: None
    ask: Callable[[str, Sequence[str]], str] | None = None
    confirm: Callable[[str], bool] | None = None
