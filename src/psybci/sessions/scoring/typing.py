"""The scores of spellers and keypads."""

from collections.abc import Sequence
from typing import Any

from psybci.sessions.run_folder import Run
from psybci.sessions.scoring import rates
from psybci.sessions.scoring.selections import Spans, performance, seconds_to


def score_typing(runs: Sequence[Run]) -> dict[str, Any]:
    """A trial that selects nothing is no selection, but its time counts."""
    trials = [marker.data for run in runs for marker in run.named("feedback")]
    pairs = [(trial["target"], trial["symbol"]) for trial in trials if trial["symbol"] is not None]
    n_choices, spans = len(runs[0].task["choices"]), Spans.of(runs)
    score = performance(n_choices, pairs, spans)
    idle_s = sum(seconds_to(run, "idle_result") for run in runs)
    false = sum(m.data["symbol"] is not None for run in runs for m in run.named("idle_result"))
    return score | {
        **characters(runs, n_choices, spans, known=score["itr_bits_per_min"] is not None),
        "n_timeouts": len(trials) - len(pairs),
        "idle_s": idle_s,
        "false_activations": false if idle_s else None,
        "false_activations_per_min": 60 * false / idle_s if idle_s else None,
    }


def characters(runs: Sequence[Run], n_keys: int, spans: Spans, known: bool) -> dict[str, Any]:
    """What was typed, and how much of it is right if that is `known`."""
    lines = [(run.task, found[-1].data) for run in runs if (found := run.named("feedback", "undo"))]
    n_right = sum(line.get("n_correct") or 0 for _, line in lines)
    bits = rates.error_free_bits(n_keys, n_right)
    return {
        "typed": "\n".join(line["typed"] for _, line in lines if line.get("typed")),
        "text": "\n".join(task["text"] for task, _ in lines if task.get("text")) or None,
        "n_correct_chars": n_right if known else None,
        **spans.rate("error_free_bits_per_s", bits if known else None),
        **spans.rate("correct_chars_per_min", 60 * n_right if known else None),
    }
