"""Choose the source and the folder that a run's options lead to."""

import logging
from dataclasses import replace
from pathlib import Path

from psybci.acquisition.rig.settings import load_rig
from psybci.core.options import RunOptions
from psybci.sessions.sources import Source
from psybci.storage.register.study import Register, find_practice

log = logging.getLogger(__name__)


def choose_source(options: RunOptions) -> Source:
    """Return the options' source, or else the rig's, or else the simulator."""
    rig = load_rig(Path(options.rig) if options.rig else None)
    return Source.parse(options.source or rig.source or "sim")


def choose_folder(options: RunOptions, of_design: bool = True) -> tuple[RunOptions, bool]:
    """Return the options with the folder that takes their runs, and whether those are practice."""
    source = choose_source(options)
    if not source.gives_simulated_eeg():
        return options, False
    register = Register(Path(options.out))
    folder = find_practice(register, of_design=of_design).root
    if source.is_external or folder != register.root:
        made = "resampled" if source.like else "simulated"
        log.warning("The EEG is %s, so this is a rehearsal. It is stored in %s.", made, folder)
    if folder != register.root:
        options = replace(options, out=folder)
    return options, True
