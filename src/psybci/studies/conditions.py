"""The settings that set a study's runs apart."""

from collections import defaultdict
from collections.abc import Mapping
from pathlib import Path

from psybci.config.sections import is_of_the_design
from psybci.config.settings_files import dotted, in_words
from psybci.runs.manifest import Manifest

# These make no other condition. A model has its own decoder, which the table names.
_INCIDENTAL = ("words.", "lsl.", "pacing.instructions_s", "pacing.countdown_s")
_OF_THE_OTHER_PHASE = {"online": ("calibration.", "decoder."), "calibration": ("online.", "undo.")}
_WORDING = (".text", ".intent", "instructions")


def differing_settings(
    manifests: Mapping[Path, Manifest], by_phase: bool = True
) -> dict[Path, str]:
    """For each run, its values of the keys in which the runs of its protocol and phase differ.

    Without `by_phase`, only the keys count that calibration and online runs share.
    """
    groups: dict[tuple[str, str], dict[Path, dict[str, str]]] = defaultdict(dict)
    for path, manifest in manifests.items():
        phases = [manifest.phase] if by_phase else list(_OF_THE_OTHER_PHASE)
        left_out = (*_INCIDENTAL, *(key for each in phases for key in _OF_THE_OTHER_PHASE[each]))
        groups[manifest.protocol.name, phases[0]][path] = {
            key: in_words(value)
            for key, value in dotted(manifest.protocol.model_dump(mode="json")).items()
            if is_of_the_design(key) and not key.startswith(left_out) and not key.endswith(_WORDING)
        }
    found = {}
    for runs in groups.values():
        values = defaultdict(set)
        for own in runs.values():
            for key, value in own.items():
                values[key].add(value)
        for path, own in runs.items():
            keys = (key for key in own if len(values[key]) > 1)
            found[path] = "; ".join(f"{key}={own[key]}" for key in keys)
    return found
