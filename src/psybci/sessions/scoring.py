"""The scores of runs, from what their participants saw."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from scipy.stats import binomtest

from psybci.errors import PsybciError
from psybci.sessions import rates
from psybci.sessions.run_folder import STIMULI, Run
from psybci.sessions.tables import touched_by_drop


@dataclass(frozen=True)
class _Outcome:
    n_choices: int
    text: str | None
    typed: str
    targets: list[str | None]
    selected: list[str]
    n_correct_characters: int
    duration_s: float
    active_s: float
    n_timeouts: int
    idle_s: float
    false_activations: int


def score_runs(runs: Sequence[Run]) -> dict[str, Any]:
    """One score over all the runs. If there are several, `runs` holds each one's own."""
    if len({run.folder.resolve() for run in runs}) < len(runs):
        raise PsybciError("A run is named twice, and would count twice. Give each once.")
    outcomes = [_outcome(run) for run in runs]
    sizes = {o.n_choices for o in outcomes if o.selected} or {outcomes[0].n_choices}
    if len(sizes) > 1:
        raise PsybciError(
            f"These runs offer {' and '.join(map(str, sorted(sizes)))} choices, so their scores "
            "cannot be pooled. Score them apart."
        )
    idle_s, false_activations = (
        sum(o.idle_s for o in outcomes),
        sum(o.false_activations for o in outcomes),
    )
    score = _performance(sizes.pop(), outcomes) | {
        "n_timeouts": sum(outcome.n_timeouts for outcome in outcomes),
        "idle_s": idle_s,
        "false_activations": false_activations if idle_s else None,
        "false_activations_per_min": 60 * false_activations / idle_s if idle_s else None,
        "typed": "\n".join(o.typed for o in outcomes if o.selected),
        "text": "\n".join(o.text for o in outcomes if o.duration_s and o.text) or None,
        "simulated": any(run.manifest.simulated for run in runs),
        "complete": all(run.complete for run in runs),
        "fit_for_timing": all(run.manifest.fit_for_timing for run in runs),
        "frames": sum(len(run.frames) for run in runs),
        "dropped_frames": sum(int(run.late.sum()) for run in runs),
        "flagged_events": sum(touched_by_drop(run, m) for run in runs for m in run.markers),
    }
    if len(runs) == 1:
        return score | {"run": str(runs[0].folder)}
    return score | {"runs": [score_runs([run]) for run in runs]}


def _outcome(run: Run) -> _Outcome:
    if not run.named("run_start"):
        raise PsybciError(f"{run.folder} ended before its first frame, so it has no score.")
    task, feedback = run.named("run_start")[0].data, run.named("feedback")
    began: dict[int, float] = {}
    for stimulus in run.named(*STIMULI):
        began.setdefault(stimulus.data["selection"], stimulus.time)
    made = [marker for marker in feedback if marker.data["symbol"] is not None]
    idle = run.named("idle_result")
    duration_s = 0.0
    if feedback:
        shown_s = feedback[-1].data["frames"] / run.manifest.rig.refresh_hz
        duration_s = feedback[-1].time + shown_s - run.named("cue")[0].time
    return _Outcome(
        n_choices=len(task["choices"]),
        text=task["text"],
        typed=feedback[-1].data["typed"] if feedback else "",
        targets=[marker.data["target"] for marker in made],
        selected=[marker.data["symbol"] for marker in made],
        n_correct_characters=(feedback[-1].data["n_correct"] or 0) if feedback else 0,
        duration_s=duration_s,
        active_s=sum(marker.time - began[marker.data["selection"]] for marker in feedback),
        n_timeouts=len(feedback) - len(made),
        idle_s=sum(marker.time - began[marker.data["selection"]] for marker in idle),
        false_activations=sum(marker.data["symbol"] is not None for marker in idle),
    )


def _performance(n_choices: int, outcomes: list[_Outcome]) -> dict[str, Any]:
    selected = [symbol for outcome in outcomes for symbol in outcome.selected]
    targets = [target for outcome in outcomes for target in outcome.targets if target is not None]
    n = len(selected)
    spans = {
        "": sum(outcome.duration_s for outcome in outcomes),
        "_no_pauses": sum(outcome.active_s for outcome in outcomes),
    }
    score: dict[str, Any] = {
        "n_choices": n_choices,
        "n_selections": n,
        "chance": 1 / n_choices,
        "duration_s": spans[""],
        "duration_s_no_pauses": spans["_no_pauses"],
    }
    rated = (
        "itr_bits_per_min",
        "practical_bits_per_min",
        "error_free_bits_per_s",
        "correct_chars_per_min",
    )
    if not n or len(targets) < n:
        # Nobody knows what a free speller meant, so nothing that rests on accuracy is given.
        unknown = ["n_correct", "accuracy", "accuracy_ci95", "p_value", "kappa", "confusion"]
        unknown += ["n_correct_chars", "bits_per_selection", "itr_bits_per_min_ci95"]
        # Trials that selected nothing, though, are known to have carried nothing.
        rate = 0.0 if spans[""] and not n else None
        return score | dict.fromkeys(unknown) | {key + end: rate for key in rated for end in spans}

    pairs = Counter(zip(targets, selected, strict=True))
    n_correct = sum(count for (target, symbol), count in pairs.items() if target == symbol)
    characters = sum(outcome.n_correct_characters for outcome in outcomes)
    accuracy = n_correct / n
    interval = [float(end) for end in binomtest(n_correct, n).proportion_ci()]
    bits = rates.wolpaw_bits(n_choices, accuracy)
    amounts = (
        60 * n * bits,
        60 * n * rates.practical_bits(n_choices, accuracy),
        rates.error_free_bits(n_choices, characters),
        60 * characters,
    )
    confusion: dict[str, dict[str, int]] = {}
    for (target, symbol), count in sorted(pairs.items()):
        confusion.setdefault(target, {})[symbol] = count
    return score | {
        "n_correct": n_correct,
        "accuracy": accuracy,
        "accuracy_ci95": interval,
        "p_value": float(binomtest(n_correct, n, 1 / n_choices, "greater").pvalue),
        "kappa": rates.kappa(targets, selected),
        "confusion": confusion,
        "n_correct_chars": characters,
        "bits_per_selection": bits,
        "itr_bits_per_min_ci95": [
            60 * n * rates.wolpaw_bits(n_choices, end) / spans[""] for end in interval
        ],
        **{
            key + end: amount / seconds
            for key, amount in zip(rated, amounts, strict=True)
            for end, seconds in spans.items()
        },
    }
