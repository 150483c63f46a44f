"""The interface through which a family measures and draws its response in a group of people."""

import math
from abc import ABC, abstractmethod
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, NamedTuple

import mne
import numpy as np

from psybci.calibration.settings import DecoderSettings, is_framing
from psybci.core.charts import draw_scalp_maps, has_map
from psybci.core.events import STIMULI, Marker, is_bad
from psybci.core.journal_figures import PAGE, Figures, count_people
from psybci.core.plugins import Registry
from psybci.core.recording import Floats, Recording
from psybci.errors import PsybciError

MAX_CLASSES = 6
MAPS_ACROSS = 6
Span = tuple[float, float]
Rows = list[dict[str, Any]]


@dataclass(frozen=True)
class Recipe:
    """How everyone's EEG is cleaned and measured. One holds for the whole study.

    Attributes
    ----------
    filter_hz : (float, float)
        The pass band. An edge of 0 is not filtered.
    epoch : (float, float)
        The span that is shown, in seconds from the event.
    reject_uv : float
        The largest peak-to-peak amplitude of a clean trial.
    sites : tuple of str
        The channels that are measured.
    windows : mapping of str to (float, float)
        What is measured, by name: spans of time, or for a spectrum bands in Hz.
    baseline : tuple of float
        A span of time, or nothing.
    reference : tuple of str
        Channels, or `("average",)`, or nothing to keep that of the recording.
    min_trial_s : float
        A shorter trial is left out.
    classes : mapping of str to list of str
        Those of each condition. The first two are contrasted first.
    ch_names : tuple of str
        The channels that everyone's EEG is brought to.
    sfreq : float
        The rate that it is brought to.
    """

    filter_hz: Span
    epoch: Span
    reject_uv: float
    sites: tuple[str, ...]
    windows: Mapping[str, Span] = field(default_factory=dict)
    baseline: tuple[float, ...] = ()
    reference: tuple[str, ...] = ()
    min_trial_s: float = 0.0
    classes: Mapping[str, list[str]] = field(default_factory=dict)
    ch_names: tuple[str, ...] = ()
    sfreq: float = 0.0

    def name_sites(self) -> str:
        return "all good channels" if self.sites == self.ch_names else ", ".join(self.sites)


class Outline(NamedTuple):
    """What one recording holds, from which the study's recipe is made.

    `cell` is its group, condition and visit.
    """

    cell: tuple[str, str, str]
    settings: DecoderSettings
    counts: Counter[str]
    durations: list[float]
    frequencies: set[float]


class Averages(NamedTuple):
    """One person's responses in one condition at one visit.

    Attributes
    ----------
    by_class : dict of str to mne.Evoked or mne.time_frequency.Spectrum
        What is measured.
    extra : dict
        Whatever else the family keeps of each class.
    bads : frozenset of str
        The channels that were bad, and could not be interpolated.
    """

    by_class: dict[str, Any]
    extra: dict[str, Any]
    subject: str = ""
    visit: int = 0
    bads: frozenset[str] = frozenset()


class Difference(NamedTuple):
    """A person's wave for a cluster test, and the electrodes that each of its rows stands for."""

    evoked: Any
    electrodes: list[list[str]]


@dataclass
class Cell:
    group: str
    condition: str
    classes: list[str]
    visit_names: Mapping[int, str]
    visits: list[Averages] = field(default_factory=list)
    clusters: Rows = field(default_factory=list)

    @property
    def name(self) -> str:
        return name_cell(self.group, self.condition)

    def pool_visits(self, whole_cap: bool = False) -> dict[str, dict[str, Any]]:
        """Return each person's mean over their visits, by class.

        With `whole_cap`, only visits at which every channel is good or interpolated count.
        """
        people: dict[str, dict[str, list[Any]]] = defaultdict(lambda: defaultdict(list))
        for visit in self.visits:
            if not (whole_cap and visit.bads):
                for name, average in visit.by_class.items():
                    people[visit.subject][name].append(average)
        return {
            subject: {name: average_equally(own) for name, own in person.items()}
            for subject, person in people.items()
        }

    def list_by_class(self, whole_cap: bool = False) -> dict[str, list[Any]]:
        """Return the mean over visits of everyone who has each class."""
        found = defaultdict(list)
        for person in self.pool_visits(whole_cap).values():
            for name, average in person.items():
                found[name].append(average)
        return dict(found)


