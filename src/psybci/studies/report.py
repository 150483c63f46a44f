"""A study's page: decoders side by side, and each participant's runs over the days."""

import json
from collections import Counter, defaultdict
from collections.abc import Iterator
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np

from psybci.analysis.report import render
from psybci.analysis.scoring import text_notices, write_rows
from psybci.errors import log_warnings
from psybci.register.entries import Replaced, ScheduleShown, Unblinded
from psybci.register.outputs import note_output
from psybci.register.runs import RunRecord
from psybci.register.study import Register
from psybci.register.visit_log import VisitLog
from psybci.runs.dataset import Dataset
from psybci.studies.comparisons import LIMITS, answer_rows, compare, scales_of, values_of
from psybci.studies.decoders import summarise_decoders
from psybci.studies.figures import LABELS, condition_charts, people_plot
from psybci.studies.statistics import Rows
from psybci.viz.charts import Chart, chart, panels, style

SHOWN = {
    "subject": "Subject",
    "protocol": "Protocol",
    "kind": "Kind",
    "decoder": "Decoder",
    "started": "Day",
    "n_selections": "Selections",
    "accuracy": "Accuracy",
    "chance": "Chance",
    "auc": "AUC",
    "itr_bits_per_min": "ITR",
}


def write_study(dataset: Dataset, rows: Rows, broken: Rows, output: Path) -> dict[str, Any]:
    """The tables and the page, and what `psybci study --json` prints."""
    logs = [log for log in dataset.logs if not log.excluded]
    order = [
        key.removeprefix("conditions.")
        for log in logs
        for key in log.settings
        if key.startswith("conditions.")
    ]
    answers = answer_rows(dataset.logs, rows)
    counted = [row for row in answers if not row["excluded"]]
    values = values_of(rows, counted, scales_of(logs))
    found = compare(values, order) | summarise_decoders(rows)
    warnings = dataset.left_out.list_notices()
    warnings += text_notices(rows)
    warnings += [
        f"Participant {log.subject}, visit {log.visit}: {text}"
        for log in logs
        for text in _design_changes(log)
    ]
    warnings += [
        f"Participant {log.subject} has not finished visit {log.visit}."
        for log in logs
        if not log.complete
    ]
    by_protocol = defaultdict(list)
    for row in (row for row in rows if not row.get("design")):
        name = row["condition"] if row["kind"] == "offline" else row["protocol"]
        name += f" ({row['settings']})" if row["settings"] else ""
        by_protocol[name].append(row)
    with style():
        charts = [*condition_charts(values, order)]
        charts += [
            p
            for name, own in by_protocol.items()
            for p in (*_decoders(name, own), *_learning(name, own))
        ]
    designs = list(dict.fromkeys(log.design for log in logs))
    page = render(
        "study.html",
        output / "study.html",
        rows=rows,
        broken=broken,
        charts=charts,
        columns=SHOWN,
        designs=designs,
        labels=LABELS,
        warnings=warnings,
        people=people_in_words(rows),
        **found,
        worded=_worded(counted),
        events=register_events(dataset.paths[0]),
    )
    tables = {page.with_suffix(".csv"): rows}
    # An earlier table of answers may hold someone who is left out now.
    if answers or (output / "answers.csv").exists():
        tables[output / "answers.csv"] = answers
    for path, table in tables.items():
        write_rows(path, table)
    shown = [*dataset.runs, *dataset.excluded_runs, *dataset.files]
    note_output([page, *tables], (item.owner for item in shown))
    paths = {"table": str(page.with_suffix(".csv")), "report": str(page)}
    lists = json.loads(json.dumps(found))
    return paths | {
        "rows": rows,
        "broken": broken,
        "left_out": dataset.left_out.to_json(),
        "answers": answers,
        "warnings": log_warnings(warnings),
        **lists,
    }


def _design_changes(log: VisitLog) -> list[str]:
    """Return a visit's warnings. Where people write freely, they name a key and not its values."""
    if any(key.endswith(".mode") and value == "free" for key, value in log.settings.items()):
        return [f"{text.partition(' is ')[0]}." for text in log.warnings]
    return log.warnings


