"""The paradigms that a protocol can name."""

from psybci.errors import PsybciError, choices
from psybci.paradigms.base import Paradigm
from psybci.paradigms.keypad.paradigm import Keypad
from psybci.paradigms.speller.paradigm import Speller

PARADIGMS: dict[str, type[Paradigm]] = {"speller": Speller, "keypad": Keypad}


def paradigm_type(name: str) -> type[Paradigm]:
    if name not in PARADIGMS:
        raise PsybciError(f"There is no paradigm {name!r}. {choices(name, PARADIGMS)}")
    return PARADIGMS[name]
