"""What every trained model has: its fields, its diagnostics, and a lab model's results."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, field_validator, model_validator

from psybci.calibration.stored import Estimator
from psybci.calibration.trials import MARKED, Trials, check_rate
from psybci.core.channels import are_banks, find_channels, locate_channels
from psybci.core.events import Marker
from psybci.core.recording import Floats, Provenance, Recording, complete_origins
from psybci.decoding.artefacts import clean_epochs
from psybci.decoding.epochs import Epoching
from psybci.decoding.statistics import ALPHA
from psybci.framework.task import ModelInfo

# A newcomer falls outside the range of n people up to 2 times in n + 1: from here, 1 time in 10.
MANY_PEOPLE = 19
MAX_RATE_HZ = 1500
MIN_RATE_HZ = 100
USABLE_ACCURACY = 0.7
MANY = 0.25
Grade = Literal["works", "untested", "weak", "failed"]
SELF_TAUGHT = (
    "This decoder has had no calibration, and learns from its own selections. The first ones take "
    "longer. Nothing is known of its accuracy but what a run's score shows."
)
LOCKED_IN = "The decoder had locked onto a wrong response. It has judged its selections anew."


class PersonResult(BaseModel):
    """The result of one person, by a model that was trained on other people. It names nobody.

    Attributes
    ----------
    n_tested : int
        Their trials, or for a speller their selections.
    n_correct : int or None
        How many of those were right, where `accuracy` is a plain share of them.
    accuracy, chance : float or None
        The share that was right, and that of guessing. None for evoked responses without a speller.
    auc : float or None
        That of their single trials, for evoked responses.
    correct_by_repetition : list of int
        For a speller, the selections that were right after 1, 2, ... repetitions.
    p_value : float
        That of their own trials against chance.
    """

    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    n_tested: int
    n_correct: int | None = None
    accuracy: float | None = None
    chance: float | None = None
    auc: float | None = None
    correct_by_repetition: list[int] = []
    p_value: float

    @property
    def rank(self) -> tuple[float, float]:
        """What people are sorted by, from the lowest result to the highest."""
        return self.accuracy or 0.0, self.auc or 0.0

    def format_accuracy(self) -> str:
        """Return the accuracy with the counts behind it, or nothing if there is none."""
        if self.accuracy is None:
            return ""
        if self.n_correct is None:
            return f"{self.accuracy:.0%} of {self.n_tested}"
        return f"{self.n_correct} of {self.n_tested} ({self.accuracy:.0%})"


def describe_range(people: Sequence[PersonResult]) -> str:
    """Return the lowest and the highest result in words, or nothing if there is none."""
    if scored := [person for person in people if person.accuracy is not None]:
        low = min(scored, key=lambda person: person.rank)
        high = max(scored, key=lambda person: person.rank)
        unit = "selections" if low.correct_by_repetition else "trials"
        return (
            f"from {low.format_accuracy()} to {high.format_accuracy()} {unit} right, "
            f"where chance is {low.chance:.0%}"
        )
    areas = [person.auc for person in people if person.auc is not None]
    if not areas:
        return ""
    return f"an AUC from {min(areas):.2f} to {max(areas):.2f}, where chance is 0.5"


def tabulate_people(people: Sequence[PersonResult]) -> list[str]:
    """Return the lines of a table with a row for each person, without its empty columns."""
    columns = {
        "Left out, lowest first": [str(number) for number in range(1, len(people) + 1)],
        "Right": [person.format_accuracy() for person in people],
        "AUC": ["" if person.auc is None else f"{person.auc:.2f}" for person in people],
        "Beats chance": ["yes" if person.p_value < ALPHA else "not shown" for person in people],
    }
    filled = [[title, *cells] for title, cells in columns.items() if any(cells)]
    padded = [[cell.rjust(max(map(len, column))) for cell in column] for column in filled]
    return ["  ".join(row) for row in zip(*padded, strict=True)]


class StartCheck(BaseModel, frozen=True):
    """How a starting model did on a new calibration, as it was, and the weight that it was given.

    `outcome` is for a person's own earlier model, whose last full calibration gave `expected`,
    and which `had_worked` then or not, and `was_weak` or not.
    """

    measure: str
    value: float | None
    expected: float | None
    weight: float
    outcome: Literal["", "fits", "top up", "calibrate again"] = ""
    had_worked: bool = True
    was_weak: bool = False

    @property
    def may_work(self) -> bool:
        """Whether today's trials leave it likely that the earlier model still works."""
        return self.outcome in ("fits", "top up")

    @property
    def holds_up(self) -> bool:
        """Whether the earlier model still fits, or does as well as before on too few trials."""
        as_well = self.had_worked and (self.value or 0.0) >= (self.expected or 1.0)
        return self.outcome == "fits" or (self.outcome == "top up" and as_well)

    def in_words(self) -> str:
        name = "AUC" if self.measure == "auc" else self.measure
        found = "" if self.value is None else f" ({name} {self.value:.2f})"
        if not self.outcome:
            if self.weight == 1:
                return f"It leans wholly on the lab model{found}: its own trials add nothing yet."
            return f"The lab model{found} has {self.weight:.0%} of the weight."
        if self.value is not None and self.expected is not None:
            found = f" ({name} {self.value:.2f} today, and {self.expected:.2f} then)"
        if self.outcome == "top up" and self.holds_up:
            return f"Today's trials are too few to confirm the earlier model{found}."
        if self.outcome == "calibrate again" and not self.had_worked:
            return f"The earlier model did not work, then or now{found}: calibrate again in full."
        return {
            "fits": f"The earlier model still fits{found}.",
            "top up": f"The earlier model has slipped{found}, and has been topped up.",
            "calibrate again": f"The earlier model no longer fits{found}: calibrate again in full.",
        }[self.outcome]