def register_events(folder: Path) -> list[str]:
    """What a reviewer must be told of blinding and drop-outs."""
    entries = Register(folder).entries
    n_replaced = sum(isinstance(entry, Replaced) for entry in entries)
    events = [f"Drop-outs who were replaced in their own place: {n_replaced}."] * bool(n_replaced)
    for entry in entries:
        if isinstance(entry, Unblinded | ScheduleShown):
            one = isinstance(entry, Unblinded) and entry.subject
            what = f"one participant unblinded in {entry.title}" if one else entry.in_words()
            events.append(f"{entry.when[:10]}: {what}. Reason: {entry.reason}")
    return events


def _worded(answers: Rows) -> dict[str, Counter[str]]:
    """How often each choice or text was given."""
    counts: dict[str, Counter[str]] = defaultdict(Counter)
    for row in answers:
        if not row["measure"] and row["answer"] is not None:
            counts[f"{row['questionnaire']}.{row['question']} ({row['condition']})"][
                row["answer"]
            ] += 1
    return counts


def people_in_words(rows: Rows) -> str:
    runs = {row["subject"]: Path(row["run"]) for row in rows if "run" in row}
    people = [RunRecord(run).person.record for run in runs.values()]
    parts = [f"{len({row['subject'] for row in rows})} participants"]
    if ages := [person.age for person in people if person.age is not None]:
        parts.append(
            f"aged {min(ages)} to {max(ages)} (mean {np.mean(ages):.1f}, known of {len(ages)})"
        )
    parts += [f"{n} {sex}" for sex, n in Counter(person.sex for person in people).items() if sex]
    parts += [
        f"{n} {hand}{'' if hand == 'ambidextrous' else '-handed'}"
        for hand, n in Counter(person.handedness for person in people).items()
        if hand
    ]
    return ", ".join(parts)


def _decoders(protocol: str, rows: Rows) -> Iterator[Chart]:
    offline = [row for row in rows if row["kind"] == "offline"]
    key = offline[0]["measure"] if offline else ""
    values = {(r["subject"], r["decoder"]): r[key] for r in offline if r.get(key) is not None}
    if not values:
        return
    table: dict[str, dict[str, float]] = defaultdict(dict)
    for (subject, decoder), value in values.items():
        table[decoder][subject] = value
    figure, (ax,) = panels(1)
    people_plot(ax, table, key, LIMITS.get(key, (-1, 1)))
    yield chart(
        figure,
        f"{protocol}: decoders",
        "On held-out data. Each line is a participant. Diamonds are means, with 95% intervals.",
    )


def _learning(protocol: str, rows: Rows) -> Iterator[Chart]:
    online = sorted(
        (r for r in rows if r["kind"] == "online" and r["complete"] and r["accuracy"] is not None),
        key=lambda r: r["started"],
    )
    if not online:
        return
    figure, axes = panels(2)
    subjects = sorted({row["subject"] for row in online})
    for number, subject in enumerate(subjects):
        shift = 0.3 * ((number + 0.5) / len(subjects) - 0.5)
        own = [row for row in online if row["subject"] == subject]
        days = np.array([date.fromisoformat(row["started"][:10]).toordinal() for row in own])
        for ax, key in zip(axes, ("accuracy", "itr_bits_per_min"), strict=True):
            values, each = np.array([row[key] for row in own]), np.unique(days)
            ax.plot(
                each - each[0] + 1 + shift,
                [values[days == day].mean() for day in each],
                "o-",
                label=subject,
            )
    for ax, label in zip(axes, ("Accuracy", "ITR with pauses, bit/min"), strict=True):
        ax.set(xlabel="Day", ylabel=label, ylim=(0, 1.05 * ax.get_ylim()[1]))
        ax.set_xlim(0.5, max(ax.get_xlim()[1], 1.5))
        ax.locator_params("x", integer=True, min_n_ticks=1)
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=10)
    yield chart(
        figure,
        f"{protocol}: learning curves",
        "Each participant's finished online runs, averaged by day from their first.",
    )
