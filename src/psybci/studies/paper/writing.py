"""`psybci study` and `psybci paper`: a cohort's results as figures, tables, methods and a page."""

import hashlib
import json
import os
import re
import shutil
import tomllib
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import chain, count
from pathlib import Path
from typing import Any, TypeVar, cast

import mne
import numpy as np

from psybci.analysis.report.methods import GAP
from psybci.analysis.report.pages import render
from psybci.analysis.scoring import write_rows
from psybci.calibration.responses.base import name_cell
from psybci.core.journal_figures import Figures, style
from psybci.core.progress import Progress, silent
from psybci.core.recording import make_unique_label
from psybci.errors import PsybciError, log_warnings
from psybci.storage.dataset import Dataset
from psybci.storage.items import shorten_path
from psybci.storage.register.owners import note_output
from psybci.studies.decoders import summarise_decoders
from psybci.studies.paper import performance_figures
from psybci.studies.paper.cohort import split_by_design
from psybci.studies.paper.flow import call_roll, trace_flows
from psybci.studies.paper.measures import LABELS, count_worded
from psybci.studies.paper.methods import DIFFERENCES, StoredSettings, write_methods
from psybci.studies.paper.recipes import EegOptions
from psybci.studies.paper.results import Results, analyse
from psybci.studies.paper.script import write_script
from psybci.studies.statistics import Rows
from psybci.studies.table import run_study

# `study` writes into the data's own folder by default, where a lab may have its own `figures`.
STUDY_FILES = "study-files"
TESTS = ("means", "models", "contrasts", "trends")
Content = TypeVar("Content")
_COMMENTS = {".md": "<!-- {} -->", ".py": "# {}"}
_NOT_ONE_VALUE = ("ci95", "tested_ci95", "people")
_EEG_TABLES = ("eeg_measures", "trials_kept", "bad_channels")


@dataclass
class Written:
    results: Results
    figures: Figures
    tables: list[Path]
    methods: dict[str, list[str]]
    methods_file: Path
    flow: Rows

    @property
    def paths(self) -> list[Path]:
        return [*self.figures.paths, *self.tables, self.methods_file]


def write_study(
    dataset: Dataset, rows: Rows, broken: Rows, output: Path, analysis: Path | None = None
) -> dict[str, Any]:
    """Write what `run_study` found, and return what `psybci study --json` prints."""
    cohorts = split_by_design(dataset, analysis)
    parts = []
    for number, cohort in enumerate(cohorts):
        folder = output / STUDY_FILES
        if number:
            folder /= f"design-{make_unique_label(cohort.design or 'none')}"
        results = analyse(cohort, rows, None, silent)
        is_last = cohort is cohorts[-1]
        parts.append(_write_cohort(results, folder, broken, rows if is_last else [], is_last))
    # The folder of a design that has gone may show someone who is left out now.
    written = {part.methods_file.parent for part in parts}
    for stale in set((output / STUDY_FILES).glob("design-*")) - written:
        _remove_editable(stale / "methods.md")
        for made in (stale / "figures", stale / "tables"):
            if made.exists():
                shutil.rmtree(made)
    decoders = summarise_decoders(rows)
    answers = [row for part in parts for row in part.results.answers]
    warnings = dataset.left_out.list_notices() + [w for p in parts for w in p.results.warnings]
    page = _write_page(output / "study.html", parts, warnings, rows=rows, broken=broken, **decoders)
    tables = {page.with_suffix(".csv"): rows}
    # An earlier table of answers may hold someone who is left out now.
    if answers or (output / "answers.csv").exists():
        tables[output / "answers.csv"] = answers
    for path, table in tables.items():
        write_rows(path, table)
    shown = [*dataset.runs, *dataset.excluded_runs, *dataset.files]
    files = [page, *tables, *(path for part in parts for path in part.paths)]
    note_output(files, (item.owner for item in shown))
    found = _summarise(parts, page, dataset, warnings)
    for row in found["means"]:
        row["condition"] = name_cell(row["group"], row["condition"])
    found["comparisons"] = found.pop("contrasts")
    about = {"table": str(page.with_suffix(".csv")), "rows": rows, "broken": broken}
    return {**found, **about, "answers": answers, **_as_json(decoders)}


