"""What may be told of the scores, the protocol and the warnings of free writing.

`psybci.core.privacy` withholds markers and EEG.
"""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from psybci.analysis.score import Score
from psybci.core.privacy import asks_for_free_writing, has_free_writing
from psybci.core.recording import Recording
from psybci.core.settings import NOT_OF_THE_DESIGN
from psybci.storage.register.person import is_persons_name
from psybci.storage.run import Run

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


def choose_export_notice(with_text: bool) -> str:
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
