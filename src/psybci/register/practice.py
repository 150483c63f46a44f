"""Where practice is kept, so that it changes nothing that is real.

Practice is whatever is done with simulated EEG. It has a register of its own, in the subfolder
`rehearsal`. Only a folder with nothing real in it takes practice runs itself.
"""

from collections.abc import Iterator

from psybci.register.entries import DesignEntry
from psybci.register.participant import Participant
from psybci.register.person import Person
from psybci.register.study import REHEARSALS, Register


def find_practice(register: Register, apart: bool = False, of_design: bool = True) -> Register:
    """Return the register that takes the practice runs and visits of this one's folder.

    With `apart`, a folder that is still empty is kept for the real study. A design's rehearsal
    goes on where it began, until that folder has real EEG. A run that is not `of_design` adds
    nothing to a register, so it may lie beside a real person's record.
    """
    inner = Register(register.root / REHEARSALS)
    kinds = [set(_simulated_flags(person)) for person in register.people]
    if any(False in own for own in kinds) or _has_begun(inner):
        return find_practice(inner)
    if register.root.name == REHEARSALS or any(person.logs for person in register.people):
        return register
    # The record of someone who was never simulated is that of a real person.
    people = zip(register.people, kinds, strict=True)
    has_real_records = of_design and any(person.entries and not own for person, own in people)
    has_real_places = any(not entry.simulated for entry in register.of_kind(DesignEntry))
    return find_practice(inner) if apart or has_real_records or has_real_places else register


def find_practice_records(register: Register) -> Register:
    """Return the register that takes a practice's records, notes, withdrawals and erasures.

    It is never the study's own, where an id is a real person's even before their first visit.
    """
    practice = find_practice(register, apart=True)
    return practice if practice.root.name == REHEARSALS else Register(practice.root / REHEARSALS)


def list_obeyed(register: Register, simulated: bool) -> list[Register]:
    """Return the registers whose refusals hold for the runs that this one takes."""
    obeyed = [register]
    while obeyed[-1].root.name == REHEARSALS:
        obeyed.append(Register(obeyed[-1].root.parent))
    if simulated and register.root.name != REHEARSALS:
        obeyed.append(Register(register.root / REHEARSALS))
    return obeyed


def read_refusals(registers: list[Register], subject: str) -> Participant:
    """Return a record with only the withdrawal and the failed screening that any of them has."""
    records = [register.person(subject).record for register in registers]
    withdrawn = any(record.consent == "withdrawn" for record in records)
    failed = any(record.screening == "failed" for record in records)
    return Participant(
        consent="withdrawn" if withdrawn else "", screening="failed" if failed else ""
    )


def _has_begun(register: Register) -> bool:
    has_runs = any(set(_simulated_flags(person)) for person in register.people)
    return has_runs or bool(register.of_kind(DesignEntry))


def _simulated_flags(person: Person) -> Iterator[bool]:
    """Yield for each of a person's visits and runs whether it is simulated."""
    for log in person.logs:
        yield log.simulated
    for place in person.places.values():
        yield place.simulated
