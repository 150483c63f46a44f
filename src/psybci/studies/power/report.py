"""A power analysis as files: its curve, its table, and the text of a preregistration."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from psybci.analysis.scoring import write_rows
from psybci.core.journal_figures import add_legend, make_grid, style
from psybci.core.settings import format_value
from psybci.studies.design import Design
from psybci.studies.paper.methods import ACCURACIES, HOLM, TESTS, UNIT


def count_people_needed(curve: Sequence[Mapping[str, Any]], key: str = "power") -> int | None:
    """Return the fewest people with whom the power, or an end of its interval, reaches 80%."""
    return next((row["participants"] for row in curve if row[key] >= 0.8), None)


def summarise_power(result: Mapping[str, Any]) -> str:
    sentences = [
        f"The primary test is {result['contrast']} on {result['measure']}, two-sided, at a level "
        f"of {result['alpha']:.3g}. People were {result['people']}."
    ]
    sentences += [
        f"With {row['participants']} participants its power is {row['power']:.0%} (95% interval "
        f"{row['ci95_low']:.0%} to {row['ci95_high']:.0%})."
        for row in result["curve"]
        if row["participants"] == result["participants"]
    ]
    curve = result["curve"]
    needed, fewest, most = (
        count_people_needed(curve, key) or f"over {curve[-1]['participants']}"
        for key in ("power", "ci95_high", "ci95_low")
    )
    span = f" (95% interval {fewest} to {most})" if fewest != most else ""
    sentences.append(f"A power of 80% takes {needed} participants{span}.")
    if size := result["smallest_effect_size"]:
        sentences.append(f"As planned, it has that power for an effect size of {size:.2f}.")
    if factor := result["smallest_response_factor"]:
        sentences.append(f"A response that is {factor:.2f} times as large would be enough.")
    return " ".join(sentences)


def write_power(
    design: Design, result: Mapping[str, Any], effects: Sequence[str], output: Path
) -> dict[str, str]:
    output.mkdir(parents=True, exist_ok=True)
    write_rows(output / "power.csv", result["by_trials"])
    with style():
        figure, ((ax,),) = make_grid(1, height=2.4)
        for trials, rows in pd.DataFrame(result["by_trials"]).groupby("trials"):
            (line,) = ax.plot(rows.participants, rows.power, "o-", ms=2, label=f"{trials} trials")
            if trials == result["curve"][0]["trials"]:
                ends = rows.ci95_low, rows.ci95_high
                ax.fill_between(rows.participants, *ends, color=line.get_color(), alpha=0.18, lw=0)
        ax.axhline(0.8, color="grey", lw=0.5, ls=":")
        ax.set(xlabel="Participants", ylabel="Power (simulated)", ylim=(0, 1.02))
        add_legend(figure, ax)
        figure.savefig(output / "power.svg")
    text = _draft_preregistration(design, result, effects)
    (output / "preregistration.md").write_text(text, encoding="utf-8")
    files = {"figure": "power.svg", "table": "power.csv", "preregistration": "preregistration.md"}
    return {key: str(output / name) for key, name in files.items()}


def _draft_preregistration(
    design: Design, result: Mapping[str, Any], effects: Sequence[str]
) -> str:
    plan = design.analysis
    conditions = ""
    for name, condition in design.conditions.items():
        changes = "".join(
            f", {key} = {format_value(value)}" for key, value in condition.set.items()
        )
        conditions += f"- {name}: the protocol {Path(condition.protocol).stem}{changes}\n"
    groups = f" The groups are {', '.join(design.groups)}." if design.groups else ""
    analysis = f"The planned contrasts are {'; '.join(plan.contrasts) or result['contrast']}. "
    if plan.windows:
        windows = ", ".join(f"{name} ({a:g} to {b:g} s)" for name, (a, b) in plan.windows.items())
        analysis += f"The EEG is measured in {windows}. "
    if plan.sites:
        analysis += f"The sites are {', '.join(plan.sites)}. "
    methods = " ".join([UNIT, *TESTS.values(), HOLM, ACCURACIES])
    sections = {
        "Design": f"There will be {len(design.participants)} participants, and visits for each: "
        f"{design.visits}.{groups} The order of conditions is {design.order}. The operator is "
        f"{'blind' if design.blind else 'not blind'} to them. The conditions are:\n\n{conditions}",
        "Sample size": f"{summarise_power(result)} The effect that was assumed is "
        f"{' and '.join(effects) or 'what the conditions themselves make'}. Scores were drawn from "
        f"regressions on {result['n_rehearsals']} rehearsed visits. {' '.join(result['warnings'])}",
        "Analysis": f"{analysis}Every other test is exploratory. The methods will read:\n\n"
        f"> {methods}",
        "Exclusions": "Participants who withdraw, unfinished runs, and runs that are excluded with "
        "a reason on record are left out. Add your own criteria, and your hypotheses.",
    }
    body = "".join(f"\n## {title}\n\n{text.strip()}\n" for title, text in sections.items())
    return f"# Preregistration: {design.name}\n\n{design.summary}\n{body}"
