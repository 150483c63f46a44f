"""`psybci paper`: from a folder to its figures, tables, methods and page."""

import json
import tomllib
from collections import defaultdict
from collections.abc import Mapping, Sequence
from itertools import combinations
from pathlib import Path
from typing import Any

import numpy as np

from psybci.acquisition.files.base import ReadOptions
from psybci.analysis.report import render
from psybci.analysis.scoring import text_notices, write_rows
from psybci.errors import PsybciError, choices, log_warnings
from psybci.paper import eeg, performance_figures, statistics
from psybci.paper.eeg_figures import draw_eeg
from psybci.paper.gathering import Gathered, Reader
from psybci.paper.methods import methods_of
from psybci.paper.script import script_of
from psybci.progress import Progress
from psybci.register.outputs import note_output
from psybci.register.visit_log import VisitLog
from psybci.runs.dataset import Dataset
from psybci.studies.analysis_plan import Analysis, Contrast, read_analysis
from psybci.studies.comparisons import Value, answer_rows, scales_of, values_of
from psybci.studies.figures import LABELS
from psybci.studies.report import register_events
from psybci.studies.statistics import Rows
from psybci.studies.table import online_rows
from psybci.viz.journal import Figures, style


def write_paper(
    folder: Path,
    output: Path,
    how: ReadOptions,
    progress: Progress,
    family: str | None = None,
    classes: Sequence[str] = (),
    analysis: Path | None = None,
    design: str = "",
) -> dict[str, Any]:
    """`design` keeps only that design's runs. The keys are listed in docs/json.md."""
    dataset = Dataset(folder, design=design, how=how)
    warnings, sources = dataset.left_out.list_warnings(), dataset.recordings
    if not sources:
        raise dataset.explain_lack()
    logs = [log for log in dataset.logs if not log.excluded]
    if len(designs := {log.design for log in logs}) > 1:
        raise PsybciError(
            f"{folder} holds {' and '.join(sorted(designs))}. Choose one with --design."
        )
    plan, planned, about_plan = _plan(logs, analysis)
    found = Reader(plan, how, family, classes).gather(sources, progress)
    cells = list(eeg.responses_of(found, plan))
    runs, broken = online_rows(dataset.runs)
    if not cells and not runs:
        raise PsybciError(f"Nothing in {folder} could be analysed. {' '.join(found.warnings[:3])}")
    answers = answer_rows(dataset.logs, runs)
    values = values_of(runs, [row for row in answers if not row["excluded"]], scales_of(logs))
    peaks = [[*eeg.measures(cell)] for cell in cells]
    values += [
        v for cell, rows in zip(cells, peaks, strict=True) for v in eeg.as_values(cell, rows)
    ]
    measures: dict[str, list[Value]] = defaultdict(list)
    for value in values:
        measures[value.measure].append(value._replace(visit=value.visit or 1))
    progress("Testing", 0, 2)
    tests = _tests(measures, plan, planned, warnings)
    clusters = eeg.cluster_tests(cells, warnings)
    progress("Testing", 2, 2)
    warnings += found.warnings + [f"Left out: {row['run']}: {row['cause']}" for row in broken]
    warnings += text_notices(runs)
    warnings += [
        f"Participant {g.subject} has not finished visit {g.visit}." for g in logs if not g.complete
    ]
    warnings += [
        f"{Path(r['run']).name} was stopped early, and has no score here."
        for r in runs
        if not r["complete"]
    ]
    figures = Figures(output / "figures", found.simulated)
    with style():
        for cell in cells:
            draw_eeg(cell, clusters, figures)
        performance_figures.draw_measures(measures, figures)
        if found.curves:
            performance_figures.draw_curves(found.curves, figures)
        if found.selections:
            performance_figures.draw_confusions(found.selections, figures)
    tables = tests | {
        "clusters": [row | {"channels": " ".join(row["channels"])} for row in clusters],
        "eeg_measures": [row for rows in peaks for row in rows],
        "grand_averages": [row for cell in cells for row in _grand_averages(cell)],
        "trials_kept": _trial_counts(found),
        "people": [
            {"measure": measure} | row
            for measure, own in measures.items()
            for row in statistics.by_cell(own).drop(columns=["right", "y"]).to_dict("records")
        ],
        "curves": found.curves,
        "selections": found.selections,
        "runs": runs,
        "answers": answers,
    }
    methods = methods_of(sources, found, cells, plan)
    methods["Participants"] += [
        *register_events(folder),
        *(w for w in warnings if w.startswith("Left out")),
    ]
    methods["Statistics"].insert(0, about_plan)
    files = _write_tables(output / "tables", tables)
    texts = {
        "methods.md": "".join(
            f"## {title}\n\n" + "".join(f"{p}\n\n" for p in own)
            for title, own in methods.items()
            if own
        )
    }
    texts |= {"main_figure.py": script_of(cells[0], found)} if cells else {}
    for name, text in texts.items():
        (output / name).write_text(text, encoding="utf-8")
    shown: dict[str, Any] = {
        "charts": figures.shown,
        "methods": methods,
        "labels": LABELS,
        "warnings": warnings,
    }
    shown |= {"name": next(iter(designs), folder.resolve().name), "simulated": found.simulated}
    page = render("paper.html", output / "paper.html", **shown, **tests, clusters=clusters)
    written = [page, *figures.paths, *files, *(output / name for name in texts)]
    note_output(written, (item.owner for item in sources))
    result = {
        "report": str(page),
        "figures": [str(path) for path in figures.paths],
        "tables": [str(path) for path in files],
        "methods": str(output / "methods.md"),
        "script": str(output / "main_figure.py") if cells else None,
        "clusters": clusters,
        "left_out": dataset.left_out.to_json(),
        "simulated": found.simulated,
        "warnings": log_warnings(warnings),
    }
    return dict(json.loads(json.dumps(result | tests, default=np.generic.item)))