class Diagnostics(BaseModel, ABC):
    """The results of a model's cross-validation. A family subclasses it, and adds its figures.

    Attributes
    ----------
    above_chance : bool or None
        None for a model that was not cross-validated.
    p_value : float or None
        That of the test against chance.
    untestable : str
        Why nothing can be claimed, if that is so.
    held_out : bool
        Whether the tested trials were independent of the training. If not, the fields that
        `accuracies` lists are biased, and nobody is shown them.
    n_folds, n_independent, n_trials, n_artefacts, n_unusable : int
        Counts of the folds and the trials. For a lab model, `n_independent` counts people.
    bad_channels : dict of str to str
        The channels that were left out, each with its fault.
    simulated : bool
        Whether any of the EEG was simulated.
    n_people : int
        For a lab model, how many people it is of. Its folds then hold out whole people.
    by_person : list of PersonResult
        For a lab model, what each person got when left out, from the lowest result to the highest.
    start : StartCheck or None
        How the model that it started from did on this calibration, and its weight.
    """

    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    accuracies: ClassVar[tuple[str, ...]] = ("accuracy",)

    above_chance: bool | None = None
    p_value: float | None = None
    untestable: str = ""
    held_out: bool = True
    n_folds: int = 0
    n_independent: int = 0
    n_trials: int = 0
    n_artefacts: int = 0
    n_unusable: int = 0
    bad_channels: dict[str, str] = {}
    simulated: bool
    n_people: int = 0
    by_person: list[PersonResult] = []
    start: StartCheck | None = None

    @model_validator(mode="before")
    @classmethod
    def _counts_people(cls, values: Any) -> Any:
        """Count people as independent, where a stored lab model has counted its trials."""
        if isinstance(values, dict) and values.get("n_people") and not values.get("by_person"):
            return values | {"n_independent": values["n_people"]}
        return values

    @field_validator("by_person")
    @classmethod
    def _sorts_people(cls, people: list[PersonResult]) -> list[PersonResult]:
        """Sort people by result: in the order of their ids, the results would tell who got what."""
        return sorted(people, key=lambda person: (person.rank, person.p_value))

    @property
    def has_worked(self) -> bool:
        """Whether the calibration beat chance, or the model that it tops up held up that day."""
        return self.above_chance is not False or bool(self.start and self.start.holds_up)

    @property
    def is_weak(self) -> bool:
        """Whether its accuracy is too low to be of use. A family overrides it with its own bar."""
        return False

    @property
    def grade(self) -> Grade:
        """The judgement that the verdict's words, its colour and the advice to go on all follow."""
        if not self.has_worked:
            return "failed"
        if self.start and self.start.outcome == "calibrate again":
            return "weak"
        if self.above_chance is None:
            return "untested"
        if not self.above_chance:
            # A short check is judged by the model that it tops up.
            return "weak" if self.start and self.start.was_weak else "works"
        # A lab model is only a start.
        return "weak" if self.is_weak and not self.n_people else "works"

    @property
    def would_time_out(self) -> bool:
        """Whether stopping on evidence would select nothing in most trials."""
        return False

    @property
    def is_good(self) -> bool:
        return self.grade == "works"

    @property
    def needs_more(self) -> bool:
        """Whether the advice is to collect more data, and not to go on."""
        return self.grade in ("weak", "failed")

    def verdict(self) -> str:
        if self.n_people:
            return f"A lab model of {self.n_people} people. {self._lab_verdict()}"
        if self.start and self.start.outcome == "calibrate again" and self.above_chance:
            return f"{self.start.in_words()} Today's trials beat chance, but are few."
        if self.start and self.start.may_work and not self.above_chance:
            told = f"{self.start.in_words()} Today's trials alone are not shown to beat chance."
            if self.grade == "weak":
                told += " The earlier model was weak: collect more."
            return told
        if self.start:
            return f"{self._own_verdict()} {self.start.in_words()}"
        return self._own_verdict()

    def _lab_verdict(self) -> str:
        """Tell what the people got, and promise nothing: people differ far more than trials do."""
        if self.untestable:
            return self._own_verdict()
        if not (found := describe_range(self.by_person)):
            told = "It holds no result for each person, so pool again to see how they differ."
        else:
            n_above = sum(person.p_value < ALPHA for person in self.by_person)
            told = (
                f"Each was left out in turn, and they got {found}. It is shown to beat chance for "
                f"{n_above} of the {len(self.by_person)}."
            )
        if not self.above_chance:
            return f"{told} Over all of them, it is not shown to beat chance. Do not rely on it."
        if not found:
            return f"{told} It beat chance over all of them, but a newcomer may do far worse."
        if len(self.by_person) < MANY_PEOPLE:
            return f"{told} With so few people, a newcomer may well fall outside that range."
        return f"{told} A newcomer may still fall outside that range."

    def _own_verdict(self) -> str:
        if not self.untestable:
            return self.tested_verdict()
        return (
            f"Nothing can be claimed, because {self.untestable}. This model is not shown to beat "
            "chance, so do not rely on it. Record more trials or blocks, with the classes in a "
            "random order."
        )

    def what_to_check(self, task: str) -> str:
        """Return the advice after a failure.

        Electrodes are blamed only if the signal shows cause.
        """
        faulty = [name for name, fault in self.bad_channels.items() if fault != MARKED]
        if faulty:
            return f"Check the electrodes ({', '.join(faulty[:8])}), and that {task}."
        if self.n_artefacts > MANY * self.n_trials:
            return f"Many trials have blinks or movement: ask for stillness, and check that {task}."
        if self.n_unusable > MANY * self.n_trials:
            return f"Many trials lack samples: check the amplifier's link, and that {task}."
        return f"The signal shows no fault. Check that {task}, and that the markers are on time."

    def word_verdict(self, found: str, task: str, remedy: str = "") -> str:
        # The usual verdict on what was `found`. `remedy` is more advice for a weak model.
        if not self.above_chance:
            advice = self.what_to_check(task)
            return f"This model is not shown to beat chance ({found}). Do not rely on it. {advice}"
        if self.grade == "weak":
            return f"The model is weak ({found}): collect more data{remedy}."
        return f"The model works ({found})."

    def to_json(self) -> dict[str, Any]:
        unused = {key for key in ("n_people", "by_person", "start") if not getattr(self, key)}
        found = self.model_dump(mode="json", exclude=unused)
        return found if self.held_out else found | dict.fromkeys(self.accuracies)

    @abstractmethod
    def tested_verdict(self) -> str: ...

    @abstractmethod
    def rows(self) -> dict[str, str]:
        """Return its own figures in words, by label."""

    def table(self) -> list[str]:
        """Return the lines of a table, such as one of accuracy against time."""
        return []


