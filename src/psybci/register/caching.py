"""What was read from the disk, kept until it changes. Opening any run asks the register."""

import functools
import os
import time
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

Content = TypeVar("Content")
# A second change may not move the time stamp. FAT's are the coarsest, at 2 s.
SETTLED_S = 2.5


def until_changed(read: Callable[[Path], Content]) -> Callable[[Path], Content]:
    """A decorator for a function that reads a file, or lists a folder."""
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
def names_in(folder: Path) -> tuple[str, ...]:
    try:
        return tuple(sorted(os.listdir(folder)))  # noqa: PTH208 (paths cost five times as much)
    except (FileNotFoundError, NotADirectoryError):
        return ()
