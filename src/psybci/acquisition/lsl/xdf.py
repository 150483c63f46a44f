"""Writing XDF 1.0 as the data comes, and reading it back even if it was cut short."""

import io
import logging
import os
import struct
import time
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from types import FunctionType
from typing import Any, cast
from xml.etree import ElementTree

import numpy as np
import pyxdf

from psybci.acquisition.headers import Channel, Header
from psybci.core.recording import Floats
from psybci.errors import PsybciError

# It logs a traceback for damage that it then skips.
logging.getLogger("pyxdf").addHandler(logging.NullHandler())

SYNC_S = 0.5
BOUNDARY_S = 10.0

_FILE_HEADER, _STREAM_HEADER, _SAMPLES, _CLOCK_OFFSET, _BOUNDARY, _FOOTER = range(1, 7)
_BOUNDARY_MARK = bytes.fromhex("43a546dccbf5410fb30ed5467383cbe4")
_XML = '<?xml version="1.0"?>'
_DTYPES = {
    "float32": "<f4",
    "double64": "<f8",
    "int8": "i1",
    "int16": "<i2",
    "int32": "<i4",
    "int64": "<i8",
}


@dataclass
class _Stream:
    header: Header
    count: int = 0
    first: float = 0.0
    last: float = 0.0
    waiting: list[bytes] = field(default_factory=list)
    n_waiting: int = 0


class XdfWriter:
    """A writer that appends chunks to a new XDF file, and syncs it to disk every half second."""

    def __init__(self, path: Path) -> None:
        self._file = path.open("xb")
        self._streams: dict[int, _Stream] = {}
        self._synced = self._bounded = time.monotonic()
        self._file.write(b"XDF:")
        self._write_chunk(_FILE_HEADER, f"{_XML}<info><version>1.0</version></info>".encode())

    def add_stream(self, stream: int, xml: str) -> None:
        self._streams[stream] = _Stream(Header.from_xml(xml))
        self._write_chunk(_STREAM_HEADER, struct.pack("<I", stream) + xml.encode())

    def add_samples(self, stream: int, samples: np.ndarray, stamps: Floats) -> None:
        """Add (n_times, n_columns) samples, each with its own stamp."""
        if not len(stamps):
            return
        header = self._streams[stream].header
        values = (_DTYPES[header.format], (len(header.channels),))
        rows = np.empty(len(stamps), [("size", "u1"), ("stamp", "<f8"), ("values", *values)])
        rows["size"], rows["stamp"], rows["values"] = 8, stamps, samples
        self._queue(stream, rows.tobytes(), stamps.tolist())

    def add_text(self, stream: int, text: str | Sequence[bytes], stamp: float) -> None:
        """Add a sample of one text, or of one for each channel."""
        cells = [text.encode()] if isinstance(text, str) else text
        content = b"".join(_encode_length(len(cell)) + cell for cell in cells)
        self._queue(stream, struct.pack("<Bd", 8, stamp) + content, [stamp])

    def add_clock_offset(self, stream: int, stream_time: float, offset: float) -> None:
        self._write_chunk(_CLOCK_OFFSET, struct.pack("<Idd", stream, stream_time, offset))

    def sync_if_due(self) -> bool:
        if due := time.monotonic() - self._synced >= SYNC_S:
            self.sync()
        return due

    def sync(self) -> None:
        # The small streams go first, so that a disk that fills up keeps the markers.
        for number, stream in sorted(self._streams.items(), key=lambda each: each[1].n_waiting):
            if stream.n_waiting:
                head = struct.pack("<I", number) + _encode_length(stream.n_waiting)
                self._write_chunk(_SAMPLES, head + b"".join(stream.waiting))
                stream.waiting, stream.n_waiting = [], 0
        self._synced = time.monotonic()
        if self._synced - self._bounded >= BOUNDARY_S:
            self._write_chunk(_BOUNDARY, _BOUNDARY_MARK)
            self._bounded = self._synced
        self._file.flush()
        os.fsync(self._file.fileno())

    def close(self) -> None:
        with self._file:
            self.sync()
            for number, stream in self._streams.items():
                footer = (
                    f"{_XML}<info><first_timestamp>{stream.first!r}</first_timestamp>"
                    f"<last_timestamp>{stream.last!r}</last_timestamp>"
                    f"<sample_count>{stream.count}</sample_count></info>"
                )
                self._write_chunk(_FOOTER, struct.pack("<I", number) + footer.encode())
            self.sync()

    def _queue(self, number: int, encoded: bytes, stamps: Sequence[float]) -> None:
        stream = self._streams[number]
        if not stream.count:
            stream.first = stamps[0]
        stream.last = stamps[-1]
        stream.count += len(stamps)
        stream.n_waiting += len(stamps)
        stream.waiting.append(encoded)

    def _write_chunk(self, tag: int, content: bytes) -> None:
        self._file.write(_encode_length(len(content) + 2) + struct.pack("<H", tag) + content)


