"""The registered families, and the decoders that each can name."""

import pkgutil
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

from psybci.calibration.decoders import make_decoder_registry
from psybci.calibration.settings import DecoderSettings
from psybci.core.events import Marker
from psybci.core.plugins import Registry
from psybci.errors import PsybciError

if TYPE_CHECKING:
    from psybci.calibration.family import Family
    from psybci.calibration.model import Model


AnyFamily: TypeAlias = "Family[Any, Any]"

FAMILIES: "Registry[type[AnyFamily]]" = Registry("family", "FAMILIES")
# Reading a protocol needs only a family's settings, and the rest takes seconds to import.
_SETTINGS: Registry[type[DecoderSettings]] = Registry("family", "DECODER_SETTINGS")
DEFAULT_FAMILY = next(iter(FAMILIES.built_in))
"""The family of a file or a paradigm that names none."""


def list_families() -> dict[str, AnyFamily]:
    return {name: kind(name) for name, kind in FAMILIES.all().items()}


def make_family(name: str) -> AnyFamily:
    return FAMILIES[name](name)


def get_settings_type(name: str) -> type[DecoderSettings]:
    """Return the class of a family's `decoder` section, without importing a built-in family."""
    place = _SETTINGS.built_in.get(name)
    kind: type[DecoderSettings] = (
        pkgutil.resolve_name(place) if isinstance(place, str) else FAMILIES[name].settings_type
    )
    return kind


def suggest_family(markers: Sequence[Marker]) -> tuple[str, list[str], bool] | None:
    """Return the family that these events look most like, its classes, and whether that is sure."""
    guesses = {name: get_settings_type(name).resembles(markers) for name in FAMILIES.built_in}
    name = max(guesses, key=lambda name: guesses[name][0])
    likeness, classes = guesses[name]
    return (name, classes, likeness > 0.5) if likeness else None


def find_family(part: "Model | DecoderSettings") -> AnyFamily:
    found = [f for f in list_families().values() if type(part) in (f.settings_type, f.model_type)]
    if len(found) != 1:
        raise PsybciError(f"{type(part).__name__} must belong to one family, not {len(found)}.")
    return found[0]


def choose_family(name: str, asked: Sequence[str], present: Sequence[str] = ()) -> AnyFamily:
    """Return the family of that name, or the variant of it that these classes mean."""
    general = get_settings_type(name).variant_of or name
    for variant in FAMILIES.built_in:
        kind = get_settings_type(variant)
        if kind.variant_of == general and kind.is_meant_by(asked, present):
            return make_family(variant)
    return make_family(general)


def get_decoders(family: AnyFamily) -> Registry[Any]:
    return make_decoder_registry(family.general_name, family.decoders)


def list_decoders() -> dict[str, dict[str, Any]]:
    """Return every decoder, by its general family and its name."""
    return {f.general_name: get_decoders(f).all() for f in list_families().values()}


def check_decoder_name(family: str, name: str) -> None:
    if name not in get_settings_type(family).names:
        get_decoders(make_family(family))[name]
