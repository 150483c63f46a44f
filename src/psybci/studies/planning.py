"""A design's protocols as they will run, and its schedule with the time that it takes."""

import functools
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import cycle, islice
from pathlib import Path
from typing import Any

import numpy as np

from psybci.acquisition.rig.settings import load_rig
from psybci.calibration.lab_model import check_start
from psybci.calibration.model import MIN_RATE_HZ
from psybci.calibration.registry import DEFAULT_FAMILY, check_decoder_name
from psybci.core.options import RunOptions, as_overrides
from psybci.core.recording import Mismatch
from psybci.core.settings import (
    flatten_sections,
    format_value,
    has_key,
    is_of_the_design,
    parse_overrides,
)
from psybci.errors import PsybciError, log_warnings
from psybci.framework.dry_run import may_provoke
from psybci.framework.paradigm import PARADIGMS, Setup
from psybci.framework.timebase import Timebase
from psybci.sessions.sources import Source
from psybci.stimuli.display import DEFAULT_HZ
from psybci.storage.manifest import hash_file
from psybci.storage.models import open_model
from psybci.storage.protocols import Protocol, load_protocol, read_protocol_type
from psybci.storage.register.entries import Allocation, ParticipantRecord, Step
from psybci.storage.register.person import id_key
from psybci.studies.design import FOLDER, REST, Analysis, Condition, Design
from psybci.studies.enrolment import Enrolment
from psybci.studies.schedule import (
    find_model_source,
    list_visit_steps,
    make_blind_codes,
    make_williams_square,
    order_conditions,
)

OPEN = ("to do", "begun")
QUESTION_S = 10.0
# For connecting, training and the operator's decision.
BETWEEN_S = 20.0
REST_FILE = str(FOLDER / "rest.toml")


class ConditionOptions:
    def __init__(self, design: Design, group: str, options: RunOptions) -> None:
        self._design = design
        self._options = options
        self._rig = load_rig(Path(options.rig) if options.rig else None)
        language = {"words.language": design.language} if design.language else {}
        self._common = as_overrides(language | design.set)
        self._later = [
            *as_overrides(design.groups[group].set if group else {}),
            *as_overrides(options.settings),
        ]
        files = [REST_FILE, *(each.protocol for each in design.conditions.values())]
        self._kinds = {file: read_protocol_type(file) for file in files}
        for override in (*self._common, *self._later):
            if not any(has_key(kind, override) for kind in self._kinds.values()):
                parse_overrides([override], self._kinds[files[1]])

    def of(self, name: str) -> tuple[str, RunOptions]:
        """Return the protocol file and the options of a condition, or of `rest`."""
        rest = {f"rest.{key}": value for key, value in self._design.rest}
        own = self._design.conditions.get(name) or Condition(protocol=REST_FILE, set=rest)
        kind, given = self._kinds[own.protocol], self._options
        common = [each for each in self._common if has_key(kind, each)]
        later = [each for each in self._later if has_key(kind, each)]
        types = "matrix" in kind.model_fields
        text = given.load_text() if types else None
        return own.protocol, replace(
            given,
            settings=[*common, *as_overrides(own.set), *later],
            text=own.text if text is None else text,
            text_file=None,
            decoder=None if name == REST else given.decoder,
            undo=given.undo if types else None,
            no_calibration=own.no_calibration,
            start_from=None if name == REST else own.start_from or given.start_from,
            recheck=given.recheck and name != REST,
        )

    def protocol(self, name: str) -> Protocol:
        file, options = self.of(name)
        try:
            return load_protocol(file, options.overrides(), options.text, "online", self._rig)
        except PsybciError as error:
            raise PsybciError(f"Condition {name}: {error}") from error

    def checked(self) -> dict[str, Protocol]:
        """Return each protocol, and raise whatever shows with no amplifier and no screen."""
        found = {name: self.protocol(name) for name in (REST, *self._design.conditions)}
        for name in self._design.conditions:
            try:
                self._check(name, found[name], found[find_model_source(self._design, name)])
            except PsybciError as error:
                raise PsybciError(f"Condition {name}: {error}") from error
        return found

    def _check(self, name: str, protocol: Protocol, source: Protocol) -> None:
        check_protocol(protocol, self._options.source or self._rig.source)
        if type(source.decoder) is not type(protocol.decoder):
            raise PsybciError(
                f"A model of {source.name} cannot serve {protocol.name}. Remove model_from."
            )
        if start := self.of(name)[1].start_from:
            check_start(open_model(Path(start)), protocol.decoder)
        elif self._design.conditions[name].no_calibration and not protocol.can_skip_calibration:
            raise PsybciError(f"{protocol.name} needs calibration. Remove no_calibration.")


