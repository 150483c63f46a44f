"""Whether a run was made on the rig that its timing certificate is for, and what that says."""

import hashlib
import platform

from psybci.acquisition.rig.settings import Screen
from psybci.storage.manifest import (
    Manifest,
)


def identify_computer() -> str:
    """Return a code that tells computers apart, without the name, which may be a person's."""
    return hashlib.sha256(platform.node().encode()).hexdigest()[:6]


def describe_rig(manifest: Manifest) -> dict[str, str]:
    """Return all that a timing certificate depends on."""
    rig, screen = manifest.rig, manifest.protocol.section("screen", Screen)
    amplifier = rig.eeg.stream if rig.source.startswith("lsl") else rig.source
    return {
        "the computer": rig.computer,
        "the system": rig.system,
        "PsychoPy": manifest.versions["psychopy-lib"],
        "--display": rig.display,
        "the screen": screen.in_words(rig.refresh_hz),
        "the size in pixels": " x ".join(map(str, rig.screen.get("pixels", ["none"]))),
        "the graphics card": str(rig.screen.get("gl_renderer", "none")),
        "the amplifier": f"{amplifier} at {rig.eeg.sfreq:g} Hz",
        "amplifier.clock": manifest.protocol.amplifier.clock,
        "amplifier.lag_s": f"{rig.lag_s:g}",
        "amplifier.sound_lag_s": f"{rig.sound_lag_s or 0:g}",
    }


def quote_certificate(manifest: Manifest) -> str:
    """Return what the rig's certificate says, or that it had none. A simulator needs none."""
    if manifest.simulated:
        return ""
    certificate = manifest.rig.certificate
    if not certificate.date:
        return "The rig had no timing certificate."
    changes = _list_changes(manifest)
    if changes:
        return f"{certificate.in_words()} The rig has changed since: {changes}."
    return certificate.in_words()


def doubt_certificate(manifest: Manifest) -> list[str]:
    """Return a warning if the rig is no longer the one that was tested, or failed its test."""
    faults, changes = "; ".join(manifest.rig.certificate.faults), _list_changes(manifest)
    if manifest.simulated or not (faults or changes):
        return []
    cause = "has changed since" if changes else "failed"
    return [f"The rig {cause} its timing test: {changes or faults}. Run `psybci timing` again."]


def _list_changes(manifest: Manifest) -> str:
    tested = manifest.rig.certificate.rig
    today = describe_rig(manifest) if tested else {}
    return "; ".join(
        f"{what} is {today[what]}, and was {then}"
        for what, then in tested.items()
        if today.get(what, then) != then
    )
