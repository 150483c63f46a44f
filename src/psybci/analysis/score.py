"""The scores that every task has: so many selections, so many right, in so much time."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Self

from pydantic import BaseModel, ConfigDict, SerializeAsAny
from scipy.special import betaincinv

from psybci.analysis.answers import Answers
from psybci.analysis.chance import Chance, Pairs
from psybci.core.events import STIMULI
from psybci.core.wording import format_count
from psybci.decoding import statistics as rates
from psybci.decoding.statistics import ALPHA, describe_p
from psybci.storage.run import Run

NOTHING = "(none)"
NOT_SHOWN = "This run is not shown to beat chance, so its ITR may carry nothing."
BIASED = "Chance is over the 1/N that Wolpaw's formula assumes, so the ITR is biased upward."
UNMEASURED = (
    "Chance cannot be measured: one key was wanted throughout, so a response to it cannot be told "
    "from a decoder that prefers it. Use at least two keys."
)
UNEVEN = 1.25


@dataclass(frozen=True)
class Spans:
    """The time that some selections took. `Spans.of(runs)` measures it.

    Parameters
    ----------
    whole : float
        In seconds, with the pauses between selections.
    active : float
        In seconds, without them.
    """

    whole: float
    active: float

    @classmethod
    def of(cls, runs: Sequence[Run]) -> Self:
        whole = active = 0.0
        for run in runs:
            if run.named("feedback"):
                last = run.named("feedback", "undo")[-1]
                whole += last.time + last.data.get("frames", 0) / run.manifest.rig.refresh_hz
                whole -= run.named("fixation", "cue", *STIMULI)[0].time
                active += sum_seconds_to(run, "feedback")
        return cls(whole, active)

    def rate(self, key: str, amount: float | None) -> dict[str, float | None]:
        """Return `amount` a second under `key`, and the same without pauses."""
        spans = {key: self.whole, f"{key}_no_pauses": self.active}
        return {k: amount / s if s and amount is not None else None for k, s in spans.items()}


def sum_seconds_to(run: Run, result: str) -> float:
    """Add up the time from the first stimulus, over the trials that end in such a marker."""
    began = {marker.data["selection"]: marker.time for marker in reversed(run.named(*STIMULI))}
    return sum(m.time - began.get(m.data["selection"], m.time) for m in run.named(result))


class Score(BaseModel):
    """The scores that every task has. A task with more to say subclasses it, and adds fields.

    The manual's page on scores defines each field. One that was never set is left out of the JSON.

    Attributes
    ----------
    n_choices, n_selections, n_correct : int
        The counts that the rest comes from. `n_correct` is None where nobody knows the targets.
    accuracy, chance, p_value : float or None
        The share that was right, that with no response, and the test of one against the other.
    itr_bits_per_min : float or None
        Wolpaw's information transfer rate, pauses included.
    duration_s : float
        From the first cue to the last feedback.
    n_timeouts : int
        The trials that selected nothing. A task whose trials can time out sets it.
    timeouts_are_misses : bool, default False
        Whether those trials count among `n_selections`, as wrong ones.
    """

    model_config = ConfigDict(frozen=True, extra="forbid")

    timeouts_are_misses: ClassVar[bool] = False

    n_choices: int
    n_selections: int
    chance: float
    duration_s: float
    duration_s_no_pauses: float
    n_correct: int | None
    p_value: float | None
    kappa: float | None
    confusion: dict[str, dict[str, int]] | None
    accuracy: float | None
    accuracy_ci95: tuple[float, float] | None
    bits_per_selection: float | None
    itr_bits_per_min_ci95: tuple[float, float] | None
    itr_bits_per_min: float | None
    itr_bits_per_min_no_pauses: float | None
    practical_bits_per_min: float | None
    practical_bits_per_min_no_pauses: float | None
    itr_caveat: str = ""
    chance_measured: bool = False
    corrected_itr_bits_per_min: float | None = None
    corrected_itr_bits_per_min_no_pauses: float | None = None
    n_timeouts: int = 0
    answers: dict[str, Answers] = {}
    tally: dict[str, float] = {}
    simulated: bool = False
    complete: bool = True
    fit_for_timing: bool = False
    frames: int = 0
    dropped_frames: int = 0
    flagged_events: int = 0
    warnings: list[str] = []
    run: str = ""
    runs: list[SerializeAsAny["Score"]] = []

    @classmethod
    def of(cls, n_choices: int, pairs: Pairs, spans: Spans, chance: Chance | None = None) -> Self:
        """Score pairs of a target and a selection.

        Without a `chance` of the task's own, the selections are shuffled among the trials.
        """
        n = len(pairs)
        fields: dict[str, Any] = {
            "n_choices": n_choices,
            "n_selections": n,
            "chance_measured": False,
            "chance": chance.level if chance else 1 / n_choices,
            "duration_s": spans.whole,
            "duration_s_no_pauses": spans.active,
        }
        known = [(target, symbol) for target, symbol in pairs if target is not None]
        if not n or len(known) < n:
            # Nobody knows what a free speller meant, so nothing that rests on accuracy is given.
            # Trials that selected nothing, though, are known to have carried nothing.
            for key in ("itr_bits_per_min", "practical_bits_per_min"):
                fields |= spans.rate(key, None if n else 0.0)
            needed = (key for key, field in cls.model_fields.items() if field.is_required())
            return cls.model_validate(dict.fromkeys(needed) | fields)
        n_correct = sum(target == symbol for target, symbol in known)
        confusion: dict[str, dict[str, int]] = {}
        for (target, symbol), count in sorted(Counter(known).items()):
            confusion.setdefault(str(target), {})[str(symbol)] = count
        if not chance:
            # The choices that never came up have no names here.
            unseen = [f" {number}" for number in range(n_choices - len(dict(known)))]
            chance = Chance.of_shuffled(pairs, choices=unseen)
            chance = chance.at_least_guessing(n_choices, n, n_correct)
        fields |= {"chance": chance.level, "chance_measured": True}
        if chance.p_value >= ALPHA:
            fields["itr_caveat"] = NOT_SHOWN
        elif chance.level > UNEVEN / n_choices:
            fields["itr_caveat"] = BIASED
        return cls(
            n_correct=n_correct,
            p_value=chance.p_value,
            kappa=rates.kappa(*zip(*known, strict=True)),
            confusion=confusion,
            **fields,
            **compute_information(
                n_choices, n, n_correct / n, compute_binomial_interval(n_correct, n), spans
            ),
        )

    def changed(self, **fields: Any) -> Self:
        return type(self)(**{key: getattr(self, key) for key in self.model_fields_set} | fields)

    def with_corrected_itr(self, spans: Spans) -> Self:
        """Add Wolpaw's ITR for the number of choices that the measured chance stands for."""
        bits = None
        if self.accuracy is not None:
            bits = 60 * self.n_selections * rates.wolpaw_bits(1 / self.chance, self.accuracy)
        return self.changed(**spans.rate("corrected_itr_bits_per_min", bits)).with_caveat(
            "Chance is measured here, and is not 1/N as Wolpaw's formula assumes."
        )

    def with_caveat(self, caveat: str) -> Self:
        """Put a task's own caveat on the ITR in place of the general one."""
        if NOT_SHOWN in self.itr_caveat:
            caveat = f"{NOT_SHOWN} {caveat}"
        return self.changed(itr_caveat=caveat)

    def with_unmeasured_chance(self) -> Self:
        return self.changed(
            chance=1 / self.n_choices, chance_measured=False, p_value=None, itr_caveat=UNMEASURED
        )

    def to_json(self) -> dict[str, Any]:
        return self.model_dump(mode="json", exclude_unset=True)

    @property
    def beats_chance(self) -> bool:
        return self.p_value is not None and self.p_value < ALPHA

    def verdict(self) -> str:
        if self.accuracy is not None:
            lead = "Better than chance" if self.beats_chance else "Not shown to beat chance"
            unmeasured = f" {UNMEASURED}" if self.itr_caveat == UNMEASURED else ""
            return f"{lead}: {self.headline()}.{unmeasured}"
        if self.n_selections:
            return (
                f"The run made {self._describe_trials()}. What was wanted is not known, so there "
                "is no accuracy."
            )
        if self.n_timeouts:
            return f"Nothing was selected: {format_count(self.n_timeouts, 'trial')} timed out."
        return "Nothing was selected."

    def headline(self) -> str:
        return (
            f"{self.accuracy:.0%} right over {self._describe_trials()}, where chance is "
            f"{self.chance:.0%}, at {self.itr_bits_per_min:.1f} bit/min with pauses"
        )

    def _describe_trials(self) -> str:
        """Return the count of selections, with the timeouts that it would hide alone."""
        selections = format_count(self.n_selections, "selection")
        if not self.n_timeouts:
            return selections
        if self.timeouts_are_misses:
            return f"{self._count_trials()}, of which {self.n_timeouts} timed out"
        return f"{selections}, besides {format_count(self.n_timeouts, 'trial')} that timed out"

    def methods(self) -> str:
        timeouts = ""
        if self.n_timeouts:
            counted = "counted as wrong" if self.timeouts_are_misses else "counted only in the time"
            timeouts = f"Of {self._count_trials()}, {self.n_timeouts} timed out, and {counted}. "
        if not self.accuracy_ci95:
            return timeouts.strip()
        low, high = self.accuracy_ci95
        made = format_count(self.n_selections, "trial" if self.timeouts_are_misses else "selection")
        return (
            f"Online, {made} from {self.n_choices} choices took {self.duration_s:.0f} s, with an "
            f"accuracy of {self.accuracy:.1%} (95% Clopper-Pearson interval {low:.0%} to "
            f"{high:.0%}; chance {self.chance:.1%}). {timeouts}The information transfer rate "
            f"(Wolpaw's formula) was {self.itr_bits_per_min:.1f} bit/min with pauses and "
            f"{self.itr_bits_per_min_no_pauses:.1f} without. {self.itr_caveat}"
        )

    def _count_trials(self) -> str:
        others = 0 if self.timeouts_are_misses else self.n_timeouts
        return format_count(self.n_selections + others, "trial")

    @property
    def can_time_out(self) -> bool:
        """Whether its task counts timeouts, and it had any trials."""
        return "n_timeouts" in self.model_fields_set and bool(self.n_selections or self.n_timeouts)

    def summary_rows(self) -> dict[str, str]:
        """Return the rows for the terminal and the console: all but the further rates."""
        further = self.further_rows()
        return {label: text for label, text in self.rows().items() if further.get(label) != text}

    def leading_rows(self) -> dict[str, str]:
        """Return the figures that come first: accuracy, timeouts and the ITR."""
        rows = {}
        if self.accuracy_ci95:
            low, high = self.accuracy_ci95
            rows["Accuracy"] = (
                f"{self.accuracy:.1%} (95% interval {low:.0%} to "
                f"{high:.0%}; chance {self.chance:.1%})"
            )
        elif self.n_selections:
            rows["Accuracy"] = "unknown: only the participant knows what was wanted"
        if self.can_time_out:
            rows["Timeouts"] = f"{self.n_timeouts} of {self._count_trials()}"
            if self.n_timeouts and self.accuracy is not None:
                counted = "counted as wrong" if self.timeouts_are_misses else "not in the accuracy"
                rows["Timeouts"] += f", {counted}"
        rows |= self.row(
            "itr_bits_per_min", "ITR (Wolpaw)", "{itr_bits_per_min:.2f} bit/min with pauses"
        )
        if self.itr_caveat and self.itr_bits_per_min is not None:
            rows[""] = self.itr_caveat
        return rows

    def further_rows(self) -> dict[str, str]:
        """Return the rates that only the report shows, after all else."""
        key = "itr_bits_per_min_no_pauses"
        rows = self.row(key, "ITR without pauses", "{itr_bits_per_min_no_pauses:.2f} bit/min")
        rows |= self.rate_row("corrected_itr_bits_per_min", "ITR above chance", "bit/min")
        return rows | self.row("kappa", "Kappa", "{kappa:.2f}")

    def rows(self) -> dict[str, str]:
        """Return each figure in words, by its label."""
        rows = self.leading_rows()
        if self.n_selections:
            rows["Selections"] = (
                f"{self.n_selections}, from {self.n_choices} choices, in {self.duration_s:.1f} s"
            )
        if self.p_value is not None:
            rows["Against chance"] = describe_p(self.p_value)
        rows |= self.extra_rows()
        rows |= {name: f"{count:g}" for name, count in self.tally.items()}
        rows |= {f"Keys, {name}": own.describe() for name, own in self.answers.items()}
        if self.confusion is not None:
            rows["Errors"] = _describe_errors(self.confusion)
        rows["Frames"] = (
            f"{self.frames}, {self.dropped_frames} dropped, {self.flagged_events} events flagged"
        )
        if not self.fit_for_timing:
            rows["Frames"] += " (no vsync: unfit for timing claims)"
        for label, text in self.further_rows().items():
            rows.setdefault(label, text)
        return rows

    def extra_rows(self) -> dict[str, str]:
        """Return a subclass's own figures in words, by label."""
        return {}

    def remarks(self) -> dict[str, str]:
        """Return paragraphs for the report, by their titles."""
        return {}

    def row(self, key: str, label: str, template: str) -> dict[str, str]:
        """Return a row, unless the field `key` is None. The template can name any field."""
        return {} if getattr(self, key) is None else {label: template.format_map(vars(self))}

    def rate_row(self, key: str, label: str, unit: str) -> dict[str, str]:
        return self.row(
            key, label, f"{{{key}:.2f}} {unit} with pauses, {{{key}_no_pauses:.2f}} without"
        )


