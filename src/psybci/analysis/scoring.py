"""The scores of runs, and what of them is withheld where a participant wrote freely.

docs/scores.md defines each score. `psybci.core.privacy` withholds markers and EEG.
"""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from psybci.analysis.answers import score_answers
from psybci.analysis.registry import task_of
from psybci.analysis.score import Score
from psybci.core.privacy import asks_for_free_writing, has_free_writing
from psybci.core.recording import Recording, mismatches_among
from psybci.core.settings import NOT_OF_THE_DESIGN
from psybci.core.spreadsheets import write_table
from psybci.errors import PsybciError
from psybci.storage.register.person import is_persons_name
from psybci.storage.register.runs import RunRecord
from psybci.storage.run import Run, by_whole_run, check_named_once, if_damaged, origin_of
from psybci.storage.tables import touched_by_drop

WITHHELD = "(withheld)"
NOTICE = "What was written or chosen freely is withheld, and stays in its participant's folder."
HOW_TO_ASK = "With their consent, --with-text includes it."
EEG_TELLS = "is free writing by flicker, streams or mental tasks, whose EEG alone tells the keys."
INCLUDED = "What was written or chosen freely is included, as --with-text asked."

_PUBLIC_SCORE_FIELDS = ("itr_caveat", "run")
# These sections are public whole. Of any other, only numbers, switches and `_PUBLIC_KEYS` are.
_PUBLIC_SECTIONS = (
    *NOT_OF_THE_DESIGN,
    *("appearance", "calibration", "decoder", "flicker", "groups", "language"),
    *("matrix", "simulator", "stimulus", "undo", "words"),
)
_PUBLIC_KEYS = (
    *("name", "paradigm", "summary", "purpose", "citation", "ours", "second_hand"),
    *("online.mode", "online.stopping", "online.repetitions"),
)


def is_private(run: Run) -> bool:
    """Return whether a run's manifest may hold free writing.

    That of the calibration before it does too, if its protocol has what was meant to be written.
    """
    prepares = asks_for_free_writing(run.manifest.protocol.model_dump())
    return prepares or has_free_writing(run.markers)


def export_notice(with_text: bool) -> str:
    """Return what the operator is told of an export of free writing."""
    return INCLUDED if with_text else f"{NOTICE} {HOW_TO_ASK}"


def describe_free_writing(recording: Recording, with_text: bool) -> dict[str, str]:
    """Return what the file of an exported recording says of its free writing, if it has any."""
    if not has_free_writing(recording.markers):
        return {}
    return {"PsybciFreeWriting": "included" if with_text else "withheld"}


def is_in_own_folder(path: Path, run: Path) -> bool:
    """Return whether a file lies in a run's folder, or in that of the run's participant."""
    own = [run.resolve()]
    # Outside a `sub-*` folder, other people's runs may lie beside it.
    if is_persons_name(run.resolve().parent.name):
        own.append(run.resolve().parent)
    return any(path.resolve().is_relative_to(folder) for folder in own)


def redact_score(score: Score) -> Score:
    """Return a score with its figures, and without its texts, lists and confusions."""
    hidden: dict[str, Any] = {}
    for name, value in score:
        if name in _PUBLIC_SCORE_FIELDS or _is_figure(name, value) or not value:
            continue
        if isinstance(value, str):
            hidden[name] = WITHHELD
        elif isinstance(value, list | tuple | dict) and name != "confusion":
            hidden[name] = type(value)()
        else:
            hidden[name] = None
    return score.model_copy(update=hidden)


def _is_figure(name: str, value: Any) -> bool:
    if isinstance(value, BaseModel):
        return all(_is_figure(*field) for field in value)
    return value is None or isinstance(value, int | float) or name.endswith("_ci95")


def is_public_setting(key: str, value: Any) -> bool:
    """Return whether a dotted key of a free protocol, with its value, may leave."""
    if key in _PUBLIC_KEYS or key.partition(".")[0] in _PUBLIC_SECTIONS:
        return True
    return value is None or isinstance(value, int | float)


def redact_protocol(table: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """Return a free protocol's table, with a placeholder for each value that may not leave."""
    public = {}
    for key, value in table.items():
        if is_public_setting(prefix + key, value) or not value:
            public[key] = value
        elif isinstance(value, dict) and not prefix:
            public[key] = redact_protocol(value, f"{key}.")
        else:
            public[key] = WITHHELD
    return public


def redact_warnings(warnings: Sequence[str]) -> list[str]:
    """Return a count in place of the warnings about free writing, since any may quote it."""
    if not warnings:
        return []
    return [f"Warnings that only the participant's own report shows: {len(warnings)}."]


def score_runs(runs: Sequence[Run]) -> Score:
    """Return one score over all the runs. If there are several, `runs` holds each one's own."""
    check_named_once([run.folder for run in runs])
    with if_damaged(*(run.folder for run in runs)):
        return _score_together(runs)


def stored_warnings(runs: Sequence[Run]) -> list[str]:
    return list(dict.fromkeys(text for run in runs for text in run.manifest.warnings))


def _score_together(runs: Sequence[Run]) -> Score:
    online = [run for run in runs if run.manifest.phase == "online"] or runs[:1]
    tasks = [task_of(run) for run in online]
    sizes = {len(task.choices) for task in tasks}
    if len({task.kind for task in tasks}) > 1 or len(sizes) > 1:
        raise PsybciError(
            f"These runs differ in task, or offer {' and '.join(map(str, sorted(sizes)))} choices, "
            "so their scores cannot be pooled. Score them apart."
        )
    whole = by_whole_run(runs)
    last = [parts[-1] for parts in whole]
    warnings = stored_warnings(runs)
    for task, run in zip(tasks, online, strict=True):
        warnings += task.warnings(run)
    warnings = list(dict.fromkeys(warnings))
    origins = {str(run.folder): origin_of(run.manifest) for run in online}
    warnings += map(str, mismatches_among(origins))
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
        flagged_events=sum(touched_by_drop(run, m) for run in runs for m in run.markers),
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
    score, warnings = score_runs(parts), stored_warnings(parts)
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


def text_notices(rows: Sequence[Mapping[str, Any]]) -> list[str]:
    """Return the notice that these rows of scores lack their free writing, if they do."""
    return [NOTICE] if any(row.get("text_withheld") for row in rows) else []


def write_rows(path: Path, rows: Sequence[Mapping[str, Any]]) -> None:
    write_table(path, list(dict.fromkeys(key for row in rows for key in row)), rows)
