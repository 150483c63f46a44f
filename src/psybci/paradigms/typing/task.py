"""Typing with a speller or a keypad."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Self

from pydantic import BaseModel

from psybci.analysis.score import Score, Spans, sum_seconds_to
from psybci.analysis.task import DecodedOutputs, ReplayComparison, Task
from psybci.core.events import ErrorVerdict
from psybci.decoding.statistics import error_free_bits
from psybci.framework.task import CuesSpec
from psybci.paradigms.typing.chance import estimate_typing_chance
from psybci.paradigms.typing.protocol import TypingSpec
from psybci.storage.run import Run

LANGUAGE_CAVEAT = "With a language model, keys are not equally likely, as Wolpaw's formula assumes."


class CharacterScore(Score):
    typed: str | None = None
    text: str | None = None
    n_correct_chars: int | None = None
    error_free_bits_per_s: float | None = None
    error_free_bits_per_s_no_pauses: float | None = None
    correct_chars_per_min: float | None = None
    correct_chars_per_min_no_pauses: float | None = None

    def with_characters(self, runs: Sequence[Run], n_keys: int, spans: Spans) -> Self:
        """Add what was typed, and how much of it is right if that is known."""
        shown = [run for run in runs if run.named("feedback")]
        lines = {run: run.named("feedback", "undo")[-1].data for run in shown}
        gained = (
            (line.get("n_correct") or 0) - run.task_data.get("n_correct_before", 0)
            for run, line in lines.items()
        )
        # A paradigm that keeps no line, such as one of yes and no, types no characters.
        has_line = all("n_correct" in line for line in lines.values())
        known = has_line and self.itr_bits_per_min is not None
        n_right = max(sum(gained), 0)
        # A run that was resumed ends with the whole line.
        continued = {name for run in shown for name in run.manifest.continues}
        last = [run for run in shown if run.folder.name not in continued]
        bits = error_free_bits(n_keys, n_right)
        return self.changed(
            typed="\n".join(
                filter(None, (part for run in shown for part in _list_texts(run, last)))
            ),
            text="\n".join(filter(None, (run.task_data.get("text") for run in last))) or None,
            n_correct_chars=n_right if known else None,
            **spans.rate("error_free_bits_per_s", bits if known else None),
            **spans.rate("correct_chars_per_min", 60 * n_right if known else None),
        )

    def leading_rows(self) -> dict[str, str]:
        """Add the correct characters a minute, and then the text."""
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


def _list_texts(run: Run, last: Sequence[Run]) -> list[str | None]:
    """Return what a run has put away, and then its line if no other run goes on with that."""
    line = run.named("feedback", "undo", "put_away")[-1].data.get("typed")
    return [*(marker.data["text"] for marker in run.named("put_away")), line if run in last else ""]


class UndoScore(BaseModel):
    n_errors: int
    errors_caught: int
    false_alarms: int
    correct_chars_per_min: float | None
    correct_chars_per_min_without: float


class TypingScore(CharacterScore):
    undo: UndoScore | None = None
    selections_per_char: float | None = None
    idle_s: float = 0.0
    false_activations: int | None = None
    false_activations_per_min: float | None = None

    def extra_rows(self) -> dict[str, str]:
        rows = super().extra_rows() | self.row(
            "undo",
            "Undo",
            "caught {undo.errors_caught} of {undo.n_errors} errors, and withdrew "
            "{undo.false_alarms} right selections\n"
            "{undo.correct_chars_per_min:.2f} correct characters a minute, against an estimated "
            "{undo.correct_chars_per_min_without:.2f} without",
        )
        return rows | self.row(
            "false_activations",
            "False activations",
            "{false_activations_per_min:.1f} a minute ({false_activations} in "
            "{idle_s:.0f} s of looking away)",
        )


class TypingTask(TypingSpec, Task):
    can_time_out = True

    def score(self, runs: Sequence[Run]) -> TypingScore:
        """Score the runs. A trial that selects nothing is no selection, but its time counts."""
        made = [marker.data for run in runs for marker in self.selections(run)]
        n_choices, spans, tasks = len(self.choices), Spans.of(runs), [self.of(run) for run in runs]
        pairs = [(trial["target"], trial["symbol"]) for trial in made]
        known = pairs and all(target is not None for target, _ in pairs)
        chance = estimate_typing_chance(runs, self.choices) if known else None
        score = TypingScore.of(n_choices, pairs, spans, chance)
        score = score.with_characters(runs, n_choices, spans)
        if any(task.language for task in tasks):
            score = score.with_caveat(LANGUAGE_CAVEAT)
        if known and not chance:
            score = score.with_unmeasured_chance()
        if score.accuracy is not None and all(task.undo for task in tasks):
            score = score.changed(undo=self._score_undo(runs, score))
        idle_s = sum(sum_seconds_to(run, "idle_result") for run in runs)
        false = sum(m.data["symbol"] is not None for run in runs for m in run.named("idle_result"))
        n_chars = score.n_correct_chars if known else len(score.typed or "")
        return score.changed(
            selections_per_char=len(made) / n_chars if n_chars else None,
            n_timeouts=self.count_timeouts(runs),
            idle_s=idle_s,
            false_activations=false if idle_s else None,
            false_activations_per_min=60 * false / idle_s if idle_s else None,
        )

    def compare(self, run: Run, decoded: DecodedOutputs) -> ReplayComparison:
        found = super().compare(run, decoded)
        if not self.undo:
            return found
        outputs = decoded.with_undo_model()
        again = {out.selection for out in outputs if isinstance(out, ErrorVerdict) and out.error}
        switch = self.rule.get("switch")
        typed = {m.data["selection"] for m in run.named("feedback") if m.data["symbol"] != switch}
        same = again & typed == {marker.data["selection"] for marker in run.named("undo")}
        return found._replace(identical=found.identical and same)

    def _measure_gain(self, runs: Sequence[Run]) -> float:
        """Return the characters that a right selection adds. A word's key adds several."""
        gains = []
        for run in runs:
            before = self.of(run).n_correct_before
            for line in (marker.data for marker in run.named("feedback", "undo")):
                n_correct = line["n_correct"] or 0
                if line["symbol"] == line["target"] and n_correct > before:
                    gains.append(n_correct - before)
                before = n_correct
        return sum(gains) / len(gains) if gains else 1.0

    def _score_undo(self, runs: Sequence[Run], score: TypingScore) -> UndoScore:
        """Count what undo took back, and estimate the speed without its waits and withdrawals."""
        undone, extra_s = [], 0.0
        for run in runs:
            refresh_hz = run.manifest.rig.refresh_hz
            taken_back = {marker.data["selection"] for marker in run.named("undo")}
            undone += [m.data for m in run.named("feedback") if m.data["selection"] in taken_back]
            shown = run.named("feedback", "cue", "break", "pause", "farewell")
            extra_s += sum(
                b.time - a.time - a.data["frames"] / refresh_hz
                for a, b in pairwise(shown)
                if a.name == "feedback"
            )
        n_correct = score.n_correct or 0
        n_errors = score.n_selections - n_correct
        net = n_correct - n_errors if self.corrects_errors else n_correct
        net_chars = max(net, 0) * self._measure_gain(runs)
        return UndoScore(
            n_errors=n_errors,
            errors_caught=sum(data["symbol"] != data["target"] for data in undone),
            false_alarms=sum(data["symbol"] == data["target"] for data in undone),
            correct_chars_per_min=score.correct_chars_per_min,
            correct_chars_per_min_without=60 * net_chars / max(score.duration_s - extra_s, 1e-9),
        )


class CuesTask(TypingTask):
    """The task of following cues, which scores as a run in which nothing was typed."""

    kind = CuesSpec.kind
    can_time_out = False
