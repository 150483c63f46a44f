"""What each recording holds, and from that one recipe for everyone's EEG.

The recipe has the phases, classes, channels, reference and rate.
"""

import json
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from statistics import mode
from typing import Any, NamedTuple, TypeVar

from psybci.acquisition.files import DEFAULT_READ_OPTIONS
from psybci.calibration.registry import choose_family, find_family
from psybci.calibration.responses.base import Outline, Recipe, Response, fold_class, make_response
from psybci.calibration.settings import DecoderSettings
from psybci.core.channels import fold_channel, locate_channels, tidy_names
from psybci.core.options import ReadOptions
from psybci.core.privacy import redact_recording
from psybci.core.progress import Progress, silent
from psybci.core.recording import Recording, format_reference
from psybci.errors import PsybciError, choices, quietly
from psybci.storage.items import Item, RunItem
from psybci.storage.recordings import guess_decoder_settings, open_recordings
from psybci.studies.decoders import name_variant
from psybci.studies.paper.cohort import Cohort, is_rest
from psybci.studies.table import list_differing_settings

AVERAGE, RECORDED = "average", "recorded"
# The filter ends this far below a recording's rate.
USABLE_SHARE = 0.4
MIN_SITES = 3
MAX_HZ = 512
Thing = TypeVar("Thing")


class EegOptions(NamedTuple):
    """What the user has said of how to read the recordings, and what to average in them."""

    how: ReadOptions = DEFAULT_READ_OPTIONS
    family: str | None = None
    classes: Sequence[str] = ()
    channels: Sequence[str] = ()


@dataclass(frozen=True, eq=False)
class RecordingSummary:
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


@dataclass
class EegAnalysis:
    """The analysis of one family's EEG. `notes` are sentences for its methods."""

    response: Response
    recipe: Recipe
    sources: list[RecordingSummary]
    notes: list[str]

    def find_reference_channels(self, source: RecordingSummary) -> list[str]:
        """Return the channel against which a recording was made, whose signal is rightly 0.

        The recording names it, or else most recordings have that channel as zeros.
        """
        found = []
        for name in self.recipe.ch_names:
            folded = name.casefold()
            is_absent = locate_channels([name], source.ch_names) == [-1]
            if folded == source.reference.casefold():
                if is_absent or folded in source.zeros:
                    found.append(name)
            elif folded in source.zeros:
                n_alike = sum(folded in other.zeros for other in self.sources)
                may_be_zero = self.recipe.reference or name not in self.recipe.sites
                if may_be_zero and 2 * n_alike > len(self.sources) > 2:
                    found.append(name)
        return found


@dataclass
class Inventory:
    """Every recording that could be read, the analyses, and what they leave out with why."""

    sources: list[RecordingSummary] = field(default_factory=list)
    analyses: list[EegAnalysis] = field(default_factory=list)
    left_out: dict[Item, str] = field(default_factory=dict)
    conditions: dict[Item, str] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)


def open_recording(item: Item, options: EegOptions) -> Recording:
    """Return a recording without its free writing. Its warnings are the caller's to tell."""
    with quietly():
        return redact_recording(open_recordings([item.path], silent, _choose_how(item, options))[0])


def _choose_how(item: Item, options: EegOptions) -> ReadOptions:
    """Return the user's options for a file. A run is read as it was recorded."""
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
            inventory.sources.append(_summarise_recording(item, condition, recording, options))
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
    changes = list_differing_settings(loose, by_phase=False)
    return {
        item: name_variant(item.condition, changes.get(item.path, ""))
        for item in cohort.items
        if not is_rest(item)
    }


def _summarise_recording(
    item: Item, condition: str, recording: Recording, options: EegOptions
) -> RecordingSummary:
    settings: DecoderSettings = guess_decoder_settings(recording, options.family)
    family, asked = find_family(settings), [fold_class(name) for name in options.classes]
    response = make_response(family.name)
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
    site = item.manifest.reference_site if isinstance(item, RunItem) else None
    site = sidecar.get("EEGReference", site)
    zeros = [n for n, row in zip(recording.ch_names, recording.data, strict=True) if not row.any()]
    return RecordingSummary(
        item=item,
        condition=condition,
        family=choose_family(family.name, asked, list(counts)).name,
        outline=Outline(cell, settings, counts, durations, frequencies),
        contrast=tuple(map(fold_class, recording.origin.classes)),
        phase=recording.origin.phase,
        ch_names=recording.ch_names,
        zeros=tuple(name.casefold() for name in zeros),
        sfreq=recording.sfreq,
        reference=_name_reference(recording.origin.reference, site, _choose_how(item, options)),
        amplifier=sidecar.get("Manufacturer") or recording.source.amplifier,
        day=recording.source.day,
    )