def write_paper(
    dataset: Dataset, output: Path, options: EegOptions, analysis: Path | None, progress: Progress
) -> dict[str, Any]:
    """Analyse one design with its EEG, and return what `psybci paper --json` prints."""
    if not dataset.recordings:
        raise dataset.explain_lack()
    cohort, *others = split_by_design(dataset, analysis)
    if designs := [other.design for other in others if other.design]:
        names = " and ".join(sorted([cohort.design, *designs]))
        raise PsybciError(f"{dataset.paths[0]} holds {names}. Choose one with --design.")
    rows, broken = run_study(dataset, None, 1, None, progress)
    results = analyse(cohort, rows, options, progress)
    warnings = dataset.left_out.list_notices()
    warnings += [f"Left out: {shorten_path(Path(row['run']))}: {row['cause']}" for row in broken]
    warnings += [
        f"Left out, as recordings that are not of the design {cohort.design}: {len(other.items)}."
        for other in others
    ]
    if not results.measures and not results.runs:
        causes = [w for w in (*warnings, *results.warnings) if w.startswith("Left out")]
        raise PsybciError(
            f"Nothing in {dataset.paths[0]} could be analysed. {' '.join(causes[:3])}"
        )
    warnings += results.warnings
    part = _write_cohort(results, output, broken, [], True)
    page = _write_page(output / "paper.html", [part], warnings)
    written, script = [page, *part.paths], output / "main_figure.py"
    scripted = [eeg for eeg in results.eeg if eeg.cells and eeg.analysis.response.script]
    if scripted:
        _write_editable(script, write_script(scripted[0], options, dataset.paths[0], output))
        written.append(script)
    else:
        _remove_editable(script)
    note_output(written, (item.owner for item in (*dataset.recordings, *dataset.excluded_runs)))
    about = {"script": str(script) if scripted else None, "clusters": _as_json(results.clusters)}
    return _summarise([part], page, dataset, warnings) | about


def _write_cohort(
    results: Results, folder: Path, broken: Rows, offline: Rows, takes_strays: bool
) -> Written:
    """Write a cohort's figures, methods and tables. `offline` has the rows of its decoders."""
    cohort = results.cohort
    stamp = f"{cohort.stand_in.capitalize()} participants" if cohort.stand_in else ""
    figures = Figures(folder / "figures", stamp)
    selections = results.list_selections()
    with style(), mne.use_log_level("error"):
        for eeg in results.eeg:
            for cell in eeg.cells:
                eeg.analysis.response.draw(cell, eeg.analysis.recipe, figures)
            eeg.analysis.response.draw_comparison(eeg.cells, eeg.analysis.recipe, figures)
        performance_figures.draw_measures(results, figures)
        performance_figures.draw_curves(results.curves, figures)
        performance_figures.draw_confusions(selections, figures)
        performance_figures.draw_decoders(offline, figures)
        grand_averages = [
            {"group": cell.group, "condition": cell.condition} | row
            for eeg in results.eeg
            for cell in eeg.cells
            for row in eeg.analysis.response.tabulate(cell, eeg.analysis.recipe)
        ]

    roll, settings = call_roll(cohort, broken, takes_strays), StoredSettings(cohort)
    flows = trace_flows(results, roll)
    analysed = {subject for flow in flows for subject in flow.values.subject}
    analysed |= {r["subject"] for r in offline if r["kind"] == "offline"} & roll.groups.keys()
    methods = _hide_folders(write_methods(results, roll, flows, settings, analysed), cohort.dataset)
    _write_editable(folder / "methods.md", _to_markdown(methods))

    tables = _list_tables(results) | {
        "grand_averages": grand_averages,
        "selections": selections,
        "flow": [row for flow in flows for row in flow.to_rows()],
        "settings": settings.to_rows(),
    }
    paths = _write_tables(folder / "tables", _hide_folders(tables, cohort.dataset))
    return Written(results, figures, paths, methods, folder / "methods.md", tables["flow"])


def _list_tables(results: Results) -> dict[str, Rows]:
    tables = {}
    for name in TESTS:
        rows = getattr(results.tests, name)
        tables[name] = [{key: row[key] for key in row if key not in _NOT_ONE_VALUE} for row in rows]
    for name in _EEG_TABLES:
        tables[name] = [row for eeg in results.eeg for row in getattr(eeg, name)]
    people = []
    for measure in results.measures:
        for row in measure.pool().to_dict("records"):
            row["n_trials"] = row["n_trials"] or None
            row["session"] = results.visits.names.get(row["visit"])
            people.append({"measure": measure.name} | row)
    return tables | {
        "clusters": results.clusters,
        "people": people,
        "curves": results.curves,
        "runs": list(results.runs.values()),
        "answers": results.answers,
    }


def _hide_folders(content: Content, dataset: Dataset) -> Content:
    """Return texts, or lists and tables of them, without the folders above the study's own.

    Those may name the computer's user, and what is written here gets published.
    """
    root = dataset.paths[0]
    above = {str(each.parent) + os.sep for each in (root.absolute(), root.resolve())}

    def hide(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: hide(part) for key, part in value.items()}
        if isinstance(value, list):
            return [hide(part) for part in value]
        if isinstance(value, str) and os.sep in value:
            for folder in sorted(above, key=len, reverse=True):
                value = value.replace(folder, "")
        return value

    return cast(Content, hide(content))


