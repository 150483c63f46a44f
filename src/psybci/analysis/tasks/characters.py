"""The scores of a typed line, whichever task typed it."""

from collections.abc import Sequence
from typing import Self

from psybci.analysis.score import Score, Spans
from psybci.decoding import rates
from psybci.runs.folder import Run


class CharacterScore(Score):
    """The score of a typed line, in characters."""

    typed: str | None = None
    text: str | None = None
    n_correct_chars: int | None = None
    error_free_bits_per_s: float | None = None
    error_free_bits_per_s_no_pauses: float | None = None
    correct_chars_per_min: float | None = None
    correct_chars_per_min_no_pauses: float | None = None

    def with_characters(self, runs: Sequence[Run], n_keys: int, spans: Spans) -> Self:
        """What was typed, and how much of it is right if that is known."""
        shown = [run for run in runs if run.named("feedback")]
        lines = {run: run.named("feedback", "undo")[-1].data for run in shown}
        gained = (
            (line.get("n_correct") or 0) - run.task_data.get("n_correct_before", 0)
            for run, line in lines.items()
        )
        # A paradigm that keeps no line, such as one of yes and no, types no characters.
        has_line = all("n_correct" in line for line in lines.values())
        n_right, known = max(sum(gained), 0), has_line and self.itr_bits_per_min is not None
        # A run that was resumed ends with the whole line.
        continued = {name for run in shown for name in run.manifest.continues}
        last = [run for run in shown if run.folder.name not in continued]
        bits = rates.error_free_bits(n_keys, n_right)
        return self.changed(
            typed="\n".join(filter(None, (part for run in shown for part in _parts(run, last)))),
            text="\n".join(filter(None, (run.task_data.get("text") for run in last))) or None,
            n_correct_chars=n_right if known else None,
            **spans.rate("error_free_bits_per_s", bits if known else None),
            **spans.rate("correct_chars_per_min", 60 * n_right if known else None),
        )

    def leading_rows(self) -> dict[str, str]:
        """The usual ones, the correct characters a minute, and then the text."""
        rows = super().leading_rows() | self.row(
            "correct_chars_per_min",
            "Correct characters",
            "{correct_chars_per_min:.2f} a minute with pauses",
        )
        typed = {"Typed": self.typed} if self.typed else {}
        return rows | self.row("text", "Text", "{text}") | typed

    def further_rows(self) -> dict[str, str]:
        rows = super().further_rows()
        if self.typed is None:
            return rows
        return (
            rows
            | self.row(
                "correct_chars_per_min_no_pauses",
                "Characters without pauses",
                "{correct_chars_per_min_no_pauses:.2f} correct ones a minute",
            )
            | self.rate_row("practical_bits_per_min", "Practical bit rate", "bit/min")
            | self.rate_row("error_free_bits_per_s", "Error-free rate", "bit/s")
        )


def _parts(run: Run, last: Sequence[Run]) -> list[str | None]:
    """Return what a run has put away, and then its line if no other run goes on with that."""
    line = run.named("feedback", "undo", "put_away")[-1].data.get("typed")
    return [*(marker.data["text"] for marker in run.named("put_away")), line if run in last else ""]