class Model(BaseModel, ABC):
    """A trained model. A family subclasses it, and its fields are its file.

    Attributes
    ----------
    decoder : str
        The decoder's name.
    classes : tuple of str
        The trial types that it tells apart.
    ch_names : tuple of str
        Its channels, in the order of an epoch's rows.
    sfreq : float
        The sampling rate that it takes, in Hz.
    epoching : Epoching
        How its epochs are filtered and cut.
    trained_on : tuple of str
        The fingerprints of the recordings that it learnt from.
    origins : tuple of Provenance
        Where those came from, and whose they are. That includes any model that it started from.
    settings : dict
        The `decoder` section that it was trained with.
    diagnostics : Diagnostics
        Its cross-validation.
    artifact_handler : estimator or None
        What cleans epochs before they are scored.
    estimator : estimator
        The fitted decoder.
    base : Model or None
        If it started from the person's own earlier model: what the next day starts from.
    """

    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    decoder: str
    classes: tuple[str, ...]
    ch_names: tuple[str, ...] = Field(min_length=1, max_length=512)
    sfreq: float = Field(gt=0, le=50_000)
    epoching: Epoching
    trained_on: tuple[str, ...]
    origins: tuple[Provenance, ...] = ()
    settings: dict[str, Any] = {}
    diagnostics: Diagnostics
    artifact_handler: Estimator | None
    estimator: Estimator
    base: Any = Field(default=None, exclude=True, repr=False)

    @model_validator(mode="after")
    def _is_bounded(self) -> Self:
        if not 1 <= self.epoching.rate <= MAX_RATE_HZ or len(self.epoching.notches) > 8:
            raise ValueError(
                f"decoder.rate must be from 1 to {MAX_RATE_HZ} Hz, with 8 notches at most"
            )
        self.epoching.check(self.sfreq)
        return self

    def picks(self, ch_names: Sequence[str], sfreq: float, where: str) -> list[int]:
        """Return where its channels are in some data, or -1. Refuse data that it cannot decode."""
        if sfreq < self.sfreq and sfreq < min(MIN_RATE_HZ, 2 * self.epoching.band[1]):
            check_rate(sfreq, self.sfreq, where, "the model")
        places = locate_channels(self.ch_names, ch_names)
        if 2 * places.count(-1) > len(places) or are_banks(ch_names):
            return find_channels(self.ch_names, ch_names, where)
        return places

    def span(self) -> tuple[float, float]:
        """Return the seconds after each onset that it was trained on."""
        return self.epoching.window

    def estimator_in_words(self) -> str:
        describe = getattr(self.estimator, "description", None)
        return f" The estimator was {describe()}." if callable(describe) else ""

    def playback_markers(self, recording: Recording) -> list[Marker]:
        """Return the markers that would make its online decoder select in a foreign file."""
        return []

    def clean(self, epochs: Floats) -> Floats:
        return clean_epochs(epochs, self.artifact_handler)

    def has_seen(self, recording: Recording) -> bool:
        return recording.is_among(self.list_origins())

    def list_origins(self) -> list[Provenance]:
        """Return an origin for every recording whose EEG it holds."""
        return complete_origins(self.origins, self.trained_on)

    @abstractmethod
    def score(self, epochs: Floats) -> Floats:
        """Return one row for each (n_channels, n_times) epoch, or NaN if the epoch is unusable."""

    def table(self) -> list[str]:
        """Return the lines that end its summary."""
        found = self.diagnostics
        lines = found.table() if found.held_out else []
        return [*tabulate_people(found.by_person), "", *lines] if found.by_person else lines

    def model_info(self) -> ModelInfo:
        """Return what a paradigm needs to know of this model."""
        return ModelInfo(self.classes)

    def event_types(self) -> tuple[str, ...]:
        """Return the trial types that `assess` wants, starting with `classes`."""
        return self.classes

    def as_events(self, recording: Recording) -> Recording:
        """Return the recording with a marker wherever `assess` wants an epoch."""
        return recording

    @abstractmethod
    def assess(self, trials: Trials, error_rate: float) -> dict[str, Any]:
        """Return its family's part of what `evaluate` reports. `error_rate` is for spellers."""
