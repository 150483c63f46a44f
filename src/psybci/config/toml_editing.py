"""Changing values in a TOML file, and keeping its comments and layout."""

from collections.abc import Iterable, Mapping
from difflib import SequenceMatcher
from typing import Any

import tomlkit


def edited(text: str, values: Mapping[str, Any]) -> str:
    """`values` are by their whole keys. None takes a key out."""
    document = tomlkit.parse(text)
    for whole_key, value in values.items():
        name, _, key = whole_key.rpartition(".")
        section = (
            document.setdefault(_as_spelled(name, document), tomlkit.table()) if name else document
        )
        _put(section, _as_spelled(key, section), value)
    return tomlkit.dumps(document)


def as_value(value: Any) -> str:
    """A value as TOML, on one line."""
    return str(_item(value).as_string())


def _put(table: Any, key: str, value: Any) -> None:
    """A list or a table is changed in place, so the comments on its other entries stay."""
    old = table.get(key)
    if value is None:
        table.pop(key, None)
    elif isinstance(old, dict) and isinstance(value, dict):
        for name in {**old, **value}:
            _put(old, name, value.get(name))
    elif isinstance(old, tomlkit.items.Array) and isinstance(value, list):
        matcher = SequenceMatcher(None, [*map(str, old.unwrap())], [*map(str, value)], False)
        for action, start, end, first, last in reversed(matcher.get_opcodes()):
            new = [*map(_item, value[first:last])] if action != "equal" else []
            for index in reversed(range(start + len(new), end if action != "equal" else 0)):
                del old[index]
            for index, item in enumerate(new, start):
                if index < end:
                    old[index] = item
                else:
                    old.insert(index, item)
    elif old != value:
        table[key] = value if isinstance(old, tomlkit.items.AoT) else _item(value)


def _item(value: Any) -> Any:
    if isinstance(value, Mapping):
        table = tomlkit.inline_table()
        table.update({key: _item(each) for key, each in value.items() if each is not None})
        return table
    if isinstance(value, list | tuple):
        array = tomlkit.array()
        array.extend(map(_item, value))
        return array
    return tomlkit.item(value)


def _as_spelled(key: str, table: Iterable[str]) -> str:
    return next((known for known in table if known.lower() == key), key)
