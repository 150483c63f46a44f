"""The register's files, with one entry a line, and the locks that keep two processes apart.

Each computer appends to a file of its own, so a program that syncs the folder has nothing to merge.
"""

import contextlib
import errno
import functools
import json
import logging
import os
import platform
import re
import time
import zlib
from collections.abc import Callable, Iterable, Iterator
from datetime import datetime
from pathlib import Path
from typing import Any, Literal, TypeVar

from filelock import FileLock, SoftFileLease, Timeout
from pydantic import BaseModel, ValidationError

from psybci.core.textfiles import read_bytes, read_stored
from psybci.errors import PsybciError
from psybci.storage.register.entries import (
    ANY_ENTRY,
    FORMAT,
    VERSION,
    Entry,
    ParticipantRecord,
    RecordChanged,
    Remark,
    VisitLog,
)

log = logging.getLogger(__name__)

Content = TypeVar("Content")
# A second change may not move the time stamp. FAT's are the coarsest, at 2 s.
SETTLED_S = 2.5
MAX_MB = 200
LOCKS = ".locks"
PATIENCE_S = 20.0
# Every computer that shares a folder must use the same length.
LEASE_S = 15.0
_NO_LOCKS = {errno.ENOSYS, errno.ENOTSUP, errno.EOPNOTSUPP, errno.ENOLCK}
# It closes a line that a crash cut short. Nobody was told that that entry was stored.
_CUT = " <interrupted>"


def until_changed(read: Callable[[Path], Content]) -> Callable[[Path], Content]:
    """Cache a function that reads a file or lists a folder, until that path changes."""
    cached = functools.lru_cache(maxsize=20_000)(lambda path, stamp: read(path))

    @functools.wraps(read)
    def read_if_changed(path: Path) -> Content:
        try:
            stat = path.stat()
        except OSError:
            return read(path)
        # A register's file only grows, so its size tells of any change.
        if path.suffix != ".jsonl" and abs(time.time() - stat.st_mtime) < SETTLED_S:
            return read(path)
        return cached(path, (stat.st_ino, stat.st_size, stat.st_mtime_ns, stat.st_ctime_ns))

    return read_if_changed


@until_changed
def list_folders(folder: Path) -> list[Path]:
    """Return the folders in a folder that are not hidden. One that is closed has none."""
    _, names, _ = next(os.walk(folder), ("", [], []))
    return [folder / name for name in sorted(names) if not name.startswith(".")]


@until_changed
def list_names(folder: Path) -> tuple[str, ...]:
    try:
        return tuple(sorted(os.listdir(folder)))  # noqa: PTH208 (paths cost five times as much)
    except (FileNotFoundError, NotADirectoryError):
        return ()


def read_entries(folder: Path) -> list[Entry]:
    """Read a folder's entries, of every computer and of any copy that syncing has made."""
    return [entry for file in list_journals(folder) for entry in _read_journal(file)]


def sort_entries(entries: Iterable[Entry]) -> list[Entry]:
    return sorted({entry.id: entry for entry in entries}.values(), key=lambda e: (e.order, e.id))


