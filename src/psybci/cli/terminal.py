"""Results to stdout; progress and warnings to stderr."""

import contextlib
import json
import logging
import sys
from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING, Any

import typer

if TYPE_CHECKING:
    from psybci.api.common import Dialogue


class Terminal(logging.Handler):
    """The command line's output: results, progress bars, warnings and questions."""

    def __init__(self, as_json: bool) -> None:
        super().__init__()
        self._as_json = as_json
        self._stdout = sys.stdout
        self._stage: str | None = None
        self._bar: Any = None

    def dialogue(self) -> "Dialogue":
        from psybci.api.common import Dialogue

        if self.interactive:
            return Dialogue(self.progress, self.tell, self.choose, self.confirm)
        return Dialogue(self.progress, self.tell)

    def progress(self, stage: str, done: int, total: int) -> None:
        if stage != self._stage:
            self.end_bar()
            self._stage = stage
            if sys.stderr.isatty():
                self._bar = _start_bar(stage)
            else:
                print(f"{stage}...", file=sys.stderr, flush=True)
        if self._bar:
            self._bar.update(self._bar.task_ids[0], completed=done, total=total, refresh=True)

    def end_bar(self) -> None:
        if self._bar:
            self._bar.stop()
        self._bar = self._stage = None

    def tell(self, text: str) -> None:
        """Print words for a person. With --json they go to stderr."""
        self.end_bar()
        print(f"\n{text}\n", file=sys.stderr if self._as_json else self._stdout, flush=True)

    def result(self, value: Any, words: str | None = None) -> None:
        self.end_bar()
        if self._as_json:
            print(json.dumps(value, indent=2, allow_nan=False), file=self._stdout)
        elif words:
            print(words, file=self._stdout)

    @property
    def interactive(self) -> bool:
        return bool(sys.stdin) and sys.stdin.isatty() and sys.stderr.isatty()

    @contextlib.contextmanager
    def live(self) -> Iterator[Callable[[str], None]]:
        """Yield a function that redraws a text in place. Without a terminal, it shows nothing."""
        from rich.console import Console
        from rich.live import Live
        from rich.text import Text

        if not sys.stderr.isatty():
            yield lambda text: None
            return
        with Live(console=Console(file=sys.stderr), transient=True, auto_refresh=False) as shown:
            yield lambda text: shown.update(Text(text), refresh=True)

    def confirm(self, question: str) -> bool:
        return typer.confirm(question, default=False, err=True)

    def choose(self, question: str, answers: Sequence[str]) -> str:
        self.end_bar()
        prompt = f"{question}\n{' / '.join(answers)}"
        while True:
            typed = typer.prompt(prompt, answers[0], err=True).strip().lower()
            for answer in answers:
                if answer.startswith(typed):
                    return answer
            print("Type one of those answers, or its first letter.", file=sys.stderr)

    def pick(self, question: str, items: Sequence[str]) -> int:
        """Ask for an item by its number, and return its index."""
        listed = "".join(f"\n  {number}. {item}" for number, item in enumerate(items, 1))
        return int(self.choose(question + listed, [str(n + 1) for n in range(len(items))])) - 1

    def write(self, question: str) -> str:
        self.end_bar()
        return str(typer.prompt(question, "", show_default=False, err=True))

    def emit(self, record: logging.LogRecord) -> None:
        print(f"Warning: {record.getMessage()}", file=sys.stderr, flush=True)


@contextlib.contextmanager
def terminal(as_json: bool) -> Iterator[Terminal]:
    handler, logger = Terminal(as_json), logging.getLogger("psybci")
    logger.addHandler(handler)
    try:
        # Libraries print to stdout, which belongs to the result.
        with contextlib.redirect_stdout(sys.stderr):
            yield handler
    finally:
        handler.end_bar()
        logger.removeHandler(handler)


def _start_bar(stage: str) -> Any:
    from rich.console import Console
    from rich.progress import Progress

    # A refreshing thread would take the interpreter from the frame loop at random moments.
    bar = Progress(
        *Progress.get_default_columns()[:3], console=Console(file=sys.stderr), auto_refresh=False
    )
    bar.add_task(stage.ljust(16))
    bar.start()
    return bar
