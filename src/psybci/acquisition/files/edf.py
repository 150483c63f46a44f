"""Reading an EDF or BDF file's declared length and its pauses, which MNE does not report."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from psybci.acquisition.files.base import Contents, named_event
from psybci.errors import PsybciError

_ANNOTATION = re.compile(rb"([+-]\d+\.?\d*)(?:\x15(\d+\.?\d*))?\x14([^\0]*)")


@dataclass(frozen=True)
class _Layout:
    """The sizes that an EDF header declares."""

    n_records: int
    record_s: float
    header_bytes: int
    paused: bool
    signal_bytes: list[int]
    notes: list[int]


def repair_edf(path: Path, contents: Contents, encoding: str) -> None:
    layout, sfreq = _layout(path), contents.header.sfreq
    promised, held = layout.n_records * layout.record_s, len(contents.samples) / sfreq
    if promised > held + 0.5 / sfreq:
        contents.warnings.append(
            f"It is cut short: its header promises {promised:g} s, and it holds {held:g} s."
        )
    if not layout.paused or not layout.notes:
        return
    each, onsets, markers = round(layout.record_s * sfreq), [], []
    edges = np.cumsum([0, *layout.signal_bytes])
    with path.open("rb") as file:
        file.seek(layout.header_bytes)
        for _ in range(len(contents.samples) // each):
            record = file.read(edges[-1])
            found = _ANNOTATION.findall(
                b"\0".join(record[edges[n] : edges[n + 1]] for n in layout.notes)
            )
            onsets.append(float(found[0][0]) if found else np.nan)
            markers += [
                named_event(float(onset), text.decode(encoding), float(duration or 0))
                for onset, duration, texts in found
                for text in texts.split(b"\x14")
                if text
            ]
    if not (np.diff(onsets, prepend=-np.inf) > layout.record_s - 0.5 / sfreq).all():
        raise PsybciError(
            f"{path} is discontinuous (EDF+D), and its records do not say when they begin. "
            "Export it again as continuous EDF+C, or as one file for each part."
        )
    contents.times = (np.array(onsets)[:, None] + np.arange(each) / sfreq).ravel()
    contents.markers = markers
    contents.warnings = [warning for warning in contents.warnings if "annotation(s)" not in warning]


def _layout(path: Path) -> _Layout:
    with path.open("rb") as file:
        fixed = file.read(256).replace(b"\0", b" ")
        n = int(fixed[252:256])
        signals = file.read(256 * n).replace(b"\0", b" ")
    width = 3 if fixed[0] == 0xFF else 2
    return _Layout(
        int(fixed[236:244]),
        float(fixed[244:252].replace(b",", b".")),
        int(fixed[184:192]),
        fixed[195:197] == b"+D",
        [width * int(signals[216 * n + 8 * i :][:8]) for i in range(n)],
        [i for i in range(n) if b"DF Annotations" in signals[16 * i :][:16]],
    )
