"""A study's design: who does which conditions, on how many visits, and with what around them."""

import functools
import os
import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from psybci.core.options import PathName
from psybci.core.recording import label
from psybci.core.settings import (
    MAX_MB,
    File,
    Line,
    Section,
    lower_keys,
    parse_table,
    read_table,
    setting,
    validate_table,
)
from psybci.core.textfiles import read_text
from psybci.errors import PsybciError, choices
from psybci.framework.blocks import RestTiming
from psybci.framework.questionnaire import Question
from psybci.storage.protocols import list_built_in_protocols
from psybci.storage.register.person import check_subject, id_key, strip_id

MEASURES = ("accuracy", "itr_bits_per_min", "correct_chars_per_min", "effect")
FACTORS = ("condition", "group", "visit")
FOLDER = Path(__file__).parent
REST = "rest"
Name = Annotated[str, Field(pattern=r"^[^\W_][\w .+-]{0,39}$")]


class Contrast(NamedTuple):
    """Two `levels` of one factor, or with none a main effect or an interaction of `factors`."""

    factors: tuple[str, ...]
    levels: tuple[str, ...] = ()

    @classmethod
    def parse(cls, text: str, conditions: Sequence[str], groups: Sequence[str]) -> Self:
        words = re.split(r"\s+(?:x|by)\s+|\s*[×:*]\s*", text.strip().casefold())
        if set(words) <= set(FACTORS):
            return cls(tuple(factor for factor in FACTORS if factor in words))
        sides = [side.casefold() for side in re.split(r"\s+(?:-|−|vs\.?)\s+", text.strip())]
        for factor, known in (("condition", conditions), ("group", groups)):
            spelt = {name.casefold(): name for name in known}
            if len(set(sides)) == len(sides) == 2 and set(sides) <= set(spelt):
                return cls((factor,), tuple(spelt[side] for side in sides))
        raise PsybciError(
            f"The contrast {text!r:.80} is neither `A - B`, of two conditions or groups, nor an "
            f"effect such as `group x visit`. {choices(sides[0], [*conditions, *groups, *FACTORS])}"
        )

    def __str__(self) -> str:
        return " − ".join(self.levels) or " × ".join(self.factors)


class Analysis(Section):
    """The `analysis` table of a design. What it does not name is reported as exploratory."""

    primary: str = setting(
        "",
        "The primary measure: `accuracy`, `itr_bits_per_min`, `correct_chars_per_min`, `effect`, "
        "a questionnaire's measure, or the name of a window.",
    )
    contrasts: tuple[str, ...] = setting(
        (),
        "Each is `A - B`, of two conditions or groups, or an effect such as `group x visit`. The "
        "first is the primary test.",
        max_length=20,
    )
    windows: dict[str, tuple[float, float]] = setting(
        {},
        "Named time windows in which the EEG is measured, in seconds after the event. For a "
        "name that starts with N, the peak is negative.",
        max_length=8,
    )
    sites: tuple[str, ...] = setting((), "The channels that are shown and measured.", max_length=6)
    epoch: tuple[float, float] | None = setting(
        None,
        "The start and end of each epoch, in seconds from the event. Unless `baseline` is given, "
        "that starts with the epoch.",
    )
    baseline: tuple[float, ...] | None = setting(
        None, "The start and end of the baseline, in seconds from the event. `[]` is none."
    )
    filter_hz: tuple[float, float] | None = setting(
        None, "The pass band of the zero-phase filter. An edge of 0 is not filtered."
    )
    reference: tuple[str, ...] = setting(
        (),
        "`average`, or channels whose mean is subtracted, or `recorded` to keep the recording's.",
        max_length=8,
    )
    reject_uv: float = setting(
        0.0,
        "A trial with a larger peak-to-peak amplitude is left out. 0 takes the usual limit.",
        ge=0,
    )
    visits: tuple[Annotated[str, BeforeValidator(str)], ...] = setting(
        (),
        "The sessions of other programs' files, in their order. It is needed only if neither "
        "dates nor labels tell that.",
        max_length=100,
    )
    max_dropped_frames: float = setting(
        1.0, "A run that dropped a larger share of its frames is left out.", ge=0, le=1
    )

    @model_validator(mode="after")
    def _spans_are_in_order(self) -> Self:
        first, last = self.epoch or (-10, 30)
        if not -10 <= first < 0 < last <= 30:
            raise ValueError("the epoch must start before 0 and end after it, within -10 to 30 s")
        if any(not first <= start < end <= last for start, end in self.windows.values()):
            raise ValueError("a window must start before it ends, and lie within the epoch")
        span = self.baseline
        if span and (len(span) != 2 or not first <= span[0] < span[1] <= last):
            raise ValueError("the baseline is a start and a later end within the epoch, or []")
        low, high = self.filter_hz or (0, 0)
        if min(low, high) < 0 or 0 < high <= low:
            raise ValueError("filter_hz is a low edge and a higher one, or 0 for no such edge")
        if self.contrasts and not self.primary:
            raise ValueError("contrasts need a primary measure")
        return self

    def list_eeg_choices(self) -> dict[str, Any]:
        """Return the keys on the EEG that the lab has set, with their values."""
        keys = {"windows", "sites", "epoch", "baseline", "filter_hz", "reference", "reject_uv"}
        return self.model_dump(include=keys, exclude_defaults=True)


