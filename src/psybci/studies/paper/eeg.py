"""The EEG of a study, read one person at a time: averages, measures, and what was left out."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import pandas as pd

from psybci.calibration.registry import find_family
from psybci.calibration.responses.base import Cell, fold_class
from psybci.core.progress import Progress
from psybci.decoding.statistics import wolpaw_bits
from psybci.errors import PsybciError, quietly
from psybci.storage.items import Item
from psybci.studies.paper.cleaning import LOSSES, clean_recording
from psybci.studies.paper.cohort import Cohort
from psybci.studies.paper.measures import Measure
from psybci.studies.paper.recipes import (
    EegAnalysis,
    EegOptions,
    Inventory,
    RecordingSummary,
    open_recording,
)
from psybci.studies.paper.visits import Visits
from psybci.studies.statistics import Rows


class AverageKey(NamedTuple):
    """Whose response an average is, and where in the study."""

    subject: str
    group: str
    condition: str
    visit: int


@dataclass
class Eeg:
    """The results of one family's analysis.

    Attributes
    ----------
    cells : list of Cell
        Everyone's averages, by condition and group.
    eeg_measures, trials_kept, bad_channels : list of dict
        The rows of the tables with those names.
    used : dict of AverageKey to dict
        For each average, its recordings with their bad channels.
    left_out : dict of Item to str
        The recordings that are in no average, with the reason.
    """

    analysis: EegAnalysis
    cells: list[Cell] = field(default_factory=list)
    measures: list[Measure] = field(default_factory=list)
    eeg_measures: Rows = field(default_factory=list)
    trials_kept: Rows = field(default_factory=list)
    bad_channels: Rows = field(default_factory=list)
    used: dict[AverageKey, dict[Item, list[str]]] = field(default_factory=dict)
    left_out: dict[Item, str] = field(default_factory=dict)


def average_eeg(
    analysis: EegAnalysis, cohort: Cohort, visits: Visits, options: EegOptions, progress: Progress
) -> Eeg:
    """Average and measure everyone's EEG. Only one recording is in memory at a time."""
    eeg, places = Eeg(analysis), _group_by_place(analysis.sources, visits)
    response, recipe = analysis.response, analysis.recipe
    cells: dict[tuple[str, str], Cell] = {}
    values: dict[str, Rows] = defaultdict(list)
    for number, (place, sources) in enumerate(places.items()):
        progress("Averaging", number, len(places))
        by_class, bads = _average_visit(place, sources, eeg, options)
        if not by_class:
            continue
        averages = response.combine(by_class, recipe)
        averages = averages._replace(subject=place.subject, visit=place.visit, bads=bads)
        cell = Cell(place.group, place.condition, recipe.classes[place.condition], visits.names)
        cells.setdefault((place.condition, place.group), cell).visits.append(averages)
        if rows := response.measure(averages, recipe):
            about = place._asdict() | {"session": sources[0].item.visit}
            eeg.eeg_measures += [about | row for row in rows]
            for name, value in response.summarise(pd.DataFrame(rows), recipe).items():
                values[name].append(about | {"value": value})
    progress("Averaging", len(places), len(places))
    conditions = cohort.sort_conditions(condition for condition, _ in cells)
    groups = sorted({group for _, group in cells})
    eeg.cells = [cells[c, g] for c in conditions for g in groups if (c, g) in cells]
    eeg.measures = [Measure.from_rows(name, rows, is_eeg=True) for name, rows in values.items()]
    return eeg


def _group_by_place(
    sources: Sequence[RecordingSummary], visits: Visits
) -> dict[AverageKey, list[RecordingSummary]]:
    places = defaultdict(list)
    for source in sources:
        item = source.item
        place = AverageKey(item.subject, item.group, source.condition, visits.numbers[item])
        places[place].append(source)
    return dict(sorted(places.items()))


