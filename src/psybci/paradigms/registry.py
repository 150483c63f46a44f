"""The paradigms that a protocol can name."""

from psybci.errors import PsybciError, choices
from psybci.paradigms.base import Paradigm
from psybci.paradigms.imagery.cursor import Cursor
from psybci.paradigms.imagery.feedback import Bar, Cued
from psybci.paradigms.imagery.halving import Halving
from psybci.paradigms.imagery.walk import Walk
from psybci.paradigms.keypad.paradigm import Keypad
from psybci.paradigms.robot.paradigm import Robot
from psybci.paradigms.rsvp.paradigm import Rsvp
from psybci.paradigms.speller.paradigm import Speller

PARADIGMS: dict[str, type[Paradigm]] = {
    "speller": Speller,
    "keypad": Keypad,
    "cued": Cued,
    "bar": Bar,
    "cursor": Cursor,
    "halving": Halving,
    "switch": Walk,
    "robot": Robot,
    "rsvp": Rsvp,
}


def paradigm_type(name: str) -> type[Paradigm]:
    if name not in PARADIGMS:
        raise PsybciError(f"There is no paradigm {name!r}. {choices(name, PARADIGMS)}")
    return PARADIGMS[name]