def name_cell(group: str, condition: str) -> str:
    return f"{group}: {condition}" if group else condition


def average_equally(averages: Sequence[Any]) -> Any:
    return averages[0] if len(averages) == 1 else mne.grand_average(list(averages))


class Response(ABC):
    """What a family gives to a group analysis: its trials, averages, measures and figures.

    Attributes
    ----------
    title : str
        What the methods call it.
    unit : str
        That of its measures.
    events : tuple of str
        The markers that it is locked to, unless the user names classes.
    min_trials : int
        The clean trials that a person needs of a class.
    min_share_of_classes : float
        The share of the classes of which they need so many.
    needs_every_site : bool
        Whether a recording is left out if a site is bad, and cannot be interpolated.
    takes_classes : bool
        Whether `--classes` chooses among its trials.
    adjustable : tuple of str
        The fields of its recipe that a lab's analysis can set.
    margin_s : float
        How much further than the epoch its trials are cut, at each end.
    script : str
        For the lab's MNE script: the body of a function that takes a visit's `epochs`, and
        returns `x` and the values by class. See `paper/script.py`. Empty if there is none.
    script_events : str
        Lines of that script that move the `events` of a `raw`, as `find_trials` does.
    axis_labels : (str, str)
        Those of its main figure.
    """

    title: ClassVar[str]
    unit: ClassVar[str]
    events: ClassVar[tuple[str, ...]] = (*STIMULI, "event")
    min_trials: ClassVar[int] = 5
    min_share_of_classes: ClassVar[float] = 1.0
    needs_every_site: ClassVar[bool] = True
    takes_classes: ClassVar[bool] = True
    adjustable: ClassVar[tuple[str, ...]] = ("filter_hz", "reject_uv", "reference", "sites")
    margin_s: ClassVar[float] = 0.0
    script: ClassVar[str] = ""
    script_events: ClassVar[str] = ""
    axis_labels: ClassVar[tuple[str, str]]

    def find_trials(
        self, recording: Recording, settings: DecoderSettings, asked: Sequence[str]
    ) -> list[Marker]:
        """Return the events that could be averaged, with their classes in lower case."""
        trials = []
        for marker in recording.markers:
            name = fold_class(str(marker.data.get("trial_type", "")))
            is_cut_short = marker.name == "trial" and "unfinished" in marker.data
            is_stimulus = marker.name in self.events
            if name and (asked or is_stimulus) and not is_bad(marker) and not is_cut_short:
                trials.append(replace(marker, data={**marker.data, "trial_type": name}))
        return trials

    def choose_classes(self, counts: Counter[str]) -> list[str]:
        """Return the classes of a condition with so many trials, if the user has named none."""
        classes = sorted(name for name in counts if not is_framing(name))
        if len(classes) > MAX_CLASSES:
            raise PsybciError(
                f"It has {len(classes)} classes. Choose up to {MAX_CLASSES} with --classes."
            )
        return classes

    def share_classes(self, classes: dict[str, list[str]]) -> dict[str, list[str]]:
        """Return each condition's classes, so that a measure of one name means the same in all."""
        return classes

    @abstractmethod
    def suggest_recipe(
        self, outlines: Sequence[Outline], classes: Sequence[Sequence[str]], ch_names: Sequence[str]
    ) -> Recipe:
        """Return the usual recipe. `classes` has those of each condition."""

    def adjust_recipe(self, recipe: Recipe, given: Mapping[str, Any]) -> Recipe:
        return replace(recipe, **{key: given[key] for key in self.adjustable if key in given})

    def choose_baseline(self, recipe: Recipe) -> tuple[float, ...] | None:
        """Return the span whose mean is taken off each epoch."""
        return None

    @abstractmethod
    def average(self, epochs: Any, recipe: Recipe) -> dict[str, Any]:
        """Average one recording's clean epochs. Their `metadata.event` has the events' data."""

    @abstractmethod
    def combine(self, recordings: Mapping[str, Sequence[Any]], recipe: Recipe) -> Averages:
        """Join what `average` gave for a visit's recordings, under each of its names."""

    @abstractmethod
    def measure(self, averages: Averages, recipe: Recipe) -> Rows:
        """Return a row for each `window`, `class` and `site`, with its `unit` and `mean`."""

    @abstractmethod
    def summarise(self, table: Any, recipe: Recipe) -> dict[str, float]:
        """Return the values that are tested, by name, from a DataFrame of a visit's rows."""

    def subtract_classes(
        self, by_class: Mapping[str, Any], recipe: Recipe
    ) -> dict[str, Difference]:
        """Return a person's waves that have cluster tests, by name."""
        return {}

    @abstractmethod
    def list_points(self, average: Any, site: str) -> Iterator[tuple[dict[str, float], float]]:
        """Yield the time or the frequency of each point of an average, and its value in `unit`."""

    def tabulate(self, cell: Cell, recipe: Recipe) -> Rows:
        """Return the grand averages at the sites."""
        rows = []
        for name, people in cell.list_by_class().items():
            grand_average = average_equally(people)
            for site in recipe.sites:
                for at, mean in self.list_points(grand_average, site):
                    rows.append({"class": name, "site": site, **at, "n": len(people), "mean": mean})
        return rows

    @abstractmethod
    def draw(self, cell: Cell, recipe: Recipe, figures: Figures) -> None:
        """Add the figures of one group in one condition."""

    def draw_maps(
        self, cell: Cell, recipe: Recipe, maps: Mapping[str, Floats], what: str, figures: Figures
    ) -> None:
        """Add topographies by their titles, if the cap has enough electrodes for them."""
        if not maps or not has_map(recipe.ch_names):
            return
        values, n_columns = np.array(list(maps.values())), min(len(maps), MAPS_ACROSS)
        figure = draw_scalp_maps(values, list(maps), recipe.ch_names, self.unit, n_columns)
        width = PAGE if len(maps) > 3 else PAGE / 2
        figure.set_size_inches(width, 1.3 * math.ceil(len(maps) / MAPS_ACROSS) + 0.3)
        n = len({visit.subject for visit in cell.visits if not visit.bads})
        caption = f"{what}, over {count_people(n)}. The nose is up, and dots are electrodes."
        figures.add(figure, f"{cell.name}: topographies", caption, n)

    def draw_comparison(self, cells: Sequence[Cell], recipe: Recipe, figures: Figures) -> None:
        """Add any figures that set the groups and conditions side by side."""
        return

    @abstractmethod
    def describe(self, recipe: Recipe) -> str:
        """Return the methods of its averages and measures."""


def fold_class(name: str) -> str:
    """Return a class's name as it is compared: in lower case, with single spaces."""
    return " ".join(name.casefold().split())


def list_epochs_by_class(epochs: Any) -> dict[str, Any]:
    """Return the epochs of each class that has any. MNE would read a slash in a name as a tag."""
    rows = {name: epochs.events[:, 2] == code for name, code in epochs.event_id.items()}
    return {name: epochs[own] for name, own in rows.items() if own.any()}


GROUP_RESPONSES: Registry[type[Response]] = Registry("family", "GROUP_RESPONSES")


def make_response(family: str) -> Response | None:
    """Return what measures and draws a family's EEG, if it has that."""
    return GROUP_RESPONSES[family]() if family in GROUP_RESPONSES else None
