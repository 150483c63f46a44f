"""A first look at every recording, before any is analysed."""

import json
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from psybci.acquisition.files import DEFAULT_READ_OPTIONS
from psybci.acquisition.files.base import ReadOptions
from psybci.calibration.base.response import Outline, Recipe, Response, fold_class
from psybci.calibration.base.settings import DecoderSettings
from psybci.calibration.registry import family_for, family_of
from psybci.data.channels import channel_places
from psybci.data.privacy import redact_recording
from psybci.data.provenance import reference_in_words
from psybci.data.recording import Recording
from psybci.errors import PsybciError, quietly
from psybci.paper.cohort import Cohort, is_rest
from psybci.progress import Progress, silent
from psybci.runs.items import Item, RunItem
from psybci.runs.recordings import open_recordings, settings_for
from psybci.studies.conditions import differing_settings


class EegOptions(NamedTuple):
    """What the user has said of how to read the recordings, and what to average in them."""

    how: ReadOptions = DEFAULT_READ_OPTIONS
    family: str | None = None
    classes: Sequence[str] = ()
    channels: Sequence[str] = ()


@dataclass(frozen=True, eq=False)
class Source:
    """One recording, as far as the recipe depends on it. Empty texts are not known.

    `zeros` are the channels that hold nothing else, in lower case.
    """

    item: Item
    condition: str
    family: str
    outline: Outline
    contrast: tuple[str, ...]
    phase: str
    ch_names: tuple[str, ...]
    zeros: tuple[str, ...]
    sfreq: float
    reference: str
    amplifier: str
    day: str

    @property
    def cell(self) -> tuple[str, str, str]:
        return self.outline.cell


@dataclass
class EegAnalysis:
    """The analysis of one family's EEG. `notes` are sentences for its methods."""

    response: Response
    recipe: Recipe
    sources: list[Source]
    notes: list[str]

    def find_reference_channels(self, source: Source) -> list[str]:
        """Return the channel against which a recording was made, whose signal is rightly 0.

        The recording names it, or else most recordings have that channel as zeros.
        """
        found = []
        for name in self.recipe.ch_names:
            folded = name.casefold()
            is_absent = channel_places([name], source.ch_names) == [-1]
            if folded == source.reference.casefold():
                found += [name] if is_absent or folded in source.zeros else []
            elif folded in source.zeros and (
                self.recipe.reference or name not in self.recipe.sites
            ):
                n_alike = sum(folded in other.zeros for other in self.sources)
                found += [name] if 2 * n_alike > len(self.sources) > 2 else []
        return found


@dataclass
class Inventory:
    """Every recording that could be read, the analyses, and what they leave out with why."""

    sources: list[Source] = field(default_factory=list)
    analyses: list[EegAnalysis] = field(default_factory=list)
    left_out: dict[Item, str] = field(default_factory=dict)
    conditions: dict[Item, str] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)


def open_recording(item: Item, options: EegOptions) -> Recording:
    """Return a recording without its free writing. Its warnings are the caller's to tell."""
    with quietly():
        return redact_recording(open_recordings([item.path], silent, _choose_how(item, options))[0])


def _choose_how(item: Item, options: EegOptions) -> ReadOptions:
    """A run is read as it was recorded."""
    return DEFAULT_READ_OPTIONS if isinstance(item, RunItem) else options.how


def take_inventory(cohort: Cohort, options: EegOptions, progress: Progress) -> Inventory:
    """Read each recording once, and keep what its recipe depends on."""
    inventory = Inventory(conditions=_name_conditions(cohort))
    has_groups = any(item.group for item in cohort.items)
    for number, (item, condition) in enumerate(inventory.conditions.items()):
        progress("Reading", number, len(inventory.conditions))
        try:
            if has_groups and not item.group and not isinstance(item, RunItem):
                raise PsybciError("participants.tsv gives its participant no group.")
            recording = open_recording(item, options)
            inventory.sources.append(_outline(item, condition, recording, options))
        except PsybciError as error:
            inventory.left_out[item] = str(error)
            continue
        # The advice to choose the channels has been followed.
        told = (w for w in recording.warnings if not (options.channels and "--channels" in w))
        inventory.warnings += told
    progress("Reading", len(inventory.conditions), len(inventory.conditions))
    return inventory


def _name_conditions(cohort: Cohort) -> dict[Item, str]:
    """Return each recording's condition. Without a design, a protocol's changes make one."""
    runs = [item for item in cohort.items if isinstance(item, RunItem)]
    loose = {run.path: run.manifest for run in runs if not run.manifest.study}
    changes = differing_settings(loose, by_phase=False)
    return {
        item: f"{item.condition} ({changes[item.path]})"
        if changes.get(item.path)
        else item.condition
        for item in cohort.items
        if not is_rest(item)
    }


def _outline(item: Item, condition: str, recording: Recording, options: EegOptions) -> Source:
    settings: DecoderSettings = settings_for(recording, options.family)
    family, asked = family_of(settings), [fold_class(name) for name in options.classes]
    response = family.make_response()
    if not response:
        raise PsybciError(f"The family {family.name} has no analysis of its EEG.")
    trials = [trial.data for trial in response.find_trials(recording, settings, asked)]
    counts = Counter(trial["trial_type"] for trial in trials)
    durations = [round(trial["duration"], 3) for trial in trials if trial.get("duration")]
    frequencies = {hz for trial in trials if (hz := trial.get("frequency"))}
    # A date is no visit that people share.
    is_dated = isinstance(item, RunItem) and not item.manifest.study
    cell = item.group, condition, "" if is_dated else item.visit
    sidecar = {} if isinstance(item, RunItem) else _read_sidecar(item)
    site = (
        item.manifest.reference_site if isinstance(item, RunItem) else sidecar.get("EEGReference")
    )
    return Source(
        item=item,
        condition=condition,
        family=family_for(family.name, asked, list(counts)).name,
        outline=Outline(cell, settings, counts, durations, frequencies),
        contrast=tuple(map(fold_class, recording.origin.classes)),
        phase=recording.origin.phase,
        ch_names=recording.ch_names,
        zeros=tuple(
            n.casefold()
            for n, row in zip(recording.ch_names, recording.data, strict=True)
            if not row.any()
        ),
        sfreq=recording.sfreq,
        reference=_name_reference(recording.origin.reference, site, _choose_how(item, options)),
        amplifier=sidecar.get("Manufacturer") or recording.source.amplifier,
        day=recording.source.day,
    )


def _read_sidecar(item: Item) -> dict[str, str]:
    """Return the texts of a file's BIDS sidecar."""
    path = item.path.with_suffix(".json")
    try:
        content = json.loads(path.read_bytes()) if path.is_file() else {}
        return {k: v for k, v in content.items() if isinstance(v, str) and v.lower() != "n/a"}
    except (ValueError, AttributeError) as error:
        raise PsybciError(f"Its sidecar {path.name} is not a JSON object: {error}.") from error


def _name_reference(subtracted: str, site: str | None, how: ReadOptions) -> str:
    """Return the reference that the samples have, after any that was subtracted in reading."""
    if how.reference:
        return reference_in_words(how.reference)
    return (site or "") if subtracted in ("", reference_in_words(())) else subtracted
