"""A settings class as a list of keys, for the console's forms and the manual."""

from collections.abc import Iterator
from dataclasses import dataclass
from types import UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from pydantic import BaseModel

_UNITS = {"_s": "s", "_hz": "Hz", "_cm": "cm", "_deg": "degrees", "_pi": "π"}
_BY_NAME = {
    "band": "Hz",
    "bands": "Hz",
    "frequencies": "Hz",
    "rate": "Hz",
    "sfreq": "Hz",
    "window": "s",
}


@dataclass(frozen=True)
class Key:
    """`kind` is flag, choice, whole, number, list, table or text. A required key has no default."""

    name: str
    kind: str
    choices: tuple[str, ...]
    required: bool
    value: Any
    low: float | None
    high: float | None
    unit: str
    meaning: str


def keys_of(
    kind: type[BaseModel], values: BaseModel | None = None, prefix: str = ""
) -> Iterator[Key]:
    """With those of its sections. `value` is the default, unless `values` are given."""
    for name, field in kind.model_fields.items():
        value = (
            getattr(values, name)
            if values
            else None
            if field.is_required()
            else field.get_default(call_default_factory=True)
        )
        if isinstance(field.annotation, type) and issubclass(field.annotation, BaseModel):
            yield from keys_of(field.annotation, value, f"{prefix}{name}.")
            continue
        limits = {
            k: v
            for each in field.metadata
            for k in ("ge", "gt", "le", "lt")
            if (v := getattr(each, k, None)) is not None
        }
        is_choice = get_origin(field.annotation) is Literal
        yield Key(
            name=prefix + name,
            kind="choice" if is_choice else _kind(field.annotation),
            choices=tuple(map(str, get_args(field.annotation))) if is_choice else (),
            required=field.is_required(),
            value=_as_json(value),
            low=limits.get("ge", limits.get("gt")),
            high=limits.get("le", limits.get("lt")),
            unit=_BY_NAME.get(name)
            or next((unit for end, unit in _UNITS.items() if name.endswith(end)), ""),
            meaning=_meaning(kind, name),
        )


def _as_json(value: Any) -> Any:
    """Return plain data. A section dumps itself, since its serializer is built only when used."""
    if isinstance(value, BaseModel):
        return value.model_dump(mode="json")
    if isinstance(value, dict):
        return {str(key): _as_json(part) for key, part in value.items()}
    return [_as_json(part) for part in value] if isinstance(value, tuple | list) else value


def _kind(annotation: Any) -> str:
    parts = [each for each in get_args(annotation) if each is not type(None)]
    if get_origin(annotation) is Annotated or (
        get_origin(annotation) in (Union, UnionType) and len(parts) == 1
    ):
        return _kind(parts[0])
    kinds = {bool: "flag", int: "whole", float: "number", tuple: "list", dict: "table"}
    return kinds.get(get_origin(annotation) or annotation, "text")


def _meaning(kind: type[BaseModel], name: str) -> str:
    """A subclass that only changes the default keeps its parent's words."""
    fields = (each.model_fields.get(name) for each in kind.__mro__ if issubclass(each, BaseModel))
    return next((field.description for field in fields if field and field.description), "")
