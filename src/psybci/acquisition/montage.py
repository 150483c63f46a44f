"""Where electrodes lie on a head."""

import functools

from psybci.recording import Floats


@functools.cache
def electrode_positions() -> dict[str, Floats]:
    """In metres, by 10-5 name in lower case: x to the right, y forward, z up."""
    import mne

    montage = mne.channels.make_standard_montage("colin27_1005").get_positions()["ch_pos"]
    return {name.casefold(): position for name, position in montage.items()}