def check_protocol(protocol: Protocol, source: str = "") -> None:
    """Raise what a run with that source would, as far as that needs no EEG and no screen."""
    kind = PARADIGMS[protocol.paradigm]
    check_decoder_name(kind.family or DEFAULT_FAMILY, protocol.decoder.name)
    for key in ("band", "window"):
        ends = getattr(protocol.decoder, key)
        if ends[0] >= ends[1]:
            raise PsybciError(f"decoder.{key} is {format_value(ends)}. Give the lower end first.")
    _check_band(protocol, source)
    timebase = Timebase(protocol.screen.refresh_hz or DEFAULT_HZ)
    kind(protocol, Setup("calibration", timebase, np.random.default_rng(0)))


def _check_band(protocol: Protocol, source: str) -> None:
    band = protocol.decoder.band
    # Looking for a stream takes a second, which a band that suits any amplifier need not cost.
    if not (source and protocol.decoder.needs_whole_band) or band[1] < MIN_RATE_HZ / 2:
        return
    rate = Source.parse(source).find_rate(protocol.amplifier, protocol.simulator.sfreq)
    if rate and band[1] >= rate / 2:
        raise PsybciError(
            f"decoder.band is {format_value(band)}, but the source {source} samples at "
            f"{rate:g} Hz. "
            f"End the band below {rate / 2:g} Hz, which is half of that."
        )


def estimate_seconds(design: Design, step: Step, protocols: Mapping[str, Protocol]) -> float:
    if step.kind == "questionnaire":
        return QUESTION_S * len(design.all_questionnaires()[step.name].questions)
    protocol, n_runs = protocols[step.name], 1
    if step.kind == "online":
        n_runs = design.conditions[step.name].runs or protocol.n_online_runs()
    return n_runs * protocol.expected_seconds(step.kind) + BETWEEN_S


def load_protocols(design: Design, options: RunOptions) -> dict[str, dict[str, Protocol]]:
    """Return the checked protocols, by group and condition."""
    return {
        group: ConditionOptions(design, group, options).checked() for group in design.groups or [""]
    }


def _open_study(design: Design, options: RunOptions) -> Enrolment:
    """Return the real study or its rehearsal, by the source of the options or of the rig.

    With no source, the rehearsal is meant only if the folder itself has that and no real places.
    """
    out = Path(options.out)
    source = options.source or load_rig(Path(options.rig) if options.rig else None).source
    if source:
        return Enrolment.open(design, out, Source.parse(source).is_simulator)
    real, rehearsal = Enrolment.open(design, out, False), Enrolment.open(design, out, True)
    in_place = rehearsal.register.root == real.register.root
    return rehearsal if in_place and rehearsal.logs and not real.has_begun else real


