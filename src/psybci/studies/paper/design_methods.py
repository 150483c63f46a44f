"""The methods of who took part and how, from the register and the visits' logs."""

import json
import re
from collections import Counter, defaultdict
from collections.abc import Collection, Iterator
from datetime import datetime
from itertools import pairwise
from statistics import mean, median

from psybci.analysis.report.methods import mark_gap
from psybci.storage.items import FileItem, Item, read_participant
from psybci.storage.register.entries import (
    ParticipantRecord,
    Replaced,
    ScheduleShown,
    Unblinded,
    VisitLog,
)
from psybci.storage.register.person import id_key
from psybci.storage.register.study import Register
from psybci.studies.design import Questionnaire
from psybci.studies.paper.cohort import Cohort, read_section
from psybci.studies.paper.flow import Roll
from psybci.studies.paper.visits import Visits

_ORDERS = {
    "balanced-latin": "counterbalanced by a balanced Latin square",
    "fixed": "the same for everyone",
    "random": "random",
}
_SEXES = {key: sex for sex in ("female", "male", "other") for key in (sex, sex[0])}
_STEPS = {
    "before": "Each visit began with",
    "after_each": "Each condition was followed by",
    "after": "Each visit ended with",
}


def describe_people(cohort: Cohort, roll: Roll, analysed: Collection[str]) -> list[str]:
    """Return how many were recorded and analysed, and what is known of those who were analysed."""
    n_recorded = len(roll.groups)
    verb = "was" if len(analysed) == 1 else "were"
    text = f"{n_recorded} participants were recorded, and {len(analysed)} {verb} analysed."
    if n_recorded == len(analysed) == 1:
        text = "1 participant was recorded and analysed."
    if cohort.stand_in:
        text += f" They were {cohort.stand_in}"
        origins = {o.person for run in cohort.facts for o in run.manifest.resampled_from}
        text += f" from the recordings of {len(origins)} people." if origins else "."
    items = {item.subject: item for item in cohort.items if item.subject in analysed}
    people = [_read_record(item) for item in items.values()]
    ages = [person.age for person in people if person.age is not None]
    known = (
        [f"aged {_format_range(ages)} (mean {mean(ages):.1f}, known of {len(ages)})"]
        if ages
        else []
    )
    known += [f"{n} {sex}" for sex, n in Counter(p.sex for p in people).items() if sex]
    for hand, n in Counter(person.handedness for person in people if person.handedness).items():
        known.append(f"{n} {hand}" if hand == "ambidextrous" else f"{n} {hand}-handed")
    sentences = [f"Of those analysed: {', '.join(known)}."] if known else []
    if n_consents := sum(person.consent == "given" for person in people):
        sentences.append(f"The informed consent of {n_consents} is on record.")
    if not cohort.stand_in:
        lacking = "how they were recruited, the ethics approval"
        sentences.append(mark_gap(lacking if ages else f"their age and sex, {lacking}"))
    notices = [
        f"{notice} They are in none of these counts." if "participant" in notice else notice
        for notice in cohort.dataset.left_out.list_notices()
    ]
    return [text, " ".join(sentences), *notices, *_list_register_events(cohort)]


def _read_record(item: Item) -> ParticipantRecord:
    """Return a person's record, with the age and sex of `participants.tsv` where it has none."""
    record = item.owner.homes[0].person.record
    listed = read_participant(item.path, item.subject) if isinstance(item, FileItem) else {}
    age = re.fullmatch(r"(\d{1,3})([.,]\d*)?", listed.get("age", ""))
    return record.model_copy(
        update={
            "age": int(age[1]) if age and record.age is None else record.age,
            "sex": record.sex or _SEXES.get(listed.get("sex", "").casefold(), ""),
        }
    )


def _format_range(values: Collection[int]) -> str:
    return f"{min(values)} to {max(values)}" if len(set(values)) > 1 else str(min(values))


def _list_register_events(cohort: Cohort) -> Iterator[str]:
    """Return what a reviewer must be told of blinding and drop-outs."""
    entries = Register(cohort.dataset.paths[0]).entries
    kinds = Replaced | Unblinded | ScheduleShown
    own = [each for each in entries if isinstance(each, kinds) and each.design == cohort.design]
    if n_replaced := sum(isinstance(entry, Replaced) for entry in own):
        yield f"Drop-outs who were replaced in their own place: {n_replaced}."
    for entry in own:
        if isinstance(entry, Replaced):
            continue
        is_one = isinstance(entry, Unblinded) and entry.subject
        what = f"one participant unblinded in {entry.title}" if is_one else entry.in_words()
        yield f"{entry.when[:10]}: {what}. Reason: {entry.reason}"


