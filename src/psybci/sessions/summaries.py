"""Results in words, for the terminal and the session's report."""

from collections.abc import Mapping, Sequence
from typing import Any

from psybci.calibration.model import Model
from psybci.calibration.ssvep.diagnostics import stopping_rows

SIMULATED = "SIMULATED participant: these figures say nothing about people."


def calibration_summary(model: Model) -> str:
    found = model.diagnostics
    rows = found.rows() | {
        "Decoder": f"{model.decoder} at {model.sfreq:g} Hz",
        "Channels": f"{len(model.ch_names)} used; left out: {_faults(found.bad_channels)}",
        "Artefacts": f"{found.n_artefacts} trials with blinks or movement",
        "Unusable": f"{found.n_unusable} trials with gaps or no signal",
    }
    lines = [
        *[SIMULATED] * found.simulated,
        found.verdict(),
        "",
        *_aligned(rows),
        "",
        *found.table(),
    ]
    return "\n".join(lines).rstrip()


def evaluation_summary(result: Mapping[str, Any]) -> str:
    templates = {
        "auc": ("AUC", "{auc:.3f}"),
        "accuracy": ("Trial accuracy", "{accuracy:.1%} (chance {chance:.1%})"),
        "n_trials": ("Trials", "{n_trials}, of which {n_unscored} could not be scored"),
        "n_artefacts": ("Artefacts", "{n_artefacts} trials with blinks or movement"),
        "idle": (
            "Idle, whole window",
            "{idle[rest_called_idle]:.0%} of {idle[n_rest]} rest trials and "
            "{idle[keys_called_idle]:.0%} of the others are called idle (AUC {idle[auc]:.2f})",
        ),
    }
    rows = {
        label: template.format_map(result)
        for key, (label, template) in templates.items()
        if result.get(key) is not None
    }
    rows |= stopping_rows(result.get("stopping", {}))
    rows["Faulty channels"] = _faults(result["bad_channels"])
    if "correct_by_repetition" in result:
        counts = " ".join(map(str, result["correct_by_repetition"]))
        rows["Targets"] = _symbols(result["targets"])
        rows["Selected"] = _symbols(result["selected"])
        rows["Right by repetition"] = f"{counts} (of {result['n_selections']})"
    return "\n".join([*[SIMULATED] * result["simulated"], *_aligned(rows)])


def score_summary(score: Mapping[str, Any]) -> str:
    lines = [SIMULATED] * score["simulated"]
    if not score["complete"]:
        lines.append("Incomplete: the run was stopped early. Finished selections are scored.")
    rows = {"Text": "{text}"} if score["text"] else {}
    if score["n_selections"]:
        rows["Typed"] = "{typed}"
        rows["Selections"] = "{n_selections}, from {n_choices} choices, in {duration_s:.1f} s"
        rows["Accuracy"] = "unknown: in free spelling only the participant knows the text"
    if score["accuracy"] is not None:
        rows |= {
            "Accuracy": "{accuracy:.1%} (95% interval {accuracy_ci95[0]:.0%} to "
            "{accuracy_ci95[1]:.0%}; chance {chance:.1%})",
            "ITR (Wolpaw)": _rate("itr_bits_per_min", "bit/min"),
            "Practical bit rate": _rate("practical_bits_per_min", "bit/min"),
            "Error-free rate": _rate("error_free_bits_per_s", "bit/s"),
            "Correct characters": _rate("correct_chars_per_min", "a minute"),
            "Kappa": "undefined" if score["kappa"] is None else "{kappa:.2f}",
            "Errors": "{errors}",
        }
    if score["n_timeouts"]:
        rows["Timeouts"] = "{n_timeouts} trials selected nothing"
    if score["idle_s"]:
        rows["False activations"] = (
            "{false_activations_per_min:.1f} a minute "
            "({false_activations} in {idle_s:.0f} s of looking away)"
        )
    rows["Frames"] = "{frames}, {dropped_frames} dropped, {flagged_events} events flagged"
    rows["Frames"] += " (no vsync: unfit for timing claims)" * (not score["fit_for_timing"])
    values = {**score, "errors": _errors(score["confusion"] or {})}
    rows = {label: template.format_map(values) for label, template in rows.items()}
    return "\n".join([*lines, *_aligned(rows)])


def replay_summary(result: Mapping[str, Any]) -> str:
    rows = {
        "Replayed": _symbols(result["decisions"]),
        "Live": _symbols(result["live_decisions"]),
        "Identical": "yes" if result["identical"] else "no",
    }
    return "\n".join([*[SIMULATED] * result["simulated"], *_aligned(rows)])


def _rate(key: str, unit: str) -> str:
    return f"{{{key}:.2f}} {unit} with pauses, {{{key}_no_pauses:.2f}} without"


def _errors(confusion: Mapping[str, Mapping[str, int]]) -> str:
    errors = [
        f"{target} as {symbol}" + f" ({count} times)" * (count > 1)
        for target, row in confusion.items()
        for symbol, count in row.items()
        if symbol != target
    ]
    return ", ".join(errors[:6]) + ", ..." * (len(errors) > 6) or "none"


def _symbols(symbols: Sequence[str | None]) -> str:
    return " ".join(symbol or "(none)" for symbol in symbols) or "nothing"


def _faults(channels: Mapping[str, str]) -> str:
    return ", ".join(f"{name} ({fault})" for name, fault in channels.items()) or "none"


def _aligned(rows: Mapping[str, str]) -> list[str]:
    width = max(map(len, rows)) + 2
    return [
        label.ljust(width) + text.replace("\n", "\n" + " " * width) for label, text in rows.items()
    ]
