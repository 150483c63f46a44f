"""Reading provenance from a BIDS sidecar, a FIF description or a file's name."""

import contextlib
import json
import re
from pathlib import Path

from psybci.data.provenance import Provenance
from psybci.data.recording import UNKNOWN, Recording

KEY = "PsybciOrigin"
MAX_CHARACTERS = 200_000
# A file may be published, so it names no folder of this computer.
_NOT_CARRIED = {"sketch", "person", "studies"}


def provenance_fields(recording: Recording) -> dict[str, object]:
    """Nothing, if nothing is known but the samples themselves."""
    if recording.origin == UNKNOWN:
        return {}
    return {KEY: recording.identified().model_dump(mode="json", exclude=_NOT_CARRIED)}


def carried_origin(text: str, duration_s: float) -> Provenance:
    """From any text with KEY's JSON in it. A part of a run does not keep the run's identity."""
    if found := re.search(rf'"{KEY}"\s*:\s*', text):
        with contextlib.suppress(ValueError, RecursionError):
            value = json.JSONDecoder().raw_decode(text[found.end() :][:MAX_CHARACTERS])[0]
            if abs((origin := Provenance.model_validate(value)).duration_s - duration_s) < 1:
                return origin
            return origin.model_copy(update={"run": "", "fingerprint": "", "whole_run": False})
    return UNKNOWN


def named_origin(path: Path) -> Provenance:
    subject = re.match(r"sub-([A-Za-z0-9]+)_", path.name)
    return Provenance(subject=subject[1]) if subject else UNKNOWN