def read_analysis(path: Path) -> Analysis:
    """Read the analysis from a design, or from a file that has only that table."""
    table = lower_keys(read_table(path), str(path), 2)
    if "analysis" not in table:
        raise PsybciError(f"{path} has no [analysis] table.")
    return validate_table(Analysis, table["analysis"], f"The analysis in {path}")


def _flatten(table: Any) -> Any:
    """Make `groups.kind = 1` and `"groups.kind" = 1` one key. A deeper table is a value."""
    if not isinstance(table, dict):
        return table
    flat: dict[str, Any] = {}
    for name, part in table.items():
        if isinstance(part, dict) and "." not in name:
            flat |= {f"{name}.{key}".lower(): value for key, value in part.items()}
        else:
            flat[name.lower()] = part
    return flat


Changes = Annotated[dict[str, Any], BeforeValidator(_flatten)]


class AnyCase(Section):
    @model_validator(mode="before")
    @classmethod
    def _keys_in_any_case(cls, table: Any) -> Any:
        return lower_keys(table, "The design", 1) if isinstance(table, dict) else table


class Condition(AnyCase):
    protocol: str = Field(description="A built-in protocol, or a file beside the design.")
    set: Changes = setting({}, "This condition's changes to its protocol, written as for `--set`.")
    text: str | None = setting(None, "The text to spell online.")
    runs: int = setting(
        0, "The number of online runs at each visit. 0 uses the protocol's number.", ge=0, le=100
    )
    model_from: str = setting(
        "",
        "Another condition whose calibration this one shares. It is done when the first of them "
        "needs it.",
    )
    no_calibration: bool = setting(False, "Skip the calibration, and start online.")
    start_from: File = setting(
        "", "A lab model for the decoder to start from. Its path is relative to the design."
    )


class Group(AnyCase):
    participants: tuple[Annotated[str, BeforeValidator(str)], ...] = setting(
        (),
        "The group's members. Participants who are in no group's list are assigned evenly, at "
        "random.",
    )
    conditions: tuple[str, ...] = setting(
        (), "The conditions that this group does. Leave it empty for all of them."
    )
    set: Changes = setting({}, "This group's changes to every protocol that has the key.")