def plan_study(
    design: Design, options: RunOptions, unblind: bool = False, study: Enrolment | None = None
) -> dict[str, Any]:
    """Return the schedule, with the keys in docs/json.md. By default the options choose `study`."""
    protocols = load_protocols(design, options)
    study = study or _open_study(design, options)
    if unblind and study.blind:
        study = study.note_shown()
    provoking = {
        group
        for group, own in protocols.items()
        if any(may_provoke(own[name]) for name in design.conditions_of(group))
    }

    @functools.cache
    def minutes(group: str, visit: int) -> float:
        steps = list_visit_steps(design, design.conditions_of(group), visit)
        return round(
            sum(estimate_seconds(design, step, protocols[group]) for step in steps) / 60, 1
        )

    rows: list[dict[str, Any]] = []
    for key, place in study.places.items():
        hidden = study.is_blind(place.subject) and not unblind
        # What is shown of a blinded person holds for every group.
        groups = list(protocols) if hidden else [place.group]
        refusals = study.refusals(place.subject)
        stopped = _find_obstacle(refusals, key in study.replaced, not provoking.isdisjoint(groups))
        for visit in range(1, design.visits + 1):
            log = study.visits.get(key, {}).get(visit)
            state = stopped or ("begun" if log else "to do")
            if log and log.is_over:
                state = "done" if log.complete else "closed"
            rows.append(
                {
                    "subject": place.subject,
                    "visit": visit,
                    "conditions": _name_conditions(study, place, visit, hidden),
                    "group": None if hidden else place.group or None,
                    "minutes": max(minutes(group, visit) for group in groups),
                    "state": "withdrawn" if stopped == "withdrawn" else state,
                }
            )
    left = (row for row in rows if row["state"] in OPEN)
    return {
        "name": design.name,
        "schedule": rows,
        "next": min(left, key=lambda row: (row["state"] != "begun", row["visit"]), default=None),
        "minutes_a_visit": max(row["minutes"] for row in rows),
        "hours": round(sum(r["minutes"] for r in rows if r["state"] in (*OPEN, "done")) / 60, 1),
        "flickers": any(p.flickers for each in protocols.values() for p in each.values()),
        "simulated": study.simulated,
        "blind": any(study.is_blind(place.subject) for place in study.places.values()),
        "warnings": log_warnings(_list_warnings(study, {minutes(group, 1) for group in protocols})),
    }


def _name_conditions(study: Enrolment, place: Allocation, visit: int, hidden: bool) -> list[str]:
    """Return the conditions of a visit as the operator may see them."""
    if hidden and (place.group or not study.is_settled(place)):
        return ["hidden"]
    log = study.visits.get(id_key(place.subject), {}).get(visit)
    if log:
        names = [step.name for step in log.steps if step.kind == "online"]
    else:
        names = order_conditions(study.design, place, visit)
    if hidden:
        codes = make_blind_codes(study.design, place)
        return [codes.get(name, "?") for name in names]
    return names


def _find_obstacle(record: ParticipantRecord, replaced: bool, provoking: bool) -> str:
    """Return why a person makes no more visits, if they do not."""
    if record.consent == "withdrawn":
        return "withdrawn"
    if replaced:
        return "replaced"
    return "failed screening" if record.screening == "failed" and provoking else ""


def _list_warnings(study: Enrolment, lengths: set[float]) -> Iterator[str]:
    design, places = study.design, study.places.values()
    for group, size in sorted(_count_groups(study)):
        n_orders = len(make_williams_square(len(design.conditions_of(group))))
        if design.order == "balanced-latin" and size % n_orders:
            yield (
                f"The order is balanced only over a multiple of {n_orders} "
                f"participants{' in a group' if group else ''}, and there are {size}."
            )
        if design.order == "fixed" and n_orders > 1:
            yield "In a fixed order, practice and fatigue cannot be told from the conditions."
    listed = {id_key(s): name for name, g in design.groups.items() for s in g.participants}
    if any(_differs(study, place, listed.get(id_key(place.subject))) for place in places):
        yield "The order, seed or groups have changed. Whoever had a place keeps it as it was."
    for key in sorted(study.visits.keys() - study.places.keys()):
        person = study.register.person("-".join(key))
        if not person.withdrawn:
            yield f"Participant {person.id} is no longer in the design. Their runs still count."
    if study.blind and not design.blind:
        yield "The study began blind, and stays so until `psybci unblind`."
    if study.blind and len(lengths) > 1:
        yield "The groups' visits differ in length, from which an operator can tell the group."
    if study.blind and listed:
        yield "The design lists who is in a group, so keep its file from the operator."
    if any(study.is_blind(place.subject) and not place.concealed for place in places):
        yield (
            "Some places were given without a secret. They stay, but can be worked out from the "
            "design's file."
        )
    if study.n_secrets > 1:
        yield (
            "The study was begun on two computers before they synced. The first one's places "
            "hold, but whoever has begun keeps their group, so the groups may be uneven."
        )


