"""The rig and the source, for the commands that run no protocol."""

from pathlib import Path
from typing import TYPE_CHECKING

from psybci.errors import PsybciError

if TYPE_CHECKING:
    from psybci.acquisition.rig.settings import RigFile
    from psybci.acquisition.sources import Source


def equipment(
    rig: Path | None, source: str | None, overrides: list[str] | None, may_be_new: bool = False
) -> tuple["RigFile", "Source"]:
    from psybci.acquisition.rig.settings import RigFile, load_rig
    from psybci.acquisition.sources import Source
    from psybci.core.settings import with_overrides
    from psybci.sessions.equipment.source_process import restrict_lsl_to_localhost

    stored = RigFile() if may_be_new and rig and not rig.exists() else load_rig(rig)
    found = with_overrides(stored, overrides or [])
    if not (named := source or found.source):
        raise PsybciError("Give --source, or a source in the rig file.")
    restrict_lsl_to_localhost(parsed := Source.parse(named))
    return found, parsed
