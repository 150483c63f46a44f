"""Whether a run's record is still as the run left it."""

import hashlib
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from psybci.runs.manifest import FILE, Manifest

RECORD = ("recording.xdf", "model.json", "undo.json", "start.json")


def file_hash(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def sealed(manifest: Manifest, folder: Path) -> Manifest:
    """With the checksums of a run that has ended."""
    sums = {name: file_hash(folder / name) for name in RECORD if (folder / name).exists()}
    sums[FILE] = _content_hash(json.loads(manifest.model_dump_json(by_alias=True)))
    return manifest.model_copy(update={"checksums": sums})


def changed_files(folder: Path) -> list[str] | None:
    """None if the run has no checksums: it crashed, or is of psybci 0.1."""
    try:
        content = json.loads((folder / FILE).read_bytes())
        sums = dict(content["checksums"])
    except (OSError, ValueError, LookupError, TypeError):
        return None
    now = {name: file_hash(folder / name) for name in RECORD if (folder / name).is_file()}
    now[FILE] = _content_hash(content)
    return [name for name, value in sums.items() if now.get(name) != value] if sums else None


def _content_hash(manifest: Mapping[str, Any]) -> str:
    """Of the values, so that line ends and indents do not count."""
    values = {key: value for key, value in manifest.items() if key != "checksums"}
    return hashlib.sha256(json.dumps(values, sort_keys=True).encode()).hexdigest()
