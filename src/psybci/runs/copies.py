"""Finding what holds a withdrawn participant's data outside their own folder."""

import contextlib
import json
from collections.abc import Iterator
from pathlib import Path

from psybci.data.provenance import Provenance, complete_origins
from psybci.errors import PsybciError
from psybci.register.entries import OutputWritten
from psybci.register.ids import IdKey, id_key
from psybci.register.outputs import list_outputs
from psybci.register.owners import list_if_open
from psybci.register.places import MANIFEST, read_place
from psybci.register.study import Register
from psybci.runs.identity import identify_file
from psybci.runs.listing import Listing, list_paths, read_entity
from psybci.runs.manifest import read_manifest
from psybci.runs.tracing import Trace, list_studies

# psybci 0.1 kept no list of what it wrote.
_USUAL_OUTPUTS = ("study.html", "study.csv", "answers.csv", "report.html", "study-files/methods.md")
# A recording of these formats is several files with one name.
_PARTS = (".eeg", ".vmrk", ".dat", ".fdt")
_PAPER = {"paper.html", "figures", "tables", "methods.md", "main_figure.py"}
_MODEL_BEGINS = b'"psybci-model"'


def find_copies(trace: Trace) -> list[Path]:
    """Return the exports, reports, copied folders and models that may hold a person's data.

    It looks in the study, wherever the register says that its data went, and beside those.
    """
    register, person = trace.register, trace.person
    root = register.root
    written = {root / name for entry in register.of_kind(OutputWritten) for name in entry.files}
    # One on a disk that is not plugged in is named too.
    outputs = (path for path, _ in list_outputs(register, person))
    found = [path for path in outputs if path.exists() or not path.parent.exists()]
    usual = (root / name for name in _USUAL_OUTPUTS)
    found += [path for path in usual if path.exists() and path not in written]
    # Among other programs' files psybci keeps no register, and so no list either.
    papers = () if person.run_ids else root.glob("*/paper.html")
    found += [page for page in papers if page not in written]
    inside = list_paths([root], with_hidden=True)
    found += _find_by_name(trace, inside)
    found += (file for file in inside.eeg_files if trace.has_eeg(identify_file(file).origin))
    parts = (file.with_suffix(end) for file in found if file in inside.eeg_files for end in _PARTS)
    found += list(filter(Path.is_file, parts))

    beside = {root.parent, Path.cwd(), *(path.parent for path in written)}
    folders = {root, *(path for path in written if path.is_dir())}
    folders |= {study for folder in beside for study in list_studies(folder)}
    for folder in sorted(folders):
        # Another study's folder may be closed to this user.
        with contextlib.suppress(PsybciError):
            found += _find_by_content(trace, list_paths([folder], with_hidden=True))
    loose = [folder / name for folder in sorted(beside) for name in list_if_open(folder)]
    loose = [path for path in (*loose, *written) if ".json" in path.name.lower()]
    found += _find_by_content(trace, Listing(json_files=loose))

    # A folder stands for all that is in it.
    found += [path.parent for path in found if _is_paper_by_itself(path)]
    named = {*found, *(folder.resolve() for folder in person.folders), *person.folders}
    own = named.difference(found) | {*person.folders}
    return [p for p in dict.fromkeys(found) if p not in own and named.isdisjoint(p.parents)]


def _is_paper_by_itself(path: Path) -> bool:
    """Tell whether it is a paper's page, in a folder that holds nothing of the user's."""
    return path.name == "paper.html" and _PAPER.issuperset(list_if_open(path.parent))


def read_model_origins(path: Path) -> list[Provenance] | None:
    """Return what a model file was trained on, without its plugin. None if it is no model."""
    try:
        with path.open("rb") as file:
            if _MODEL_BEGINS not in file.read(200):
                return None
        content = json.loads(path.read_bytes())
        origins = [Provenance(**each) for each in content.get("origins", ())]
        return complete_origins(origins, content["trained_on"])
    except (OSError, ValueError, LookupError, TypeError, AttributeError):
        return None


def _find_by_name(trace: Trace, listing: Listing) -> Iterator[Path]:
    """Yield the folders, runs and files inside the study that have the person's id."""
    key = id_key(trace.person.id)
    for folder in listing.people:
        if id_key(Register(folder.parent).person(folder.name).id) == key:
            yield folder
    for run in listing.runs:
        with contextlib.suppress(PsybciError):
            if id_key(read_place(run / MANIFEST).subject) == key:
                yield _name_copy(run, key)
    yield from (file for file in listing.eeg_files if id_key(read_entity(file, "sub")) == key)


def _name_copy(run: Path, key: IdKey) -> Path:
    """Return a run's folder of that person, such as `Copy of sub-02`, or else the run."""
    return run.parent if id_key(read_entity(run.parent, "sub")) == key else run


def _find_by_content(trace: Trace, listing: Listing) -> Iterator[Path]:
    """Yield the person's runs, the runs that were resampled from those, and the models of any."""
    for run in listing.runs:
        with contextlib.suppress(PsybciError):
            if read_place(run / MANIFEST).id in trace.person.run_ids:
                yield _name_copy(run, id_key(trace.person.id))
            elif trace.is_in(read_manifest(run).resampled_from):
                yield run
    for file in listing.json_files:
        if trace.is_in(read_model_origins(file) or ()):
            yield file