class Questionnaire(AnyCase):
    title: Line = setting("", "Shown above each question.")
    questions: tuple[Question, ...] = Field(
        min_length=1, max_length=100, description="In the order in which they are asked."
    )
    mean: bool = setting(
        False, "Compare the mean of the questionnaire's scales, instead of each scale."
    )

    @model_validator(mode="after")
    def _ids_differ(self) -> Self:
        if len({question.id.lower() for question in self.questions}) < len(self.questions):
            raise ValueError("two questions have one id")
        return self


class Design(AnyCase):
    format_version: Literal[1] = setting(1, "The version of this file format.")
    name: Name = Field(
        description="It ties the runs to the design, so keep it once the study has begun."
    )
    summary: Line = setting("", "What the study is for.")
    participants: tuple[str, ...] = Field(
        min_length=1,
        max_length=1000,
        description="A count, for the ids 01, 02 and so on, or a list of ids.",
    )
    visits: int = setting(1, "The number of visits that each participant makes.", ge=1, le=100)
    order: Literal["balanced-latin", "fixed", "random"] = setting(
        "balanced-latin", "How the conditions are ordered within a visit."
    )
    seed: int = setting(0, "The seed of the random orders and group assignments.", ge=0)
    language: Literal["", "en", "de", "fr", "es"] = setting(
        "", "The language of every screen, matrix and word list."
    )
    before: tuple[str, ...] = setting(
        (), "The steps at the start of each visit: `rest` and the names of questionnaires."
    )
    after_each: tuple[str, ...] = setting(
        (), "The steps after each condition: `rest` and the names of questionnaires."
    )
    after: tuple[str, ...] = setting(
        (), "The steps at the end of each visit: `rest` and the names of questionnaires."
    )
    carry_model: bool = setting(
        False, "Calibrate at the first visit only. Later ones start from the model as it was left."
    )
    blind: bool = setting(
        False, "The operator sees codes for conditions, and no groups, scores or reports."
    )
    set: Changes = setting({}, "Changes to every protocol that has the key.")
    rest: RestTiming = RestTiming()
    analysis: Analysis = Analysis()
    conditions: dict[Name, Condition] = Field(
        description="Each by its name.", min_length=1, max_length=20
    )
    groups: dict[Name, Group] = setting(
        {}, "The groups, by name. If there are none, everyone does every condition.", max_length=20
    )
    questionnaires: dict[Name, Questionnaire] = setting(
        {}, "The lab's own questionnaires, by name."
    )

    @field_validator("participants", mode="before")
    @classmethod
    def _count_or_ids(cls, value: Any) -> Any:
        if isinstance(value, list | tuple):
            return [strip_id(str(each)) for each in value]
        if not str(value).isdecimal() or not 1 <= int(value) <= 1000:
            raise ValueError("give a count from 1 to 1000, or a list of ids")
        return make_counted_ids(int(value))

    @model_validator(mode="after")
    def _names_are_known(self) -> Self:
        for subject in self.participants:
            check_subject(subject)
        for same in (id_key, lambda subject: label(subject).lower()):
            if len({*map(same, self.participants)}) < len(self.participants):
                raise ValueError("two participants' ids differ only in case, zeros or punctuation")
        if len({name.casefold() for name in self.conditions}) < len(self.conditions):
            raise ValueError("two conditions have names that differ only in case")
        if REST in map(str.lower, self.conditions):
            raise ValueError("`rest` is the baseline. Give the condition another name")
        for name in (*self.before, *self.after_each, *self.after):
            spell_name(name, [REST, *self.all_questionnaires()], "step")
        for condition in self.conditions.values():
            if condition.model_from:
                source = self.conditions[
                    spell_name(condition.model_from, self.conditions, "condition")
                ]
                if source.model_from or source.no_calibration or condition.no_calibration:
                    raise ValueError(
                        "model_from must name a condition that calibrates, and cannot go with "
                        "no_calibration"
                    )
        for group in self.groups.values():
            for name in group.conditions:
                spell_name(name, self.conditions, "condition")
        listed = [subject for group in self.groups.values() for subject in group.participants]
        known = {*map(id_key, self.participants)}
        for subject in listed:
            if id_key(subject) not in known:
                spell_name(subject, self.participants, "participant")
        if len({*map(id_key, listed)}) < len(listed):
            raise ValueError("a participant is in two groups")
        self.contrasts()
        measures = [*MEASURES, *self.analysis.windows]
        for name, sheet in self.all_questionnaires().items():
            measures += [name] if sheet.mean else [f"{name}.{each.id}" for each in sheet.questions]
        if self.analysis.primary:
            spell_name(self.analysis.primary, measures, "measure")
        return self

    def contrasts(self) -> list[Contrast]:
        known = list(self.conditions), list(self.groups)
        return [Contrast.parse(text, *known) for text in self.analysis.contrasts]

    def all_questionnaires(self) -> dict[str, Questionnaire]:
        return load_built_in_questionnaires() | self.questionnaires

    def conditions_of(self, group: str) -> tuple[str, ...]:
        listed = self.groups[group].conditions if group else ()
        return tuple(
            spell_name(name, self.conditions, "condition") for name in listed or self.conditions
        )