def mark_as_lossy(xml: str) -> str:
    """Add to a stream's header the mark without which pyxdf fits one line across its gaps."""
    node = root = ElementTree.fromstring(xml)
    for tag in ("desc", "synchronization", "can_drop_samples"):
        found = node.find(tag)
        node = ElementTree.SubElement(node, tag) if found is None else found
    node.text = "true"
    return _XML + ElementTree.tostring(root, encoding="unicode")


def _encode_length(number: int) -> bytes:
    return struct.pack("<BB", 1, number) if number < 256 else struct.pack("<BI", 4, number)


def _read_samples(file: Any, stream: Any) -> tuple[int, Floats, Any]:
    """Read a chunk of numbers at once if each sample has a stamp. pyxdf reads any other."""
    start, theirs = file.tell(), pyxdf.pyxdf._read_chunk3
    if stream.fmt != "string" and (count := pyxdf.pyxdf._read_varlen_int(file)):
        row = np.dtype(
            [("size", "u1"), ("stamp", "<f8"), ("values", stream.dtype_le, (stream.nchns,))]
        )
        content = file.read(min(count * row.itemsize, 2**30))
        if len(content) == count * row.itemsize:
            rows = np.frombuffer(content, row)
            if rows["size"].all():
                stream.last_timestamp = rows["stamp"][-1]
                return count, rows["stamp"].copy(), rows["values"].astype(stream.dtype)
    file.seek(start)
    return cast(tuple[int, Floats, Any], theirs(file, stream))


def load_xdf(file: Any, **options: Any) -> Any:
    """Call a copy of `pyxdf.load_xdf` that does not loop over samples. pyxdf is left as it is."""
    theirs = pyxdf.load_xdf
    names = theirs.__globals__ | {"_read_chunk3": _read_samples}
    ours = FunctionType(theirs.__code__, names, None, theirs.__defaults__, theirs.__closure__)
    ours.__kwdefaults__ = theirs.__kwdefaults__
    return ours(file, **options)


def read_xdf(
    path: Path, streams: Sequence[int], columns: list[int] | None = None, needed: bool = True
) -> dict[int, Any]:
    """Return pyxdf's streams by id, with their stamps as recorded, and only those `columns`."""
    try:
        with WholeChunks(path) as file:
            loaded, _ = load_xdf(
                io.BufferedReader(file),
                select_streams=list(streams),
                on_chunk=None if columns is None else partial(_keep_columns, columns),
                synchronize_clocks=False,
                dejitter_timestamps=False,
            )
    except Exception as error:  # pyxdf has no error type of its own
        raise PsybciError(f"Cannot read {path} as XDF: {error}.") from error
    found = {stream["info"]["stream_id"]: stream for stream in loaded}
    if needed and set(found) != set(streams):
        raise PsybciError(f"{path} lacks streams that every psybci run has. It is damaged.")
    return found


def list_stream_names(path: Path) -> list[str]:
    """Return the names of an XDF file's streams, without reading their samples."""
    try:
        return [stream["name"] for stream in pyxdf.resolve_streams(str(path))]
    except Exception:  # whoever reads the file says what is wrong with it
        return []


def read_stream_header(stream: Any) -> Header:
    """Return the header of a stream that pyxdf has loaded as nested lists."""

    def one(node: Any, *path: str) -> Any:
        for tag in path:
            node = (node.get(tag) or [None])[0] if isinstance(node, dict) else None
        return node

    def text_of(node: Any, tag: str) -> str:
        text = one(node, tag)
        return text if isinstance(text, str) else ""

    info = stream["info"]
    count, described = int(one(info, "channel_count")), one(info, "desc", "channels") or {}
    nodes = described.get("channel", []) if isinstance(described, dict) else []
    channels = [Channel.read(partial(text_of, node)) for node in nodes]
    return Header(
        one(info, "name") or "",
        one(info, "type") or "",
        tuple((channels + [Channel("")] * count)[:count]),
        float(one(info, "nominal_srate")),
        one(info, "channel_format"),
        one(info, "source_id") or "",
        one(info, "desc", "acquisition", "manufacturer") or one(info, "desc", "manufacturer") or "",
    )


def _keep_columns(
    columns: list[int], values: Any, stamps: Floats, header: Any, _: int
) -> tuple[Any, ...]:
    return values[:, columns], stamps, header


class WholeChunks(io.FileIO):
    """An XDF file without a last chunk that a crash cut short. pyxdf would make up its rest."""

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self._length = size = path.stat().st_size
        if self.read(4) != b"XDF:":
            self.close()
            raise ValueError("it does not begin as one")
        start = 4
        while (head := self.read(9)) and head[0] in (1, 4, 8):
            following = start + 1 + head[0] + int.from_bytes(head[1 : 1 + head[0]], "little")
            if following > size:
                # With a boundary mark further on it is damage, not the end, and pyxdf skips to it.
                self._length = size if _BOUNDARY_MARK in self.read() else start
                break
            start = self.seek(following)
        self.is_cut = self._length < size
        self.seek(0)

    def readinto(self, buffer: Any) -> int:
        return super().readinto(memoryview(buffer)[: max(self._length - self.tell(), 0)]) or 0
