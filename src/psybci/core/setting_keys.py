"""A settings class as a list of keys, for `--keys`, the console's forms and the manual."""

from collections.abc import Iterator
from dataclasses import dataclass
from types import UnionType
from typing import Annotated, Any, Literal, TypeGuard, Union, get_args, get_origin

from pydantic import BaseModel

_BOUNDS = {"ge": "at least", "gt": "above", "le": "at most", "lt": "below"}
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
    """One key of a settings class. A required key has no default.

    `kind` is flag, choice, whole, number, list, table or text. `limits` puts `low` and `high` into
    words, which tell whether they are allowed themselves.
    """

    name: str
    kind: str
    choices: tuple[str, ...]
    required: bool
    value: Any
    low: float | None
    high: float | None
    limits: str
    unit: str
    meaning: str


def list_keys(
    kind: type[BaseModel], values: BaseModel | None = None, prefix: str = ""
) -> Iterator[Key]:
    """Yield a class's keys and its sections'. Their values are those of `values`, or defaults."""
    for name, field in kind.model_fields.items():
        if values:
            value = getattr(values, name)
        else:
            value = None if field.is_required() else field.get_default(call_default_factory=True)
        if _is_section(field.annotation):
            yield from list_keys(field.annotation, value, f"{prefix}{name}.")
            continue
        bounds = _find_bounds(field.metadata)
        is_choice = get_origin(field.annotation) is Literal
        yield Key(
            name=prefix + name,
            kind="choice" if is_choice else _find_kind(field.annotation),
            choices=tuple(map(str, get_args(field.annotation))) if is_choice else (),
            required=field.is_required(),
            value=_as_json(value),
            low=bounds.get("ge", bounds.get("gt")),
            high=bounds.get("le", bounds.get("lt")),
            limits=_describe_bounds(bounds),
            unit=_find_unit(name),
            meaning=_find_meaning(kind, name),
        )


def list_every_key(
    kind: type[BaseModel], values: BaseModel | None = None, prefix: str = ""
) -> list[Key]:
    """List the keys, and after a list of tables or a table of tables, the keys of each entry."""
    keys = []
    for key in list_keys(kind, values, prefix):
        keys.append(key)
        annotation: Any = kind
        for name in key.name.removeprefix(prefix).split("."):
            annotation = annotation.model_fields[name].annotation
        entry = ".NAME." if get_origin(annotation) is dict else "[]."
        for section in filter(_is_section, get_args(annotation)):
            keys += list_every_key(section, prefix=key.name + entry)
    return keys


def _is_section(annotation: Any) -> TypeGuard[type[BaseModel]]:
    return isinstance(annotation, type) and issubclass(annotation, BaseModel)


def _find_bounds(constraints: list[Any]) -> dict[str, float]:
    bounds = {}
    for name in _BOUNDS:
        for constraint in constraints:
            if getattr(constraint, name, None) is not None:
                bounds[name] = getattr(constraint, name)
    return bounds


def _describe_bounds(bounds: dict[str, float]) -> str:
    if "gt" in bounds and "ge" in bounds:
        weaker = "ge" if bounds["gt"] >= bounds["ge"] else "gt"
        bounds = {name: bound for name, bound in bounds.items() if name != weaker}
    if bounds.keys() == {"ge", "le"}:
        return f"{bounds['ge']:.10g} to {bounds['le']:.10g}"
    return " and ".join(f"{_BOUNDS[name]} {bound:.10g}" for name, bound in bounds.items())


def _find_unit(name: str) -> str:
    by_ending = (unit for ending, unit in _UNITS.items() if name.endswith(ending))
    return _BY_NAME.get(name) or next(by_ending, "")


def _as_json(value: Any) -> Any:
    """Return plain data. A section dumps itself, since its serializer is built only when used."""
    if isinstance(value, BaseModel):
        return value.model_dump(mode="json")
    if isinstance(value, dict):
        return {str(key): _as_json(part) for key, part in value.items()}
    if isinstance(value, tuple | list):
        return [_as_json(part) for part in value]
    # A lab's own section may hold a path or a date.
    return value if isinstance(value, str | int | float | None) else str(value)


def _find_kind(annotation: Any) -> str:
    parts = [each for each in get_args(annotation) if each is not type(None)]
    if get_origin(annotation) is Annotated or (
        get_origin(annotation) in (Union, UnionType) and len(parts) == 1
    ):
        return _find_kind(parts[0])
    kinds = {bool: "flag", int: "whole", float: "number", tuple: "list", dict: "table"}
    return kinds.get(get_origin(annotation) or annotation, "text")


def _find_meaning(kind: type[BaseModel], name: str) -> str:
    """Return a key's description, or its parent's if a subclass only changed the default."""
    fields = (each.model_fields.get(name) for each in kind.__mro__ if issubclass(each, BaseModel))
    return next((field.description for field in fields if field and field.description), "")
