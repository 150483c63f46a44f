"""The answers to a study's questionnaires, as rows."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from operator import itemgetter

from psybci.register.visit_log import VisitLog
from psybci.studies.design import Questionnaire, built_in_questionnaires
from psybci.studies.statistics import UNLIMITED, Limits, Rows


def list_answers(logs: Sequence[VisitLog], runs: Rows) -> Rows:
    """A question that follows no condition is compared between groups and over visits.

    An answer about a condition counts only if that condition's run does.
    """
    place = itemgetter("design", "subject", "visit", "condition")
    counted = {place(row) for row in runs if row["kind"] == "online"}
    rows = []
    for log in logs:
        for each in log.responses:
            position = log.steps[each.step].position
            row = log.model_dump(include={"design", "subject", "group", "visit"})
            row |= each.model_dump(exclude={"step"}) | {
                "position": position if each.condition else 0,
                "condition": each.condition or _moment(log, "after" if position else "before"),
            }
            if log.excluded:
                row["excluded"] = f"Its visit was repeated: {log.excluded}"
            elif each.condition and not each.excluded and place(row) not in counted:
                row["excluded"] = "Its run is left out."
            rows.append(row)
    return rows


def find_scales(logs: Sequence[VisitLog]) -> dict[tuple[str, str], Limits]:
    """The ends of each scale that was answered, by design and measure."""
    ends: dict[tuple[str, str], list[float]] = defaultdict(list)
    for log in logs:
        for each in (each for each in log.responses if each.measure):
            own = log.settings.get(f"questionnaires.{each.questionnaire}")
            sheet = own and Questionnaire.model_validate_json(own)
            sheet = sheet or built_in_questionnaires().get(each.questionnaire)
            asked = [q for q in (sheet.questions if sheet else ()) if q.id == each.question]
            ends[log.design, each.measure] += (asked[0].min, asked[0].max) if asked else UNLIMITED
    return {key: (min(values), max(values)) for key, values in ends.items()}


def count_worded(answers: Rows) -> dict[str, Counter[str]]:
    """Return how often each choice or text was given, by question and condition."""
    counts: dict[str, Counter[str]] = defaultdict(Counter)
    for row in answers:
        if not row["measure"] and not row["excluded"] and row["answer"] is not None:
            question = f"{row['questionnaire']}.{row['question']} ({row['condition']})"
            counts[question][row["answer"]] += 1
    return counts


def _moment(log: VisitLog, name: str) -> str:
    """No condition's name can have brackets."""
    return f"({name})" if f"conditions.{name}" in log.settings else name