def _read_sidecar(item: Item) -> dict[str, str]:
    path = item.path.with_suffix(".json")
    try:
        content = json.loads(path.read_bytes()) if path.is_file() else {}
        return {k: v for k, v in content.items() if isinstance(v, str) and v.lower() != "n/a"}
    except (ValueError, AttributeError) as error:
        raise PsybciError(f"Its sidecar {path.name} is not a JSON object: {error}.") from error


def _name_reference(subtracted: str, site: str | None, how: ReadOptions) -> str:
    """Return the reference that the samples have, after any that was subtracted in reading."""
    if how.reference:
        return format_reference(how.reference)
    return (site or "") if subtracted in ("", format_reference(())) else subtracted


def plan_analyses(inventory: Inventory, cohort: Cohort, options: EegOptions) -> None:
    """Add an analysis of each family to the inventory, with what it must leave out."""
    by_condition: dict[str, list[RecordingSummary]] = defaultdict(list)
    for source in inventory.sources:
        if source.outline.counts:
            by_condition[source.condition].append(source)
        elif not isinstance(source.item, RunItem):
            inventory.left_out[source.item] = "It has no classes whose EEG can be averaged."
    by_family: dict[str, list[RecordingSummary]] = defaultdict(list)
    for sources in by_condition.values():
        by_family[mode(source.family for source in sources)] += sources
    _check_classes(by_family, options.classes)
    for family, sources in by_family.items():
        if analysis := _plan_analysis(family, sources, cohort, options, inventory):
            inventory.analyses.append(analysis)


def _check_classes(
    by_family: Mapping[str, Sequence[RecordingSummary]], asked: Sequence[str]
) -> None:
    known: set[str] = set()
    for family, sources in by_family.items():
        response = make_response(family)
        if response and response.takes_classes:
            known.update(*(source.outline.counts for source in sources))
    if known and (unknown := [name for name in asked if fold_class(name) not in known]):
        raise PsybciError(
            f"No recording has the class {unknown[0]!r}. {choices(unknown[0], sorted(known)[:40])}"
        )


def _plan_analysis(
    family: str,
    sources: list[RecordingSummary],
    cohort: Cohort,
    options: EegOptions,
    inventory: Inventory,
) -> EegAnalysis | None:
    response = make_response(family)
    assert response
    sources, notes, warnings = _choose_phases(sources)
    inventory.warnings += warnings
    classes = {}
    for condition in dict.fromkeys(source.condition for source in sources):
        own = [source for source in sources if source.condition == condition]
        try:
            classes[condition], warnings = _choose_classes(response, own, options)
            inventory.warnings += warnings
        except PsybciError as error:
            inventory.left_out |= {source.item: str(error) for source in own}
    sources = [source for source in sources if source.condition in classes]
    if not sources:
        return None

    ch_names, warnings = _choose_channels(sources, options.channels)
    inventory.warnings += warnings
    for source in sources:
        if 2 * locate_channels(ch_names, source.ch_names).count(-1) > len(ch_names):
            inventory.left_out[source.item] = (
                f"It lacks most of the study's channels, and has {', '.join(source.ch_names):.60}."
            )
    sources = [source for source in sources if source.item not in inventory.left_out]
    if not sources:
        return None
    recipe, remarks, warnings = _make_recipe(
        response, sources, classes, ch_names, cohort.plan.list_eeg_choices()
    )
    inventory.warnings += warnings + remarks
    return EegAnalysis(response, recipe, sources, notes + remarks)