def _count_groups(study: Enrolment) -> list[tuple[str, int]]:
    """Return each group's size. A blind study's are those of an even deal, which tell nothing."""
    if not study.blind:
        slots = {place.slot: place.group for place in study.places.values()}
        return list(Counter(slots.values()).items())
    design = study.design
    sizes = Counter({name: len(group.participants) for name, group in design.groups.items()})
    open_groups = [name for name in sizes if not sizes[name]] or list(sizes) or [""]
    n_dealt = len(study.places.keys() - study.replaced.keys()) - sizes.total()
    sizes.update(islice(cycle(open_groups), max(n_dealt, 0)))
    return [(name, size) for name, size in sizes.items() if size]


def _differs(study: Enrolment, place: Allocation, listed: str | None) -> bool:
    """Return whether the design asks for another place than this. `listed` is its group there."""
    design = study.design
    if place.order != design.order or not (place.concealed or place.seed == design.seed):
        return True
    # Otherwise, listing someone in a group would test whether they are in it.
    hidden = place.drawn and study.is_blind(place.subject)
    return listed is not None and (hidden or listed != place.group)


def describe_design(
    design: Design, protocols: Mapping[str, Mapping[str, Protocol]]
) -> dict[str, str]:
    """Return the design's values in words. All groups' are kept, so a change tells no group."""
    whole = design.model_dump(
        mode="json", exclude={"summary", "set", "conditions", "groups", "questionnaires"}
    )
    found = {key: format_value(value) for key, value in whole.items() if key != "analysis"}
    if design.analysis != Analysis():
        found["analysis"] = design.analysis.model_dump_json(exclude_defaults=True)
    found |= {f"groups.{name}": group.model_dump_json() for name, group in design.groups.items()}
    found |= {
        f"questionnaires.{name}": each.model_dump_json()
        for name, each in design.questionnaires.items()
    }
    for name, condition in design.conditions.items():
        found[f"conditions.{name}"] = condition.model_dump_json(
            include={"runs", "model_from", "no_calibration"}
        )
        if condition.start_from:
            found[f"{name}: start_from"] = hash_file(Path(condition.start_from))[:16]
        values = {group: _list_values(own[name]) for group, own in protocols.items()}
        for group, own in values.items():
            for key, value in own.items():
                shared = all(other.get(key) == value for other in values.values())
                found[f"{name}: {key}" if shared else f"{name}, group {group}: {key}"] = value
    return found


def find_changes(before: Mapping[str, str], now: Mapping[str, str]) -> list[Mismatch]:
    """Compare two designs' values. A key that psybci has since added to a protocol is no change."""
    keys = (key for key in {**before, **now} if (key in before and key in now) or ": " not in key)
    return [
        Mismatch(
            f"The design has changed: {key}",
            before.get(key, "absent"),
            now.get(key, "absent"),
            "an earlier visit",
            "this one",
        )
        for key in keys
        if before.get(key) != now.get(key)
    ]


def _list_values(protocol: Protocol) -> dict[str, str]:
    values = {"protocol": protocol.name} | flatten_sections(protocol.model_dump(mode="json"))
    return {key: format_value(v) for key, v in values.items() if is_of_the_design(key, "simulator")}