def append(folder: Path, entry: Entry, earlier: Iterable[Entry]) -> None:
    """Store an entry that applies after `earlier`. The caller holds the register's lock."""
    order = max([time.time_ns() // 1000, *(each.order + 1 for each in earlier)])
    line = json.dumps(entry.model_dump(mode="json") | {"order": order}) + "\n"
    path = folder / f"register-{zlib.crc32(platform.node().encode()):08x}.jsonl"
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with path.open("a+b") as file:
            file.seek(0)
            before = file.read()
            if before and not before.endswith(b"\n"):
                mark = "" if _is_json(before.splitlines()[-1]) else _CUT
                line = f"{mark}\n{line}"
            file.write(line.encode())
            file.flush()
            os.fsync(file.fileno())
    except OSError as error:
        raise PsybciError(f"Cannot write {path}: {error.strerror}. Nothing was stored.") from error
    if not any(each.id == entry.id for each in _read_journal(path)):
        raise PsybciError(f"{path} does not read back as it was written. Nothing was stored.")


@contextlib.contextmanager
def locked(root: Path, name: str, refusal: str, patience_s: float = 0.0) -> Iterator[None]:
    """Keep every other process out of a block. A crash leaves no lock that goes on blocking.

    The system frees its own locks when their process ends. A share that has none gets leases.
    """
    path = root / LOCKS / f"{zlib.crc32(name.encode()):08x}"
    leases = root / LOCKS / "leases"
    with contextlib.ExitStack() as held:
        try:
            try:
                held.enter_context(FileLock(path, timeout=patience_s, fallback_to_soft=False))
            except OSError as error:
                if error.errno not in _NO_LOCKS:
                    raise
                leases.mkdir(exist_ok=True)
            # Once one computer has needed leases, all take them, or they would not see each other.
            if leases.is_dir():
                held.enter_context(_make_lease(leases / path.name, patience_s))
        except Timeout as error:
            raise PsybciError(refusal) from error
        except OSError as error:
            raise PsybciError(f"Cannot write in {root}: {error.strerror}.") from error
        yield


def _make_lease(path: Path, patience_s: float) -> SoftFileLease:
    """Make a lock file that its holder keeps touching. It is free once that process is silent."""
    return SoftFileLease(
        path,
        lease_duration=LEASE_S,
        heartbeat_interval=LEASE_S / 5,
        # Another computer's crash shows only after a whole lease of silence.
        timeout=max(patience_s, 1.3 * LEASE_S),
        on_compromise=lambda _: log.warning(
            "The lock %s was lost. Make sure that no other computer works on this participant.",
            path,
        ),
    )


def is_journal(name: str) -> bool:
    """Tell a register's file by its name, to which a syncing program may have added anything."""
    return "register" in name and ".jsonl" in name and not name.startswith((".", "~"))


@until_changed
def list_journals(folder: Path) -> list[Path]:
    return [folder / name for name in list_names(folder) if is_journal(name)]


@until_changed
def _read_journal(path: Path) -> list[Entry]:
    # A crash can leave any bytes in the line that it cut short, so each is decoded by itself.
    *lines, last = read_bytes(path, MAX_MB).split(b"\n")
    return [
        _parse_entry(line, f"{path}, line {number}")
        for number, line in enumerate([*lines, last if _is_json(last) else b""], 1)
        if line.strip() and not line.rstrip().endswith(_CUT.encode())
    ]


def _parse_entry(line: bytes, where: str) -> Entry:
    """Parse a line. A damaged one stops everything, since it may be a withdrawal."""
    try:
        content = json.loads(line)
        if content["format_version"] > VERSION:
            raise PsybciError(f"{where} was written by a later psybci. Upgrade psybci.")
        return ANY_ENTRY.validate_python(content)
    except (ValidationError, ValueError, LookupError, TypeError, RecursionError) as error:
        raise PsybciError(
            f"{where} is damaged, so the register cannot be trusted. Restore the file from a "
            "backup, or mend that line."
        ) from error


def _is_json(line: bytes) -> bool:
    try:
        json.loads(line)
    except (ValueError, RecursionError):
        return False
    return True


class _Record(BaseModel):
    """A `participant.json`, with the time at which each value was last changed."""

    participant: ParticipantRecord = ParticipantRecord()
    changed: dict[str, datetime] = {}


class _Remark(BaseModel):
    """One remark of a `review.json`."""

    kind: Literal["excluded", "restored", "note"]
    text: str
    when: datetime


class _Review(BaseModel):
    """A `review.json`."""

    remarks: list[_Remark] = []


def read_own_entries(folder: Path) -> list[Entry]:
    """Return the entries in a person's folder or a run's, with those of the earlier formats."""
    names = list_names(folder)
    entries: list[Entry] = []
    if "participant.json" in names:
        entries += _read_record(folder / "participant.json")
    if "review.json" in names:
        entries += _read_review(folder / "review.json")
    return sort_entries(entries + read_entries(folder))


def read_visit_logs(folder: Path) -> dict[Path, VisitLog]:
    """Read a folder's visit logs. For a visit that the register has, the file is only a copy."""
    names = (name for name in list_names(folder) if re.search(r"_visit-\d+\.json$", name))
    return {folder / name: _read_log(folder / name) for name in names}


@until_changed
def _read_log(path: Path) -> VisitLog:
    return read_stored(VisitLog, path, FORMAT)


@until_changed
def _read_record(path: Path) -> list[Entry]:
    stored = read_stored(_Record, path, "psybci-participant")
    return [
        RecordChanged(
            id=f"{path} {key}", values={key: value}, **_make_stamp(stored.changed.get(key))
        )
        for key, value in stored.participant
        if value not in (None, "")
    ]


@until_changed
def _read_review(path: Path) -> list[Entry]:
    entries: list[Entry] = []
    for number, each in enumerate(read_stored(_Review, path, "psybci-review").remarks):
        entry = Remark(
            id=f"{path} {number}", kind=each.kind, reason=each.text, **_make_stamp(each.when)
        )
        order = max([entry.order, *(before.order + 1 for before in entries[-1:])])
        entries.append(entry.model_copy(update={"order": order}))
    return entries


def _make_stamp(when: datetime | None) -> dict[str, Any]:
    if not when:
        return {"when": ""}
    return {"when": when.isoformat(), "order": int(when.timestamp() * 1e6)}
