"""Finding the three files of a BrainVision set, also after they were renamed."""

import re
import string
from datetime import datetime
from itertools import pairwise
from pathlib import Path, PureWindowsPath
from typing import Any
from urllib.parse import quote, unquote

from psybci.acquisition.files.base import NAME_THE_ENCODING, beside, named_event
from psybci.data.events import Marker
from psybci.errors import PsybciError
from psybci.io.textfiles import read_bytes, read_text

_PARTS = {"DataFile": (".eeg", ".dat", ".seg"), "MarkerFile": (".vmrk",)}
_CODEPAGE = r"(?mi)^Codepage *= *([\w-]*)"
_MARKER_COPY = "markers.vmrk"
_UNESCAPED = string.printable.replace("%", "")
MAX_MB = 50


def header_for(path: Path) -> Path | None:
    suffixes = (".vhdr", *(suffix for part in _PARTS.values() for suffix in part))
    return beside(path, f"{path.stem}.vhdr") if path.suffix.lower() in suffixes else None


def copy_header(header: Path, scratch: Path, encoding: str, warnings: list[str]) -> Path:
    """Return a copy of the header in `scratch`, which names the files as they are now.

    It is UTF-8, so that MNE does not guess its encoding. MNE opens the marker file in the system's
    encoding too, so that copy is escaped to ASCII, which `restore_names` undoes.
    """
    text = _read_part(header, encoding)
    for key, suffixes in _PARTS.items():
        if not (line := re.search(rf"^{key}=(.*?)\s*?$", text, re.MULTILINE | re.IGNORECASE)):
            continue
        name = PureWindowsPath(line[1].strip().replace("$b", header.stem)).name
        named, own = beside(header, name), beside(header, *(header.stem + s for s in suffixes))
        if own and own != named:
            how = (
                "both are there, and it is the one that is read" if named else f"{own.name} is read"
            )
            warnings.append(f"Its header names {name}: {how}.")
        elif not named and key == "DataFile":
            raise PsybciError(
                f"{header} is a BrainVision header without its data. Put {name} beside it."
            )
        elif not named and name:
            warnings.append(f"Its marker file, {name}, is missing, so it has no events of its own.")
        found = named or own
        if found and key == "MarkerFile":
            markers = _read_part(found, encoding)
            found = scratch / _MARKER_COPY
            found.write_text(quote(markers, safe=_UNESCAPED), encoding="ascii")
        text = text.replace(line[0], f"{key}={found.resolve()}" if found else "")
    copy = scratch / "header.vhdr"
    copy.write_text(text, encoding="utf-8")
    return copy


def restore_names(raw: Any) -> None:
    """Give the annotations of a `Raw` that was read from `copy_header` their names back."""
    names = set(raw.annotations.description)
    raw.annotations.rename({name: unquote(name) for name in names}, verbose="warning")


def _read_part(path: Path, encoding: str) -> str:
    """Return a header's or a marker file's text, without the line that names its encoding."""
    named = re.search(_CODEPAGE.encode(), read_bytes(path, MAX_MB))
    codepage, advice = named[1].decode("ascii") if named else "", NAME_THE_ENCODING
    if codepage.upper() == "ANSI":
        # That is the code page of the computer that wrote it, which --encoding can name.
        encoding = encoding or "cp1252"
    elif codepage:
        encoding, advice = codepage, f"Its header says Codepage={codepage}. Save it that way."
    return re.sub(_CODEPAGE, "", read_text(path, MAX_MB, encoding, advice))


def read_pauses(scratch: Path, sfreq: float) -> list[Marker]:
    """Return an event for each New Segment but the first, as long as the pause that its date tells.

    `scratch` is the folder that `copy_header` filled.
    """
    copy = scratch / _MARKER_COPY
    text = copy.read_text(encoding="ascii") if copy.exists() else ""
    dated = re.findall(r"(?m)^Mk\d+=New Segment,[^,]*,(\d+),[^,]*,[^,]*,([12]\d{19})", text)
    starts = [((int(n) - 1) / sfreq, datetime.strptime(d, "%Y%m%d%H%M%S%f")) for n, d in dated]
    return [
        named_event(time, "New Segment/", (date - began).total_seconds() - (time - first))
        for (first, began), (time, date) in pairwise(starts)
    ]
