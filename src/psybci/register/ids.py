"""Participants' ids, and when two are the same."""

import hashlib
import re

from psybci.errors import PsybciError

PREFIX = "sub-"
IdKey = tuple[str, ...]


def plain_id(typed: str) -> str:
    """Without spaces around it, and without BIDS's `sub-`."""
    return re.sub(rf"(?i)^{PREFIX}(?=.)", "", typed.strip())


def is_persons_name(name: str) -> bool:
    """Tell whether a folder or a file is named after a participant."""
    return name.lower().startswith(PREFIX) and len(name) > len(PREFIX)


def id_in_name(name: str) -> str:
    """Return the id in a folder's name, without what a copy gets added: `sub-02 (1)` gives `02`."""
    found = re.match(r"[\w-]+", plain_id(name))
    return found[0] if found else name


def id_key(typed: str) -> IdKey:
    """What is left of an id without its case, separators and leading zeros: `P-07` is `p7`."""
    parts = re.findall(r"[0-9]+|[^\W\d_]+", plain_id(typed).casefold())
    return tuple(part.lstrip("0") or "0" for part in parts)


def encode_id(typed: str) -> str:
    """Return the code that stands for a person in a model, which does not spell out their id."""
    return hashlib.sha256(" ".join(id_key(typed)).encode()).hexdigest()[:12]


def check_subject(subject: str) -> None:
    if not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9_-]{0,39}", subject.strip()):
        raise PsybciError(
            f"The subject id {subject!r:.60} cannot name a folder safely. Use 1 to 40 of A-Z, "
            "a-z, 0-9, - and _, starting with a letter or digit."
        )