def _make_recipe(
    response: Response,
    sources: Sequence[RecordingSummary],
    classes: dict[str, list[str]],
    ch_names: tuple[str, ...],
    given: Mapping[str, Any],
) -> tuple[Recipe, list[str], list[str]]:
    """Return the usual recipe with what the lab has `given`, notes for methods, and warnings."""
    notes, warnings = [], []
    if ignored := sorted(set(given) - set(response.adjustable)):
        warnings.append(
            f"These keys of the analysis do not apply to {response.title}: {', '.join(ignored)}."
        )
    # A file seldom has a channel for the electrode against which it was recorded.
    stated = {source.reference.casefold() for source in sources} - {n.casefold() for n in ch_names}
    ch_names += tuple(
        name for name in given.get("reference", ()) if name.casefold() in stated - {AVERAGE}
    )
    outlines = [source.outline for source in sources]
    recipe = response.suggest_recipe(outlines, list(classes.values()), ch_names)
    recipe = response.adjust_recipe(recipe, given)
    usual_sites = recipe.sites
    recipe = replace(recipe, classes=response.share_classes(classes))
    recipe = _fit_to_cap(recipe, ch_names, given)
    if "sites" not in given and max(locate_channels(usual_sites, ch_names)) < 0:
        warnings.append(
            f"The cap has none of the usual sites, {', '.join(usual_sites)}, so its first channels "
            "are measured. Choose `sites` in an [analysis] table."
        )
    references = {s.reference.casefold(): s.reference for s in sources if s.reference}
    if len(references) > 1 and not recipe.reference:
        text = f"The recordings have different references: {', '.join(references.values())}."
        if "reference" not in given:
            recipe = replace(recipe, reference=(AVERAGE,))
            text += " So all were brought to the average reference."
        notes.append(text)
    return _fit_to_rates(recipe, sources), notes, warnings


def _find_shared(
    sources: Sequence[RecordingSummary], things: Iterable[Collection[Thing]]
) -> list[Thing]:
    """Return what over half of the people have, in every group, condition and visit.

    `things` has those of each source. One or two people who are alone in a cell have no veto.
    """
    cells: dict[Any, dict[str, set[Thing]]] = defaultdict(lambda: defaultdict(set))
    every: dict[Thing, None] = {}
    for source, own in zip(sources, things, strict=True):
        every |= dict.fromkeys(own)
        cells[None][source.item.subject].update(own)
        cells[source.outline.cell][source.item.subject].update(own)

    def is_shared(thing: Thing, people: Mapping[str, set[Thing]]) -> bool:
        return 2 * sum(thing in own for own in people.values()) > len(people)

    voters = [people for cell, people in cells.items() if cell is None or len(people) > 2]
    return [thing for thing in every if all(is_shared(thing, people) for people in voters)]


def _choose_phases(
    sources: list[RecordingSummary],
) -> tuple[list[RecordingSummary], list[str], list[str]]:
    """Keep the phases that every cell has, so that no cell differs by a shared calibration.

    Return their recordings, notes for the methods, and warnings.
    """
    present = {source.phase for source in sources} - {""}
    if len(present) < 2:
        return sources, [f"The trials were those of the {phase} runs." for phase in present], []
    by_cell = defaultdict(set)
    for source in sources:
        by_cell[source.outline.cell].add(source.phase)
    shared = _find_shared(sources, ([source.phase] for source in sources))
    phases = [phase for phase in shared if all(phase in own for own in by_cell.values())] or shared
    warnings = []
    if not phases:
        warnings.append(
            "The conditions or visits have no phase in common, so the EEG of calibration runs is "
            "compared with that of online runs."
        )
        phases = sorted(present)
    text = f"The trials were those of the {' and '.join(sorted(filter(None, phases)))} runs"
    if unused := ", ".join(sorted(present.difference(phases))):
        text += f", as not every condition and visit had {unused}"
    return [source for source in sources if source.phase in (*phases, "")], [f"{text}."], warnings


