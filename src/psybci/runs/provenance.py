"""The origin of a run, and of a model that is too old to know its own."""

import contextlib
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING

from psybci.acquisition.streams.run_setup import RunSetup
from psybci.config.settings_files import dotted, in_words
from psybci.data.provenance import Provenance, reference_in_words
from psybci.errors import PsybciError
from psybci.paradigms.registry import PARADIGMS
from psybci.register.ids import encode_id
from psybci.register.owners import Owner, name_study
from psybci.register.runs import RunRecord
from psybci.runs.manifest import Manifest, read_manifest
from psybci.runs.protocol import StoredProtocol

if TYPE_CHECKING:
    from psybci.calibration.base.model import Model


def planned_origin(
    subject: str, protocol: StoredProtocol, refresh_hz: float | None, stimuli: Mapping[str, str]
) -> Provenance:
    """`stimuli` are the hashes of the stimulus files, where those were kept."""
    keys: tuple[str, ...] = ()
    # A run opens without its plugin.
    with contextlib.suppress(PsybciError):
        keys = (*PARADIGMS[protocol.paradigm].protocol_type.stimulus_keys, "appearance")
    stimulus = {
        key: in_words(value)
        for key, value in dotted(protocol.model_dump(mode="json")).items()
        if key in keys or key.partition(".")[0] in keys
    }
    if stimuli:
        stimulus["The stimulus files' hash"] = " ".join(value[:8] for value in stimuli.values())
    return Provenance(
        subject=subject,
        protocol=protocol.name,
        stimulus=stimulus,
        refresh_hz=refresh_hz,
        lag_s=protocol.amplifier.lag_s,
    )


def origin_of(manifest: Manifest) -> Provenance:
    protocol, rig = manifest.protocol, manifest.rig
    ran = {
        "run": manifest.id,
        "whole_run": True,
        "reference": reference_in_words(rig.eeg.reference),
        "family": manifest.family,
        "phase": manifest.phase,
        "decoder": protocol.decoder.model_dump(mode="json"),
    }
    planned = planned_origin(manifest.subject, protocol, rig.refresh_hz, manifest.stimuli)
    return planned.model_copy(update=ran)


def add_owner(origin: Provenance, owner: Owner) -> Provenance:
    """Return an origin with what lets a withdrawal reach whatever is made from its EEG."""
    studies = tuple(name_study(root) for root in owner.list_studies())
    return origin.model_copy(update={"person": encode_id(owner.subject), "studies": studies})


def trace_run(origin: Provenance, folder: Path, manifest: Manifest) -> Provenance:
    """Return a run's origin with its owner. A resampled run's EEG is that of another person."""
    if manifest.resampled_from:
        source = manifest.resampled_from[0]
        return origin.model_copy(update={"person": source.person, "studies": source.studies})
    return add_owner(origin, RunRecord(folder).owner)


def describe_setup(manifest: Manifest) -> RunSetup:
    """Return what a run sends in its first marker.

    Other computers can read that, so it names neither the participant nor the condition.
    """
    unnamed = {"subject": "", "protocol": "", "stimulus": {}, "whole_run": False}
    origin, rig = origin_of(manifest).model_copy(update=unnamed), manifest.rig
    return RunSetup(origin=origin, eeg=rig.eeg, lag_s=rig.lag_s, sound_lag_s=rig.sound_lag_s)


def with_origins(model: "Model", path: Path) -> "Model":
    """A model of psybci 0.1 takes them from the run that it lies in, or beside."""
    for folder in (path.parent, path.with_name(path.name.removesuffix("_model.json"))):
        with contextlib.suppress(PsybciError):
            if not model.origins and model.trained_on:
                origin = origin_of(read_manifest(folder)).model_copy(update={"run": ""})
                return model.model_copy(update={"origins": (origin,)})
    return model
