"""What a run's recorder tells over LSL, so that its folder can be made again from LabRecorder's."""

import json
import zlib
from typing import Any

import numpy as np

from psybci.core.events import Decision
from psybci.core.recording import Floats
from psybci.storage.certification import doubt_certificate
from psybci.storage.manifest import Manifest

# How long a run's recorder goes on after its last marker.
TAIL_S = 1.0
# Other computers can read the log, so it names neither the participant nor the condition.
_MANIFEST_KEYS = {
    *("id", "family", "phase", "started", "simulated", "fit_for_timing", "number", "versions"),
}
_RIG_KEYS = {"system", "eeg", "display", "refresh_hz", "lag_s", "sound_lag_s", "triggers"}
_AMPLIFIER_KEYS = {
    "lag_s",
    "sound_lag_s",
    "mains_hz",
    "reference",
    "also_record",
    "photodiode_channel",
}


class Checksum:
    """The count and the checksum of samples and their stamps, whatever their chunks."""

    def __init__(self) -> None:
        self._count = self._of_samples = self._of_stamps = 0

    def add(self, samples: np.ndarray, stamps: Floats) -> "Checksum":
        self._count += len(stamps)
        self._of_samples = zlib.crc32(samples.tobytes(), self._of_samples)
        self._of_stamps = zlib.crc32(stamps.tobytes(), self._of_stamps)
        return self

    def to_json(self) -> dict[str, Any]:
        return {"n_samples": self._count, "crc32": [self._of_samples, self._of_stamps]}


class RunLog:
    """The entries of one run. Each is a JSON object with the keys `run`, `kind` and `value`."""

    def __init__(self, manifest: Manifest, source_id: str) -> None:
        self._run, self._checksum = manifest.id, Checksum()
        self._waiting: list[str] = []
        self._last: float | None = None
        self._add("manifest", outline_manifest(manifest))
        self._add("source_id", source_id)

    def add_clock_offset(self, stream_time: float, offset: float) -> None:
        self._add("clock_offset", [stream_time, offset])

    def add_eeg(self, samples: np.ndarray, stamps: Floats) -> None:
        if len(stamps):
            if self._last is None:
                self._add("first_stamp", float(stamps[0]))
            self._last = float(stamps[-1])
            self._checksum.add(samples, stamps)

    def add_decision(self, decision: Decision) -> None:
        self._add("decision", json.loads(decision.to_json()))

    def end(self) -> None:
        self._add("last_stamp", self._last)
        self._add("checksum", self._checksum.to_json())

    def take(self) -> list[str]:
        """Return the entries that are new."""
        new, self._waiting = self._waiting, []
        return new

    def _add(self, kind: str, value: Any) -> None:
        self._waiting.append(json.dumps({"run": self._run, "kind": kind, "value": value}))


def outline_manifest(manifest: Manifest) -> dict[str, Any]:
    """Return a manifest with only what training, scoring and replay need."""
    whole, rig = manifest.protocol.model_dump(mode="json"), manifest.rig
    protocol = {
        "name": whole["paradigm"],
        "paradigm": whole["paradigm"],
        "decoder": whole["decoder"],
        "amplifier": {key: whole["amplifier"][key] for key in _AMPLIFIER_KEYS},
        "screen": {key: whole["screen"][key] for key in ("fullscreen", "monitor", "photodiode")},
        "simulator": {},
    }
    if manifest.phase == "online" and "matrix" in whole:
        protocol["matrix"] = whole["matrix"]
        # A menu may hold a person's own phrases, which a run's markers do not carry.
        if "menu" in whole and (whole["lsl"]["wait_for_recorder"] or whole["lsl"]["with_text"]):
            protocol["menu"] = whole["menu"]
        limit = whole["online"].get("max_selections", 0)
        protocol["online"] = {"max_selections": limit, "instructions": "", "free_instructions": ""}
    source = "sim" if rig.is_rehearsal else rig.source.partition(":")[0]
    certificate = rig.certificate.model_dump(mode="json", exclude={"page", "rig"})
    resumed = "It goes on from an earlier part, and is scored without that."
    warnings = [resumed] if manifest.continues else []
    told = manifest.model_dump(mode="json", by_alias=True, include=_MANIFEST_KEYS)
    told |= {"subject": "", "seed": 0, "flicker_confirmation": None, "model": None}
    told |= {"overrides": [], "durations": {}, "protocol": protocol}
    told["rig"] = rig.model_dump(mode="json", include=_RIG_KEYS)
    told["rig"] |= {"source": source, "screen": {}, "certificate": certificate}
    told["warnings"] = [*warnings, *doubt_certificate(manifest)]
    return told
