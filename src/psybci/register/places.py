"""What a run's manifest says of where the run belongs. The rest of it is read in `runs`."""

import contextlib
import hashlib
from pathlib import Path

from pydantic import BaseModel

from psybci.errors import PsybciError
from psybci.io.stored import read_stored
from psybci.register.caching import names_in, until_changed

MANIFEST, MANIFEST_FORMAT, MANIFEST_VERSION = "manifest.json", "psybci-run", 1
XDF_FILE = "recording.xdf"


class Place(BaseModel):
    """The keys of a manifest that say which run it is, and where it belongs."""

    id: str = ""
    subject: str
    phase: str
    started: str
    simulated: bool
    ending: str = "unknown"
    visit: str = ""
    number: int = 0
    continues: list[str] = []


@until_changed
def read_place(path: Path) -> Place:
    """Read a manifest file. A run of psybci 0.1 has no id, and gets the file's checksum."""
    place = read_stored(Place, path, MANIFEST_FORMAT, MANIFEST_VERSION)
    place.id = place.id or hashlib.sha256(path.read_bytes()).hexdigest()[:32]
    return place


def read_places(folder: Path) -> dict[Path, Place]:
    """Return the runs that lie directly in a folder. A broken one is reported where it is used."""
    places = {}
    for name in names_in(folder):
        with contextlib.suppress(PsybciError):
            if not name.startswith("."):
                places[folder / name] = read_place(folder / name / MANIFEST)
    return places
