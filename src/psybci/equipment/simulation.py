"""Whether a source's EEG is simulated, before anything has connected to it."""

from pathlib import Path

import pylsl

from psybci.acquisition.headers import Header
from psybci.acquisition.rig.profiles import carries_eeg
from psybci.acquisition.sources import Source
from psybci.acquisition.streams.layout import SIMULATED_ID

LOOK_S = 1.0


def find_streams(source: Source) -> list[Header]:
    """Return the streams on LSL right now that an `lsl` source could mean."""
    headers = [Header.from_xml(stream.as_xml()) for stream in pylsl.resolve_streams(LOOK_S)]
    return [each for each in headers if carries_eeg(each) and source.name in ("", each.name)]


def gives_simulated_eeg(source: Source) -> bool:
    """Return whether it is generated, a recording of that, or either one on LSL right now."""
    if source.kind == "lsl":
        meant = find_streams(source)
        return bool(meant) and all(each.source_id.startswith(SIMULATED_ID) for each in meant)
    if source.kind == "file":
        # A source's own process should not pay for these imports.
        from psybci.runs.identity import identify_file
        from psybci.runs.listing import find_run
        from psybci.runs.manifest import read_manifest

        run = find_run(Path(source.name))
        return (read_manifest(run) if run else identify_file(Path(source.name))).simulated
    return source.is_generated
