"""Laying a protocol's keyboard out for another language, or for a lab's own alphabet."""

import contextlib
import math
import unicodedata
from string import ascii_uppercase, digits
from typing import Any

from psybci.core.settings import flatten_sections
from psybci.framework.protocol import LANGUAGES, load_catalogue
from psybci.paradigms.typing.talk import list_letters

# Beyond A to Z: the letters for which a fixed grid gives up digits, and then the rest.
LETTERS = {"de": ("ÄÖÜ", "ß"), "fr": ("ÉÈÀÇ", "ÂÆÊËÎÏÔŒÙÛÜŸ"), "es": ("ÑÁÉÍÓÚÜ", "")}
MAX_COLUMNS = 13


def suit_keyboard(table: dict[str, Any], given: dict[str, Any]) -> None:
    """Change a protocol file's table to a language, or to a lab's own `alphabet`.

    A keyboard for talking gets a key for every letter. Any other keeps its grid, and the commonest
    letters take the places of its last digits.
    """
    if "matrix.rows" in given:
        return
    values = flatten_sections(table) | given
    language = str(values.get("words.language", "")).lower()
    alphabet = str(values.get("talk.alphabet", ""))
    matrix, online = table.get("matrix"), table.get("online")
    if not (isinstance(matrix, dict) and isinstance(online, dict)):
        return
    if not (isinstance(matrix.get("rows"), list) and isinstance(matrix.get("labels", {}), dict)):
        return
    grid = [str(row).split() for row in matrix["rows"]]
    has_letters = set(ascii_uppercase) <= {key for row in grid for key in row}
    if language in LANGUAGES:
        _translate(table, grid, language, has_letters)
    if not has_letters:
        return
    common, rare = LETTERS.get(language, ("", ""))
    if alphabet:
        # A mistake in it is named when the protocol is checked.
        with contextlib.suppress(ValueError):
            letters = list_letters(alphabet)
            grid = _lay_out(grid, letters, replacing=ascii_uppercase)
            _respell_texts(table, letters)
    elif isinstance(table.get("talk"), dict) and common:
        grid = _lay_out(grid, [*ascii_uppercase, *common, *rare], replacing="")
    elif common:
        grid = _swap_digits(grid, common, "".join(text for _, text in _list_texts(table)))
    else:
        return
    matrix["rows"] = [" ".join(row) for row in grid]


def _translate(
    table: dict[str, Any], grid: list[list[str]], language: str, has_letters: bool
) -> None:
    matrix, online, known = table["matrix"], table["online"], load_catalogue(language)
    lexicon, talk = table.get("language"), table.get("talk")
    if isinstance(lexicon, dict) and lexicon.get("code") == "en":
        lexicon["code"] = language
    labels = {key: known[key] for row in grid for key in row if key in known}
    matrix["labels"] = labels | matrix.get("labels", {})
    text = known.get(str(online.get("text")))
    if has_letters and matrix.get("space") and text:
        # A grid without digits gets no accents.
        online["text"] = "".join(unicodedata.normalize("NFD", letter)[0] for letter in text)
    if isinstance(talk, dict) and isinstance(talk.get("phrases"), dict):
        talk["phrases"] = {key: known.get(str(text), text) for key, text in talk["phrases"].items()}


def _lay_out(grid: list[list[str]], letters: list[str], replacing: str) -> list[list[str]]:
    """Return the grid with these letters in its rows of letters, before those rows' other keys."""
    places = [n for n, row in enumerate(grid) if set(row) & set(ascii_uppercase)]
    first, stop = places[0], places[-1] + 1
    elsewhere = {key for row in (*grid[:first], *grid[stop:]) for key in row}
    others = [key for row in grid[first:stop] for key in row if key not in set(replacing)]
    keys = [key for key in dict.fromkeys([*letters, *others]) if key not in elsewhere]
    n_rows = max(stop - first, math.ceil(len(keys) / MAX_COLUMNS))
    n_columns = math.ceil(len(keys) / n_rows)
    rows = [keys[start : start + n_columns] for start in range(0, len(keys), n_columns)]
    return [*grid[:first], *rows, *grid[stop:]]


def _swap_digits(grid: list[list[str]], letters: str, used: str) -> list[list[str]]:
    keys = [key for row in grid for key in row]
    spare = [key for key in keys if key in tuple(digits) and key not in used]
    missing = [letter for letter in letters if letter not in keys][: len(spare)]
    swaps = dict(zip(spare[len(spare) - len(missing) :], missing, strict=True))
    return [[swaps.get(key, key) for key in row] for row in grid]


def _respell_texts(table: dict[str, Any], letters: list[str]) -> None:
    """In the protocol's own texts, put the alphabet's nth letter for an nth that it lacks."""
    known = {letter.upper() for letter in letters}
    swaps = {
        old: letters[n % len(letters)]
        for n, old in enumerate(ascii_uppercase if letters else "")
        if old not in known
    }
    for section, text in _list_texts(table):
        section["text"] = "".join(swaps.get(letter.upper(), letter) for letter in text)


def _list_texts(table: dict[str, Any]) -> list[tuple[dict[str, Any], str]]:
    sections = (table.get("online"), table.get("calibration"))
    return [
        (each, str(each["text"])) for each in sections if isinstance(each, dict) and "text" in each
    ]