def _to_markdown(methods: Mapping[str, Sequence[str]]) -> str:
    text = ""
    for title, paragraphs in methods.items():
        # An angle bracket in a user's text would begin an HTML tag.
        safe = [re.sub(r"<(?=\S)", r"\\<", paragraph) for paragraph in paragraphs]
        body = "\n".join(f"- {p}" for p in safe) if title == DIFFERENCES else "\n\n".join(safe)
        text += f"## {title}\n\n{body}\n\n"
    return text


def _write_editable(path: Path, text: str) -> None:
    """Write a file that its user may edit."""
    _remove_editable(path)
    path.write_bytes(_sign(path, text.encode()))


def _remove_editable(path: Path) -> None:
    """Remove such a file. If it has been edited, keep it under another name."""
    if not path.exists():
        return
    content = path.read_bytes()
    if content == _sign(path, b"".join(content.splitlines(keepends=True)[:-1])):
        path.unlink()
        return
    names = chain(["edited"], (f"edited-{n}" for n in count(2)))
    options = (path.with_stem(f"{path.stem}-{name}") for name in names)
    kept = next(option for option in options if not option.exists())
    path.rename(kept)
    log_warnings([f"{path.name} had been edited, so that version is kept as {kept.name}."])


def _sign(path: Path, body: bytes) -> bytes:
    """Return a file's body, with its checksum in a comment on a last line."""
    checksum = f"as psybci wrote it: {hashlib.sha256(body).hexdigest()[:8]}"
    return body + f"{_COMMENTS[path.suffix].format(checksum)}\n".encode()


def _write_tables(folder: Path, tables: Mapping[str, Rows]) -> list[Path]:
    meanings = tomllib.loads(Path(__file__).with_name("dictionary.toml").read_text("utf-8"))
    usual = "See Scores in psybci's manual"
    dictionary = [
        {"table": name, "column": key, "meaning": meanings.get(key, usual)}
        for name, rows in tables.items()
        for key in dict.fromkeys(key for row in rows for key in row)
    ]
    folder.mkdir(exist_ok=True)
    paths = []
    for name, rows in {**tables, "dictionary": dictionary}.items():
        path = folder / f"{name}.csv"
        path.unlink(missing_ok=True)
        if rows:
            write_rows(path, rows)
            paths.append(path)
    return paths


def _write_page(path: Path, parts: Sequence[Written], warnings: Iterable[str], **more: Any) -> Path:
    """Write the page. `more` has what only `psybci study` shows: its table, and the decoders."""
    dataset = parts[0].results.cohort.dataset
    designs = [part.results.cohort.design for part in parts if part.results.cohort.design]
    values = dict.fromkeys(("rows", "broken", "decoder_means", "decoder_comparisons"), ()) | more
    return render(
        "group.html",
        path,
        name=", ".join(designs) or dataset.paths[0].resolve().name,
        parts=parts,
        warnings=_hide_folders(list(dict.fromkeys(warnings)), dataset),
        labels=LABELS,
        count_worded=count_worded,
        differences=DIFFERENCES,
        split_gaps=GAP.split,
        place=lambda folder: folder.relative_to(path.parent).as_posix(),
        **_hide_folders(values, dataset),
    )


def _summarise(
    parts: Sequence[Written], page: Path, dataset: Dataset, warnings: Collection[str]
) -> dict[str, Any]:
    """Return the keys of the JSON that both commands have."""
    found: dict[str, Any] = {name: [] for name in (*TESTS, "flow", "visits")}
    for part in parts:
        about, names = {"design": part.results.cohort.design or None}, part.results.visits.names
        for name in TESTS:
            found[name] += [about | row for row in getattr(part.results.tests, name)]
        found["flow"] += [about | row for row in part.flow]
        found["visits"] += [about | {"visit": n, "session": name} for n, name in names.items()]
    return dict(_as_json(found)) | {
        "report": str(page),
        "figures": [str(path) for part in parts for path in part.figures.paths],
        "tables": [str(path) for part in parts for path in part.tables],
        "methods": str(parts[0].methods_file),
        "left_out": dataset.left_out.to_json(),
        "simulated": any(part.results.cohort.stand_in for part in parts),
        "warnings": log_warnings(warnings),
    }


def _as_json(value: Any) -> Any:
    return json.loads(json.dumps(value, default=np.generic.item))