def compute_binomial_interval(n_correct: float, n: float) -> tuple[float, float]:
    """Return Clopper and Pearson's 95% interval of a share."""
    # scipy.stats has it, but takes 0.7 s longer to import.
    low = betaincinv(n_correct, n - n_correct + 1, 0.025) if n_correct else 0.0
    high = betaincinv(n_correct + 1, n - n_correct, 0.975) if n_correct < n else 1.0
    return float(low), float(high)


def compute_information(
    n_choices: int, n: int, accuracy: float, ends: tuple[float, float], spans: Spans
) -> dict[str, Any]:
    """Return the fields of a score that follow from its accuracy."""
    bits = rates.wolpaw_bits(n_choices, accuracy)
    return {
        "accuracy": accuracy,
        "accuracy_ci95": ends,
        "bits_per_selection": bits,
        "itr_bits_per_min_ci95": [
            60 * n * rates.wolpaw_bits(n_choices, end) / spans.whole for end in ends
        ],
        **spans.rate("itr_bits_per_min", 60 * n * bits),
        **spans.rate("practical_bits_per_min", 60 * n * rates.practical_bits(n_choices, accuracy)),
    }


def _describe_errors(confusion: Mapping[str, Mapping[str, int]]) -> str:
    errors = []
    for target, row in confusion.items():
        for symbol, count in row.items():
            if symbol != target:
                times = f" ({count} times)" if count > 1 else ""
                errors.append(f"{target} as {symbol}{times}")
    if len(errors) > 6:
        errors[6:] = ["..."]
    return ", ".join(errors) or "none"


