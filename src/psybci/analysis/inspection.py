"""What psybci would read from a file, and the command that would calibrate on it."""

import shlex
import subprocess
import sys
from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from psybci.acquisition.files.labels import counted
from psybci.calibration.registry import get_settings_type, suggest_family
from psybci.core.events import is_bad
from psybci.core.options import ReadOptions
from psybci.core.recording import Recording
from psybci.decoding.epochs import find_gaps

MAX_SHOWN = 20


def inspect_recordings(
    recordings: Sequence[Recording], path: Path, how: ReadOptions
) -> dict[str, Any]:
    """Describe what was read from a file. The keys are listed in docs/json.md."""
    first, events, gaps = recordings[0], Counter[str](), []
    for recording in recordings:
        times, half = recording.times, 0.5 / recording.sfreq
        within = [m for m in recording.markers if times[0] - half < m.time < times[-1] + half]
        events.update(counted(within))
        for after, n_lost in zip(*find_gaps(times, recording.sfreq, False), strict=True):
            onset_s = times[after - 1] - times[0] + 2 * half
            gaps.append({"onset_s": float(onset_s), "duration_s": float(2 * half * n_lost)})
    kinds = first.source.kinds or dict.fromkeys(first.ch_names, "EEG")
    return {
        "file": str(path),
        "n_recordings": len(recordings),
        "format": first.source.format,
        "amplifier": first.source.amplifier or None,
        "channels": list(first.ch_names),
        "kinds": {n: "EEG, marked bad" if n in first.marked_bad else k for n, k in kinds.items()},
        "sfreq": first.sfreq,
        "unit": first.source.unit or None,
        "duration_s": sum(recording.duration_s for recording in recordings),
        "gaps": gaps,
        "n_bridged": sum(recording.source.n_bridged for recording in recordings),
        "n_events": events.total(),
        "events": dict(events.most_common()),
        "simulated": first.simulated,
        "warnings": [warning for recording in recordings for warning in recording.warnings],
        **_advise(first, path, how, len(events)),
    }


def list_inspection_rows(found: Mapping[str, Any]) -> dict[str, str]:
    by_kind: dict[str, list[str]] = {}
    for name, kind in found["kinds"].items():
        by_kind.setdefault(kind, []).append(name)
    gaps = [f"{gap['duration_s']:.2f} s at {gap['onset_s']:.1f} s" for gap in found["gaps"]]
    if found["n_bridged"]:
        gaps.append(f"{found['n_bridged']} samples in brief ones, which are bridged")
    events = [f"{count:6} {name}" for name, count in found["events"].items()]
    return {
        "Format": ", ".join(filter(None, (found["format"], found["amplifier"]))),
        "Channels": "\n".join(f"{len(n)} {kind}: {', '.join(n)}" for kind, n in by_kind.items()),
        "Rate": f"{found['sfreq']:g} Hz",
        "Unit": found["unit"] or "as the run recorded it",
        "Length": f"{found['duration_s']:.1f} s",
        "Gaps": _join_first(gaps),
        "Events": _join_first(events),
        "Warnings": _join_first(found["warnings"]),
        "Calibrate": "\n".join(filter(None, (found["question"], found["command"]))),
    }


def _join_first(lines: list[str]) -> str:
    more = [f"and {len(lines) - MAX_SHOWN} more"] if len(lines) > MAX_SHOWN else []
    return "\n".join(lines[:MAX_SHOWN] + more) or "none"


def _advise(recording: Recording, path: Path, how: ReadOptions, n_kinds: int) -> dict[str, Any]:
    """Return a `command` to calibrate with, and a `question` if the events do not settle it."""
    markers = [m for m in recording.markers if "trial_type" in m.data and not is_bad(m)]
    guess = ("", [], True) if recording.origin.family else suggest_family(markers)
    if not (guess and n_kinds):
        question = (
            "Which of these events are the classes, and of which response? Give --classes and "
            "--family. --events can give several events one name."
            if n_kinds > 1
            else "Where are its classes? It needs events of two kinds: in an events table beside "
            "it, or in the column of that table which --class-column names."
        )
        return {"command": None, "question": question}
    family, classes, sure = guess
    meaning = f"classes of {family}"
    # A family that contrasts two classes takes first the one that evokes its response.
    if family and get_settings_type(family).usual_classes:
        meaning = "rare and then the common stimulus"
    question = f"Are {' and '.join(classes)} the {meaning}? This is a guess. If they are:"
    command = _write_command(family, classes, path, how)
    return {"command": command, "question": None if sure else question}


def _write_command(family: str, classes: Sequence[str], path: Path, how: ReadOptions) -> str:
    # --classes is a list with commas.
    renames = {name: name.replace(",", "_") for name in classes if "," in name} | dict(how.events)
    given = {
        "family": family,
        "classes": ",".join(name.replace(",", "_") for name in classes),
        "events": ",".join(f"{old}={new}" for old, new in renames.items()),
        "ch-names": ",".join(how.ch_names),
        "reference": ",".join(how.reference),
        "board": how.board,
        "stream": how.stream,
        "unit": how.unit,
        "profile": how.profile,
        "sfreq": f"{how.sfreq:g}" if how.sfreq else "",
        "class-column": how.class_column,
        "encoding": how.encoding,
    }
    words = ["psybci", "calibrate", str(path), "-o", "model.json"]
    for key, value in given.items():
        if value:
            words += [f"--{key}", value]
    return subprocess.list2cmdline(words) if sys.platform == "win32" else shlex.join(words)
