"""Where electrodes lie on a head."""

import functools
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from psybci.data.channels import are_banks
from psybci.data.recording import Floats

MONTAGE = "colin27_1005"


@functools.cache
def electrode_positions() -> dict[str, Floats]:
    """In metres, by 10-5 name in lower case: x to the right, y forward, z up."""
    import mne

    montage = mne.channels.make_standard_montage(MONTAGE).get_positions()["ch_pos"]
    return {name.casefold(): position for name, position in montage.items()}


def from_above(ch_names: Sequence[str]) -> dict[str, tuple[float, float]]:
    """The places of those that are known, nose up, with the ears' level near radius 1."""
    places, found = electrode_positions(), {}
    for name in () if are_banks(ch_names) else (n for n in ch_names if n.casefold() in places):
        x, y, z = places[name.casefold()] - (0, -0.018, -0.005)
        scale = np.arctan2(np.hypot(x, y), z) / 1.65 / (np.hypot(x, y) + 1e-9)
        found[name] = float(scale * x), float(scale * y)
    return found


def list_placed(ch_names: Sequence[str]) -> list[str]:
    """Return one name for each known place. MNE refuses two at one place, such as T3 and T7."""
    return list({place: name for name, place in from_above(ch_names).items()}.values())


def make_info(ch_names: Sequence[str], sfreq: float = 1.0) -> Any:
    """Return an `mne.Info` of EEG channels, with the places of those that are known."""
    import mne

    info = mne.create_info(list(ch_names), sfreq, "eeg")
    return info.set_montage(MONTAGE, match_case=False, on_missing="ignore", verbose="error")


def find_twins(ch_names: Sequence[str]) -> dict[str, str]:
    """Return each site of the right side whose mirror image is there too, as in `{"C4": "C3"}`."""
    known = {name.casefold(): name for name in from_above(ch_names)}
    twins = {}
    for right, name in known.items():
        left = re.sub(r"\d*[02468](?=h?$)", lambda even: str(int(even[0]) - 1), right)
        if left != right and left in known:
            twins[name] = known[left]
    return twins
