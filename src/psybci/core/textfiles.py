"""Reading text that people saved, and writing files that are never left half done."""

import codecs
import contextlib
import json
import os
import re
import time
import unicodedata
from datetime import datetime
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from psybci.errors import PsybciError

SAVE_AS_UTF8 = "Save it as UTF-8."
PATIENCE_S = 3.0
_RETRY_S = 0.05
Stored = TypeVar("Stored", bound=BaseModel)
MAX_MB = 4


class FileHeld(PsybciError):
    """The error for a file that another program keeps from being replaced."""


class WrongEncoding(PsybciError):
    """The error for a file that is not text in the encoding that it should have."""

    def __init__(self, cause: str, advice: str = SAVE_AS_UTF8) -> None:
        super().__init__(cause, advice)
        self.cause, self.advice = cause, advice

    def __str__(self) -> str:
        return f"{self.cause} {self.advice}"


def read_text(path: Path, max_mb: int, encoding: str = "", advice: str = SAVE_AS_UTF8) -> str:
    """Return a file's text, in NFC and with plain line ends.

    It is read as UTF-8, or in `encoding` if it lacks UTF-8's mark. If that fails, `advice` ends the
    error's message.
    """
    raw = read_bytes(path, max_mb)
    if not encoding or raw.startswith(codecs.BOM_UTF8):
        encoding = "UTF-8"
    check_encoding(encoding)
    refusal = f"{path} is not {encoding} text"
    try:
        text = raw.decode(encoding)
    except UnicodeError as error:
        raise WrongEncoding(f"{refusal}: it is in another encoding.", advice) from error
    # UTF-16 without its mark can be valid UTF-8. Zeros at the end are what a power cut leaves.
    text = text.removeprefix("\ufeff").rstrip("\0")
    if "\0" in text:
        raise WrongEncoding(f"{refusal}: it has zero bytes, as UTF-16 does.", advice)
    if "\r" in text:
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    return unicodedata.normalize("NFC", text)


def read_bytes(path: Path, max_mb: int) -> bytes:
    try:
        if path.stat().st_size > max_mb * 2**20:
            raise PsybciError(f"{path} is over {max_mb} MB, the limit for this kind of file.")
        return path.read_bytes()
    except OSError as error:
        raise PsybciError(f"Cannot read {path}: {error.strerror}.") from error


def check_encoding(name: str) -> None:
    try:
        "a".encode(name)
    except (LookupError, ValueError) as error:
        raise PsybciError(
            f"There is no text encoding {name!r:.40}. Give a name such as cp1252 (Western "
            "Windows), cp1250 (Central European Windows), latin-1, shift_jis or utf-16."
        ) from error


def normalise_spaces(text: str) -> str:
    """Make spaces of any kind single and plain, and drop those that are invisible or at an end."""
    return " ".join(re.sub("[\0\u200b\u2060\ufeff]", "", text).split())


def read_json(path: Path, kind: str, version: int, max_mb: int) -> dict[str, Any]:
    """Read one of psybci's own files, whose `format` is `kind`, of `version` or older."""
    if not path.is_file():
        raise PsybciError(f"There is no file {path}.")
    if path.stat().st_size > max_mb * 2**20:
        raise PsybciError(f"{path} is over {max_mb} MB, the limit for a {kind} file.")
    try:
        content = json.loads(path.read_bytes())
    except (ValueError, RecursionError) as error:
        raise PsybciError(f"{path} is not a {kind} file, or is damaged: it is not JSON.") from error
    if not isinstance(content, dict) or content.get("format") != kind:
        raise PsybciError(f"{path} is not a {kind} file.")
    if content.get("format_version") not in range(1, version + 1):
        raise PsybciError(
            f"{path} has format version {content.get('format_version')!r:.20}, and this psybci "
            f"reads up to {version}. Upgrade psybci."
        )
    return content


def write_text(path: Path, text: str, patience_s: float = PATIENCE_S) -> None:
    """Put `text` in place in one step, so that a crash leaves the old file or the new one."""
    partial = path.with_name(path.name + ".partial")
    try:
        with partial.open("w", encoding="utf-8", newline="") as file:
            file.write(text)
            file.flush()
            os.fsync(file.fileno())
        _replace(partial, path, patience_s)
    finally:
        with contextlib.suppress(OSError):
            partial.unlink()


def _replace(partial: Path, path: Path, patience_s: float) -> None:
    """Replace a file, waiting while a virus scanner or a syncing program holds it on Windows."""
    for tries_left in range(round(patience_s / _RETRY_S), -1, -1):
        try:
            partial.replace(path)
            return
        except PermissionError as error:
            if not tries_left:
                raise FileHeld(
                    f"Cannot replace {path}: it is read-only, or open in another program. Close it."
                ) from error
            time.sleep(_RETRY_S)


def read_stored(kind: type[Stored], path: Path, name: str, version: int = 1) -> Stored:
    try:
        return kind.model_validate(read_json(path, name, version, MAX_MB))
    except ValidationError as error:
        fault = error.errors()[0]
        where = ".".join(map(str, fault["loc"]))
        raise PsybciError(f"{path} is damaged: {where}: {fault['msg']}.") from error


def write_stored(content: BaseModel, path: Path) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    write_text(path, content.model_dump_json(indent=2, by_alias=True) + "\n")


def format_now() -> str:
    return datetime.now().astimezone().isoformat(timespec="seconds")
