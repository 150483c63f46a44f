"""The registered families, and the decoders that each can name."""

import functools
import inspect
import json
import pkgutil
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

from psybci.calibration.settings import DecoderSettings
from psybci.core.events import Marker
from psybci.core.plugins import Registry
from psybci.errors import PsybciError

if TYPE_CHECKING:
    from psybci.calibration.family import Family
    from psybci.calibration.model import Model


def decoder_registry(family: str, own: Mapping[str, Any]) -> Registry[Any]:
    return Registry("decoder", "DECODERS", family, own)


# A lab's class may have a parameter of one of these names, and mean something else by it.
_NOT_PASSED = ("name", "rate", "channels", "folds", "params")
_DATA = ("sfreq", "ch_names", "frequencies", "phases", "levels", "band", "window")
_SIZES = {"n_chans": "n_channels", "n_outputs": "n_classes"}


def is_built_in(entry: Any) -> bool:
    """Tell whether it is one of psybci's classes, or a subclass that keeps its interface."""
    return isinstance(entry, type) and any(
        kind.__module__.startswith("psybci.decoding") for kind in entry.__mro__
    )


def make_decoder(
    family: str,
    built_in: Mapping[str, Any],
    settings: DecoderSettings,
    given: Mapping[str, Any],
    adapter: str = "External",
) -> Any:
    """Make the unfitted decoder that `settings` name. `given` is all that its class may be told."""
    from psybci.decoding.external import unfitted

    registry = decoder_registry(family, built_in)
    entry, name = registry[settings.name], registry.spelling(settings.name)
    if is_built_in(entry) or not adapter:
        return unfitted(entry, given, settings.params, False)
    usual = type(settings)().model_dump(mode="json")
    taken = (
        inspect.signature(entry).parameters
        if isinstance(entry, type) or inspect.isfunction(entry)
        else {}
    )
    own = {
        key: value
        for key, value in json.loads(json.dumps(dict(given))).items()
        if key in _DATA
        or (key in taken and taken[key].default is inspect.Parameter.empty)
        or (key not in _NOT_PASSED and value != usual.get(key))
    }
    return external_decoder(adapter, entry, f"{family}/{name}", own | {"params": settings.params})


def external_decoder(adapter: str, entry: Any, name: str, given: Mapping[str, Any]) -> Any:
    """Wrap a lab's estimator. `entry` is None if its plugin is not loaded."""
    from psybci.decoding.external import ADAPTERS

    return ADAPTERS[adapter](name, functools.partial(_template, entry, given), given)


def _template(entry: Any, given: Mapping[str, Any], sizes: dict[str, int], regresses: bool) -> Any:
    from psybci.decoding.external import unfitted

    arguments = {**given, **sizes, **{alias: sizes[key] for alias, key in _SIZES.items()}}
    return None if entry is None else unfitted(entry, arguments, given["params"], regresses)


AnyFamily: TypeAlias = "Family[Any, Any]"

FAMILIES: "Registry[type[AnyFamily]]" = Registry("family", "FAMILIES")
# Reading a protocol needs only a family's settings, and the rest takes seconds to import.
_SETTINGS: Registry[type[DecoderSettings]] = Registry("family", "DECODER_SETTINGS")
DEFAULT_FAMILY = next(iter(FAMILIES.built_in))
"""The family of a file or a paradigm that names none."""


def all_families() -> dict[str, AnyFamily]:
    return {name: kind(name) for name, kind in FAMILIES.all().items()}


def family_named(name: str) -> AnyFamily:
    return FAMILIES[name](name)


def settings_type(name: str) -> type[DecoderSettings]:
    """Return the class of a family's `decoder` section, without importing a built-in family."""
    place = _SETTINGS.built_in.get(name)
    kind: type[DecoderSettings] = (
        pkgutil.resolve_name(place) if isinstance(place, str) else FAMILIES[name].settings_type
    )
    return kind


def suggestion(markers: Sequence[Marker]) -> tuple[str, list[str], bool] | None:
    """Return the family that these events look most like, its classes, and whether that is sure."""
    guesses = {name: settings_type(name).resembles(markers) for name in FAMILIES.built_in}
    name = max(guesses, key=lambda name: guesses[name][0])
    likeness, classes = guesses[name]
    return (name, classes, likeness > 0.5) if likeness else None


def family_of(part: "Model | DecoderSettings") -> AnyFamily:
    found = [f for f in all_families().values() if type(part) in (f.settings_type, f.model_type)]
    if len(found) != 1:
        raise PsybciError(f"{type(part).__name__} must belong to one family, not {len(found)}.")
    return found[0]


def family_for(name: str, asked: Sequence[str], present: Sequence[str] = ()) -> AnyFamily:
    """Return the family of that name, or the variant of it that these classes mean."""
    general = settings_type(name).variant_of or name
    for variant in FAMILIES.built_in:
        kind = settings_type(variant)
        if kind.variant_of == general and kind.is_meant_by(asked, present):
            return family_named(variant)
    return family_named(general)


def decoders_of(family: AnyFamily) -> Registry[Any]:
    return decoder_registry(family.general_name, family.decoders)


def all_decoders() -> dict[str, dict[str, Any]]:
    """Return every decoder, by its general family and its name."""
    return {f.general_name: decoders_of(f).all() for f in all_families().values()}


def check_decoder_name(family: str, name: str) -> None:
    if name not in settings_type(family).names:
        decoders_of(family_named(family))[name]
