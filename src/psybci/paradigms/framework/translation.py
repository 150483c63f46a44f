"""A protocol's words in another language."""

import functools
import re
import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, TypeVar

from psybci.paradigms.framework.settings import ParadigmProtocol

LANGUAGES = ("de", "fr", "es")
_BETWEEN_SENTENCES = r"((?<=[.?!])\s+|\n+|\s{3,})"
Whole = TypeVar("Whole", bound=ParadigmProtocol)


@functools.cache
def catalogue(language: str) -> dict[str, str]:
    """By the English sentence."""
    if language not in LANGUAGES:
        return {}
    table = tomllib.loads(Path(__file__).with_name("translations.toml").read_text("utf-8"))
    return {english: each[LANGUAGES.index(language)] for english, each in table.items()}


def sentences(text: str) -> list[str]:
    return re.split(_BETWEEN_SENTENCES, text)[::2]


def translated(text: str, language: str) -> str:
    """A sentence that is not in the catalogue is the lab's own, and stays as it is."""
    known = catalogue(language)
    return "".join(known.get(part, part) for part in re.split(_BETWEEN_SENTENCES, text))


def wording(protocol: ParadigmProtocol) -> Iterator[tuple[str, str, Any]]:
    """The section, key and value of all that the participant reads."""
    yield from (
        ("words", key, value) for key, value in protocol.words if key not in ("language", "voice")
    )
    for name in ("calibration", "online"):
        for key, value in getattr(protocol, name, ()):
            if key.endswith(("instructions", "prompts", "examples")):
                yield name, key, value


def in_its_language(protocol: Whole) -> Whole:
    def turned(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: turned(part) for key, part in value.items()}
        return translated(value, language) if isinstance(value, str) else tuple(map(turned, value))

    if (language := protocol.words.language) in LANGUAGES:
        for section, key, value in list(wording(protocol)):
            protocol = protocol.changed(section, **{key: turned(value)})
    return protocol