def _average_visit(
    place: AverageKey, sources: Sequence[RecordingSummary], eeg: Eeg, options: EegOptions
) -> tuple[Mapping[str, list[Any]], frozenset[str]]:
    """Return the averages of each recording by name, if there are enough, and the bad channels."""
    response, recipe = eeg.analysis.response, eeg.analysis.recipe
    classes = recipe.classes[place.condition]
    asked = [fold_class(name) for name in options.classes]
    averages: dict[str, list[Any]] = defaultdict(list)
    fates, used, bads = Counter[tuple[str, str]](), {}, set[str]()
    for source in sources:
        recording = open_recording(source.item, options)
        try:
            trials = response.find_trials(recording, source.outline.settings, asked)
            against = eeg.analysis.find_reference_channels(source)
            cleaned = clean_recording(recording, trials, classes, response, recipe, against)
            own = response.average(cleaned.epochs, recipe) if cleaned.epochs else {}
        except PsybciError as error:
            eeg.left_out[source.item] = str(error)
            continue
        fates.update(cleaned.fates)
        for name, average in own.items():
            averages[name].append(average)
        if own:
            used[source.item] = [*cleaned.interpolated, *cleaned.bads]
            bads.update(cleaned.bads)
            about = place._asdict() | {"run": source.item.path.name}
            eeg.bad_channels += [
                about | {"site": name, "interpolated": name not in cleaned.bads}
                for name in used[source.item]
            ]

    few = [name for name in classes if fates[name, "n_kept"] < response.min_trials]
    is_enough = bool(averages) and 1 - len(few) / len(classes) >= response.min_share_of_classes
    for name in classes if fates else ():
        counts = {key: fates[name, key] for key in ("n_kept", *LOSSES)}
        about = place._asdict() | {"session": sources[0].item.visit, "class": name}
        about |= {"n_trials": sum(counts.values()), **counts, "analysed": is_enough}
        eeg.trials_kept.append(about)
    if not is_enough:
        amount = f"Under {response.min_trials}" if response.min_trials > 1 else "No"
        reason = f"{amount} clean trials of {', '.join(few or classes):.60}."
        eeg.left_out |= {s.item: reason for s in sources if s.item not in eeg.left_out}
        return {}, frozenset()
    eeg.used[place] = used
    # The order of the classes decides which is subtracted from which.
    names = sorted(averages, key=lambda name: classes.index(name) if name in classes else 0)
    return {name: averages[name] for name in names}, frozenset(bads)


def trace_accuracies(
    inventory: Inventory, visits: Visits, options: EegOptions, progress: Progress
) -> tuple[Rows, dict[Item, str]]:
    """Return accuracy against the length of a selection, and the calibrations that gave none.

    It is cross-validated on the calibration of the first visit.
    """
    first = [
        source
        for source in inventory.sources
        if source.phase != "online"
        and source.outline.counts
        and visits.numbers[source.item] == min(visits.names)
        and source.item not in inventory.left_out
    ]
    places, rows, left_out = _group_by_place(first, visits), [], dict[Item, str]()
    for number, (place, sources) in enumerate(places.items()):
        progress("Cross-validating", number, len(places))
        settings = sources[0].outline.settings
        if options.channels:
            settings = settings.model_copy(update={"channels": tuple(options.channels)})
        recordings = (open_recording(source.item, options) for source in sources)
        try:
            with quietly():
                points = find_family(settings).trace_accuracy(recordings, settings)
        except PsybciError as error:
            left_out |= {source.item: str(error) for source in sources}
            continue
        for point in points:
            bits = wolpaw_bits(point.n_choices, point.accuracy)
            rows.append(
                {
                    **place._asdict(),
                    "decoder": point.decoder,
                    "repetitions": point.repetitions,
                    "seconds": round(point.seconds, 2),
                    "accuracy": point.accuracy,
                    "chance": 1 / point.n_choices,
                    "itr_bits_per_min_no_pauses": 60 * bits / point.seconds,
                }
            )
    progress("Cross-validating", len(places), len(places))
    return rows, left_out