def group_by_person(runs: Sequence[Run]) -> list[list[Run]]:
    """Group runs by participant, as each one's decoder has a bias of its own."""
    subjects = dict.fromkeys(run.manifest.subject for run in runs)
    return [[run for run in runs if run.manifest.subject == subject] for subject in subjects]


class EffectScore(Score):
    """The score of a task that has one measure of its own, the `effect`."""

    effect: float | None = None
    effect_name: str = ""

    @classmethod
    def found(
        cls,
        runs: Sequence[Run],
        name: str,
        effect: float | None,
        p_value: float | None,
        **fields: Any,
    ) -> Self:
        seconds = sum(run.markers[-1].time - run.markers[0].time for run in runs)
        nothing = cls.of(2, [], Spans(seconds, seconds))
        unknown = (key for key in nothing.model_fields_set if "bits" in key)
        return nothing.changed(
            **dict.fromkeys(unknown), effect_name=name, effect=effect, p_value=p_value, **fields
        )

    def verdict(self) -> str:
        if self.effect is None:
            return "There is too little data to tell."
        lead = "An effect was found" if self.beats_chance else "No effect is shown"
        return f"{lead}: {self.headline()}."

    def headline(self) -> str:
        return f"{self.effect_name} is {self.effect:.2f}"

    def methods(self) -> str:
        if self.p_value is None:
            return ""
        return f"{self.headline()[0].upper()}{self.headline()[1:]} ({describe_p(self.p_value)})."

    def extra_rows(self) -> dict[str, str]:
        return {} if self.effect is None else {"Effect": self.headline()}
