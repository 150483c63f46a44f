"""A register's entries in words. They tell no group, so a blind operator may read them."""

from psybci.register.entries import Entry
from psybci.register.runs import read_remarks
from psybci.register.study import Register


def history(register: Register) -> list[dict[str, str]]:
    """Oldest first, each with `when`, `subject`, `run`, `what` and `reason`."""
    found: list[tuple[Entry, str, str]] = [(entry, "", "") for entry in register.entries]
    for person in register.people:
        own = [(entry, person.id, "") for entry in person.entries]
        # A run's copy has the same entries.
        remarks = {
            e.id: (e, run.name) for run in reversed(person.places) for e in read_remarks(run)
        }
        own += [(entry, person.id, run) for entry, run in remarks.values()]
        found += [each for each in own if each[0].id not in person.moved_notes]
    return [
        {"when": entry.when, "subject": subject, "run": run, "what": what, "reason": entry.reason}
        for entry, subject, run in sorted(found, key=lambda each: each[0].order)
        if (what := entry.in_words())
    ]