def describe_design(cohort: Cohort, roll: Roll, visits: Visits) -> list[str]:
    """Return the groups, the visits, and the order of conditions."""
    sizes = Counter(filter(None, roll.groups.values()))
    groups = ", ".join(f"{name} (n = {sizes[name]})" for name in sorted(sizes))
    sentences = [f"The groups were {groups}.", _describe_allocation(cohort)] if groups else []
    if len(visits.names) > 1 and any(name != str(number) for number, name in visits.names.items()):
        named = ", ".join(f"visit {number} was {name}" for number, name in visits.names.items())
        sentences += [f"Of the sessions, {named}.", *visits.warnings]
    elif not cohort.logs and len(visits.names) > 1:
        sentences.append(
            f"There were up to {len(visits.names)} visits, in the order of each person's own."
        )
    if not cohort.logs:
        conditions = cohort.sort_conditions(item.condition for item in cohort.items)
        if len(conditions) > 1:
            sentences += [f"The conditions were {', '.join(conditions)}.", mark_gap("their order")]
        if len(visits.names) > 1:
            sentences.append(mark_gap("the time between the visits"))
        return [" ".join(sentences)]
    return [
        " ".join(sentences),
        _describe_visits(cohort),
        *_describe_questionnaires(cohort.logs[-1]),
    ]


def _describe_allocation(cohort: Cohort) -> str:
    places = []
    owners = {item.subject: item.owner for item in cohort.items}
    for subject, owner in owners.items():
        if cohort.logs and owner.homes:
            given = owner.homes[0].register.allocations(cohort.design, cohort.logs[0].simulated)
            if place := given.get(id_key(subject)):
                places.append(place)
    if not places:
        return mark_gap("how people were assigned to the groups")
    n_drawn = sum(place.drawn for place in places)
    how = "at random, in blocks that kept the groups even"
    if any(place.concealed for place in places):
        how = "at random, in concealed blocks of varying size"
    if n_drawn == len(places):
        return f"People were assigned to them {how}."
    listed = f"The design named the group of {len(places) - n_drawn} people"
    listed += f", and the others were assigned {how}." if n_drawn else "."
    return f"{listed} {mark_gap('how those were chosen')}"


def _describe_visits(cohort: Cohort) -> str:
    """Describe the design as the last visit stored it. The warnings tell of earlier versions."""
    settings = cohort.logs[-1].settings
    conditions = read_section(cohort.logs[-1], "conditions")
    names = list(conditions)
    n_visits = int(settings["visits"])
    sentences = [
        "Each person came once." if n_visits == 1 else f"Each person was to make {n_visits} visits."
    ]
    days = defaultdict(list)
    for log in cohort.logs:
        days[log.subject].append(datetime.fromisoformat(log.started).toordinal())
    if gaps := [b - a for own in days.values() for a, b in pairwise(own)]:
        sentences.append(f"Visits were {_format_range(gaps)} days apart (median {median(gaps):g}).")
    if len(names) > 1:
        sentences.append(
            f"The conditions were {', '.join(names)}. Their order was {_ORDERS[settings['order']]}."
        )
    for name, stored in read_section(cohort.logs[-1], "groups").items():
        if own := json.loads(stored)["conditions"]:
            sentences.append(f"The group {name} did {', '.join(own)}.")
    for name, stored in conditions.items():
        condition = json.loads(stored)
        if condition.get("runs"):
            sentences.append(f"Online runs of {name} at each visit: {condition['runs']}.")
        if condition.get("model_from"):
            sentences.append(f"{name} used the calibration of {condition['model_from']}.")
        if condition.get("no_calibration"):
            sentences.append(f"{name} had no calibration.")
        if checksum := settings.get(f"{name}: start_from"):
            sentences.append(f"The decoder of {name} started from a lab model ({checksum}).")
    if settings.get("carry_model") == "true":
        sentences.append(
            "Only the first visit had a calibration. The model was carried to each later visit, "
            "as the last run had left it."
        )
    elif n_visits > 1:
        sentences.append("No model was carried from one visit to the next.")
    sentences += [
        f"{lead} {settings[key]}."
        for key, lead in _STEPS.items()
        if settings.get(key, "none") != "none"
    ]
    blind = "was" if cohort.logs[-1].blind else "was not"
    return " ".join([*sentences, f"The operator {blind} blind to groups, conditions and scores."])


def _describe_questionnaires(log: VisitLog) -> Iterator[str]:
    for name, stored in read_section(log, "questionnaires").items():
        questions = Questionnaire.model_validate_json(stored).questions
        texts = (
            f"“{each.text}”" + (f" ({each.min} to {each.max})" if each.kind == "scale" else "")
            for each in questions
        )
        yield f"The questionnaire {name} asked: {'; '.join(texts)}."
