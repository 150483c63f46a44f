"""The scores of runs, from what their participants saw. docs/scores.md defines each."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from psybci.analysis.answers import score_answers
from psybci.analysis.privacy import (
    NOTICE,
    is_private,
    redact_score,
    redact_warnings,
)
from psybci.analysis.score import Score
from psybci.analysis.task import read_task
from psybci.core.privacy import has_free_writing
from psybci.core.recording import find_mismatches_among
from psybci.core.spreadsheets import write_table
from psybci.errors import PsybciError
from psybci.storage.register.runs import RunRecord
from psybci.storage.run import Run, check_named_once, group_parts, make_origin, report_damage
from psybci.storage.tables import is_touched_by_drop


def score_runs(runs: Sequence[Run]) -> Score:
    """Return one score over all the runs. If there are several, `runs` holds each one's own."""
    check_named_once([run.folder for run in runs])
    with report_damage(*(run.folder for run in runs)):
        return _score_together(runs)


def list_stored_warnings(runs: Sequence[Run]) -> list[str]:
    return list(dict.fromkeys(text for run in runs for text in run.manifest.warnings))


def _score_together(runs: Sequence[Run]) -> Score:
    online = [run for run in runs if run.manifest.phase == "online"] or runs[:1]
    tasks = [read_task(run) for run in online]
    sizes = {len(task.choices) for task in tasks}
    if len({task.kind for task in tasks}) > 1 or len(sizes) > 1:
        raise PsybciError(
            f"These runs differ in task, or offer {' and '.join(map(str, sorted(sizes)))} choices, "
            "so their scores cannot be pooled. Score them apart."
        )
    whole = group_parts(runs)
    last = [parts[-1] for parts in whole]
    warnings = list_stored_warnings(runs)
    for task, run in zip(tasks, online, strict=True):
        warnings += task.warnings(run)
    warnings = list(dict.fromkeys(warnings))
    origins = {str(run.folder): make_origin(run.manifest) for run in online}
    warnings += map(str, find_mismatches_among(origins))
    missing = []
    for run in last:
        if why := RunRecord(run.folder).exclusion:
            warnings.append(f"{run.folder.name} is excluded: {why}")
        for name in run.manifest.continues:
            if not run.folder.with_name(name).is_dir():
                missing.append(f"{run.folder.name} goes on from {name}, which is missing.")
    score = tasks[0].score(online)
    score = score.changed(
        simulated=any(run.manifest.simulated for run in runs),
        warnings=warnings + missing,
        complete=not missing and all(run.complete for run in last),
        fit_for_timing=all(run.manifest.fit_for_timing for run in runs),
        frames=sum(len(run.frames) for run in runs),
        dropped_frames=sum(int(run.late.sum()) for run in runs),
        flagged_events=sum(is_touched_by_drop(run, m) for run in runs for m in run.markers),
    )
    if answers := score_answers(online):
        score = score.changed(answers=answers)
    # A paradigm's own counts, such as a game's goals. Each marker has those of its run so far.
    ends = []
    for parts in whole:
        ends += [m.data["tally"] for run in parts for m in run.markers if "tally" in m.data][-1:]
    if ends:
        tally = {name: sum(own.get(name, 0) for own in ends) for name in ends[0]}
        score = score.changed(tally=tally)
    if len(whole) == 1:
        return score.changed(run=str(last[0].folder))
    return score.changed(runs=[score_runs(parts) for parts in whole])


def score_row(*parts: Run, with_text: bool = False) -> dict[str, Any]:
    """Return who and what the run was, and every score that is a single value or an interval.

    A row of free writing says whether its text is withheld, as it is unless `with_text`.
    """
    manifest = parts[0].manifest
    row: dict[str, Any] = {
        "subject": RunRecord(parts[0].folder).owner.subject,
        "protocol": manifest.protocol.name,
        "phase": manifest.phase,
        "started": manifest.started,
    }
    score, warnings = score_runs(parts), list_stored_warnings(parts)
    if any(has_free_writing(run.markers) for run in parts):
        row["text_withheld"] = not with_text
        if not with_text:
            score = redact_score(score)
    if any(map(is_private, parts)) and not with_text:
        warnings = redact_warnings(warnings)
    for key, value in score.to_json().items():
        if key.endswith("_ci95"):
            row[f"{key}_low"], row[f"{key}_high"] = value or (None, None)
        elif not isinstance(value, list | dict):
            row[key] = value
    return row | {
        "run": str(parts[-1].folder),
        "warnings": " ".join(warnings),
        "excluded": RunRecord(parts[-1].folder).exclusion,
    }


def list_text_notices(rows: Sequence[Mapping[str, Any]]) -> list[str]:
    """Return the notice that these rows of scores lack their free writing, if they do."""
    return [NOTICE] if any(row.get("text_withheld") for row in rows) else []


def write_rows(path: Path, rows: Sequence[Mapping[str, Any]]) -> None:
    write_table(path, list(dict.fromkeys(key for row in rows for key in row)), rows)