def _choose_classes(
    response: Response, sources: Sequence[RecordingSummary], options: EegOptions
) -> tuple[list[str], list[str]]:
    """Return a condition's classes, of which the first two are contrasted, and warnings."""
    people: dict[str, Counter[str]] = defaultdict(Counter)
    for source in sources:
        people[source.item.subject] += source.outline.counts
    total = sum(people.values(), Counter[str]())
    if options.classes and response.takes_classes:
        asked = list(dict.fromkeys(map(fold_class, options.classes)))
        if lacking := [name for name in asked if name not in total]:
            raise PsybciError(f"Its condition has no trials of the class {lacking[0]}.")
        return asked, []
    n_people = Counter(n for own in people.values() for n in own if own[n] >= response.min_trials)
    common = Counter({name: n for name, n in total.items() if 2 * n_people[name] >= len(people)})
    if not common:
        raise PsybciError(f"Most people have under {response.min_trials} trials of any one class.")
    classes, own = response.choose_classes(common), sources[0].contrast
    # A list of stimuli names its own contrast.
    if response.takes_classes and len(own) == 2 and set(own) <= set(classes):
        classes = [*own, *(name for name in classes if name not in own)]
    unused = sorted(set(total) - set(classes))
    if not unused:
        return classes, []
    return classes, [
        f"{sources[0].condition}: the events {', '.join(unused):.200} are not averaged. "
        f"The classes are {', '.join(classes):.200}. Others can be chosen with --classes."
    ]


def _choose_channels(
    sources: Sequence[RecordingSummary], asked: Sequence[str]
) -> tuple[tuple[str, ...], list[str]]:
    """Return the channels that everyone's EEG is brought to, and warnings."""
    spelling = {fold_channel(name): name for s in reversed(sources) for name in s.ch_names}
    if asked:
        return _spell_channels(asked, list(spelling.values()), "No recording has the channel"), []
    folded = [[fold_channel(name) for name in source.ch_names] for source in sources]
    names = _find_shared(sources, folded)
    if not names:
        # The caps have nothing in common, so the commonest one is taken.
        names = list(mode(map(tuple, folded)))
    rare = {name for own in folded if set(own) & set(names) for name in own} - set(names)
    chosen = tuple(spelling[name] for name in names)
    if not rare:
        return chosen, []
    return chosen, [
        "In some group, condition or visit most people lack these channels, which are left "
        f"out for everyone: {', '.join(sorted(spelling[name] for name in rare)):.300}."
    ]


def _spell_channels(wanted: Sequence[str], present: Sequence[str], lack: str) -> tuple[str, ...]:
    places = locate_channels([tidy_names([name])[0] for name in wanted], present)
    if -1 in places:
        name = wanted[places.index(-1)]
        raise PsybciError(f"{lack} {name!r}. {choices(name, list(present)[:64])}")
    return tuple(dict.fromkeys(present[place] for place in places))


def _fit_to_cap(recipe: Recipe, ch_names: tuple[str, ...], given: Mapping[str, Any]) -> Recipe:
    """Return the recipe with the study's channels, and with its sites and reference among them."""
    lack = "The channels that most people have in every group, condition and visit lack the"
    sites = recipe.sites
    if "sites" not in given:
        places = locate_channels(sites, ch_names)
        sites = tuple(ch_names[n] for n in places if n >= 0) or ch_names[:MIN_SITES]
    words = [name.casefold() for name in recipe.reference]
    if words in ([AVERAGE], [RECORDED]):
        reference: tuple[str, ...] = (AVERAGE,) if words == [AVERAGE] else ()
    else:
        reference = _spell_channels(recipe.reference, ch_names, f"{lack} reference")
    sites = _spell_channels(sites, ch_names, f"{lack} site")
    return replace(recipe, ch_names=ch_names, sites=sites, reference=reference)


def _fit_to_rates(recipe: Recipe, sources: Sequence[RecordingSummary]) -> Recipe:
    """Return the recipe at the commonest rate, with a filter that the slowest one allows."""
    rates = [source.sfreq for source in sources]
    (low, high), top = recipe.filter_hz, round(USABLE_SHARE * min(rates), 1)
    if low >= top:
        raise PsybciError(f"A filter from {low:g} Hz is too high for EEG at {min(rates):g} Hz.")
    sfreq = mode(rates)
    # Everyone's averages stay in memory, and a higher rate adds nothing to them.
    while sfreq > MAX_HZ and 0 < high < USABLE_SHARE * sfreq / 2:
        sfreq /= 2
    return replace(recipe, sfreq=sfreq, filter_hz=(low, min(high, top)))
