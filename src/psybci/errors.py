"""The one exception for faults that the user can fix, and help in wording them."""

import contextlib
import difflib
import functools
import logging
from collections.abc import Iterable, Iterator


class PsybciError(Exception):
    """The error for bad input, and for any other fault that the user can fix.

    Its message names the cause and what to do. The command line prints it and exits with 2.
    """


class SourceDown(PsybciError):
    """The error for an amplifier that does not answer, and may come back."""


def choices(wrong: str, known: Iterable[str]) -> str:
    """Return a sentence that offers the nearest of `known`, or else all of them."""
    names = list(known)
    close = difflib.get_close_matches(wrong.lower(), names, n=1, cutoff=0.7)
    return f"Did you mean {close[0]!r}?" if close else f"Choose from: {', '.join(names)}."


def log_warnings(warnings: Iterable[object]) -> list[str]:
    """Log each warning once, and return them for a result's `warnings`."""
    texts = list(dict.fromkeys(map(str, warnings)))
    for text in texts:
        logging.getLogger(__name__).warning("%s", text)
    return texts


def warn_once(warnings: Iterable[str]) -> None:
    """Log the warnings that this process has not logged yet, for a caller that looks repeatedly."""
    for text in warnings:
        _warn_once(text)


@functools.cache
def _warn_once(text: str) -> None:
    log_warnings([text])


@contextlib.contextmanager
def quietly() -> Iterator[None]:
    """Silence the warnings of a step whose causes have been told already."""
    logger = logging.getLogger(__name__)
    logger.disabled, before = True, logger.disabled
    try:
        yield
    finally:
        logger.disabled = before