def make_counted_ids(count: int) -> tuple[str, ...]:
    return tuple(str(n).zfill(max(len(str(count)), 2)) for n in range(1, count + 1))


def spell_name(name: str, known: Iterable[str], what: str) -> str:
    """Return the one of `known` that is meant, in any case."""
    known = list(known)
    for each in known:
        if each.casefold() == name.casefold():
            return each
    raise PsybciError(f"The design has no {what} {name!r:.60}. {choices(name, known[:40])}")


@functools.cache
def load_built_in_questionnaires() -> dict[str, Questionnaire]:
    table = read_table(FOLDER / "questionnaires.toml")
    return {name: Questionnaire(**part) for name, part in table.items()}


def list_example_designs() -> list[str]:
    return sorted(path.stem for path in (FOLDER / "designs").glob("*.toml"))


def find_design_file(name: PathName) -> Path:
    """Return the path of a lab's design, or of the example with that name."""
    if Path(name).is_file() or Path(name).suffix.lower() == ".toml":
        return Path(name)
    if str(name).lower() not in list_example_designs():
        raise PsybciError(
            f"{str(name)!r} is neither a file nor an example design. "
            f"{choices(str(name), list_example_designs())}"
        )
    return FOLDER / "designs" / f"{str(name).lower()}.toml"


def load_design(name: PathName) -> Design:
    path = find_design_file(name)
    table = lower_keys(parse_table(read_text(path, MAX_MB), str(path)), str(path), 1)
    if "paradigm" in table:
        raise PsybciError(f"{path} is a protocol, not a design. `psybci designs` has examples.")
    design = validate_table(Design, {"name": path.stem} | table, f"The design {path}", path.parent)
    conditions = {}
    for key, condition in design.conditions.items():
        protocol = _locate_protocol(condition.protocol, path.parent)
        changes = {k: _locate_file(value, k, path.parent) for k, value in condition.set.items()}
        conditions[key] = condition.model_copy(update={"protocol": protocol, "set": changes})
    return design.model_copy(update={"conditions": conditions})


def _locate_protocol(protocol: str, folder: Path) -> str:
    if protocol.lower() in list_built_in_protocols():
        return protocol.lower()
    return str((folder / protocol).resolve()) if (folder / protocol).is_file() else protocol


def _locate_file(value: Any, key: str, folder: Path) -> Any:
    """Return the whole path of a file or folder that lies beside the design, or else the value."""
    if isinstance(value, list):
        return [_locate_file(part, key, folder) for part in value]
    if not (isinstance(value, str) and 0 < len(value) < 200):
        return value
    is_path = Path(value).suffix or key.endswith("folder")
    return str((folder / value).resolve()) if is_path and os.path.lexists(folder / value) else value