def _plan(logs: Sequence[VisitLog], file: Path | None) -> tuple[Analysis, bool, str]:
    """The analysis, whether it is known to have been named beforehand, and a sentence on that."""
    first = Analysis.model_validate_json(logs[0].settings.get("analysis", "{}") if logs else "{}")
    plan = read_analysis(file) if file else first
    if plan == Analysis():
        return plan, False, "No analysis was named beforehand, so every test is exploratory."
    if plan == first:
        return (
            plan,
            True,
            f"The design named its analysis by the first visit, on {logs[0].started[:10]}.",
        )
    if logs:
        return (
            plan,
            False,
            "The analysis is not that of the first visit, so every test is exploratory.",
        )
    return (
        plan,
        True,
        "The authors named the planned tests. The recordings do not show when they did.",
    )


def _tests(
    measures: Mapping[str, Sequence[Value]], plan: Analysis, planned: bool, warnings: list[str]
) -> dict[str, Rows]:
    values = [value for own in measures.values() for value in own]
    known = [list(dict.fromkeys(getattr(v, key) for v in values)) for key in ("condition", "group")]
    named = [Contrast.parse(text, *known) for text in plan.contrasts]
    found: dict[str, Rows] = {"means": [], "models": [], "contrasts": []}
    primary = [m for m in measures if plan.primary.casefold() == m.casefold().split(" (")[0]]
    if plan.primary and not primary:
        warnings.append(f"The primary measure has no data. {choices(plan.primary, measures)}")
    for measure, own in measures.items():
        wanted = list(map(str, named)) if planned and measure in primary else []

        def about(
            test: object, measure: str = measure, wanted: list[str] = wanted
        ) -> dict[str, Any]:
            return {
                "measure": measure,
                "status": "planned" if str(test) in wanted else "exploratory",
            }

        found["means"] += [{"measure": measure} | row for row in statistics.means(own)]
        try:
            model = statistics.mixed_model(statistics.by_cell(own))
            found["models"] += [about(row["effect"]) | row for row in model]
        except ValueError as error:
            warnings.append(f"{measure} has no mixed model: {error}.")
        pairs = [contrast for contrast in named if contrast.levels]
        for factor in ("condition", "group"):
            for levels in combinations(dict.fromkeys(getattr(v, factor) for v in own), 2):
                if not any(set(each.levels) == set(levels) for each in pairs):
                    pairs.append(Contrast((factor,), levels))
        for contrast in pairs:
            if row := statistics.contrast_test(own, contrast):
                found["contrasts"].append(about(contrast) | {"contrast": str(contrast)} | row)
    statistics.corrected([*found["models"], *found["contrasts"]])
    return found


def _grand_averages(cell: eeg.Responses) -> Rows:
    return [
        {"group": cell.group, "condition": cell.condition, "class": name}
        | {"site": cell.ch_names[site], "time": round(float(time), 3), "mean": float(value)}
        for name in (cell.classes if cell.kind != "flicker" else ())
        for site in cell.sites()
        for time, value in zip(
            cell.times, cell.course(cell.stack(name))[:, site].mean(axis=0), strict=True
        )
    ]


def _trial_counts(found: Gathered) -> Rows:
    return [
        place.columns() | {"class": name, "n_trials": average.n_trials, "n_kept": average.n_kept}
        for place, own in found.averages.items()
        for name, average in own.items()
    ]


def _write_tables(folder: Path, tables: Mapping[str, Rows]) -> list[Path]:
    meanings = tomllib.loads(Path(__file__).with_name("dictionary.toml").read_text("utf-8"))
    dictionary = [
        {
            "table": name,
            "column": key,
            "meaning": meanings.get(key, "See Scores in psybci's manual"),
        }
        for name, rows in tables.items()
        for key in dict.fromkeys(key for row in rows for key in row)
    ]
    folder.mkdir(exist_ok=True)
    for name, rows in {**tables, "dictionary": dictionary}.items():
        (folder / f"{name}.csv").unlink(missing_ok=True)
        if rows:
            write_rows(folder / f"{name}.csv", rows)
    return [folder / f"{name}.csv" for name in (*tables, "dictionary") if tables.get(name, True)]
