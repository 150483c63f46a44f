"""The registered families, and the decoders that each can name."""

import functools
import inspect
import json
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

from psybci.calibration.settings import DecoderSettings
from psybci.core.events import Marker
from psybci.core.plugins import Registry
from psybci.errors import PsybciError
from psybci.paradigms.cvep.decoder_settings import CvepSettings
from psybci.paradigms.errp.decoder_settings import ErrpSettings, are_error_classes
from psybci.paradigms.imagery.decoder_settings import ImagerySettings
from psybci.paradigms.movement.decoder_settings import MrpSettings
from psybci.paradigms.p300.decoder_settings import ErpSettings
from psybci.paradigms.regression.decoder_settings import BaselineSettings, RegressionSettings
from psybci.paradigms.ssvep.decoder_settings import SsvepSettings

if TYPE_CHECKING:
    from psybci.calibration.family import Family
    from psybci.calibration.model import Model


def decoder_registry(family: str, built_in: Mapping[str, Any]) -> Registry[Any]:
    return Registry(
        "decoder",
        built_in,
        lambda plugin: getattr(plugin, "DECODERS", {}).get(family, {}).items(),
        f" for {family}",
    )


# A lab's class may have a parameter of one of these names, and mean something else by it.
_NOT_PASSED = ("name", "rate", "channels", "folds", "params")
_DATA = ("sfreq", "ch_names", "frequencies", "phases", "levels", "band", "window")
_SIZES = {"n_chans": "n_channels", "n_outputs": "n_classes"}


def is_built_in(entry: Any) -> bool:
    """Whether it is one of psybci's classes, or a subclass that keeps its interface."""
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
    """The unfitted decoder that `settings` name. `given` is all that its class may be told."""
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
    """`entry` is None where its plugin is not loaded. Stored state then has to do without it."""
    from psybci.decoding.external import ADAPTERS

    return ADAPTERS[adapter](name, functools.partial(_template, entry, given), given)


def _template(entry: Any, given: Mapping[str, Any], sizes: dict[str, int], regresses: bool) -> Any:
    from psybci.decoding.external import unfitted

    arguments = {**given, **sizes, **{alias: sizes[key] for alias, key in _SIZES.items()}}
    return None if entry is None else unfitted(entry, arguments, given["params"], regresses)


AnyFamily: TypeAlias = "Family[Any, Any]"

# Reading a protocol needs only the settings, and the rest takes seconds to import.
_BUILT_IN: dict[str, tuple[type[DecoderSettings], str]] = {
    "erp": (ErpSettings, "psybci.paradigms.p300.family:ErpFamily"),
    "errp": (ErrpSettings, "psybci.paradigms.errp.family:ErrpFamily"),
    "ssvep": (SsvepSettings, "psybci.paradigms.ssvep.family:SsvepFamily"),
    "cvep": (CvepSettings, "psybci.paradigms.cvep.family:CvepFamily"),
    "imagery": (ImagerySettings, "psybci.paradigms.imagery.family:ImageryFamily"),
    "mrp": (MrpSettings, "psybci.paradigms.movement.family:MrpFamily"),
    "regression": (
        RegressionSettings,
        "psybci.paradigms.regression.family:RegressionFamily",
    ),
    "baseline": (
        BaselineSettings,
        "psybci.paradigms.neurofeedback.family:BaselineFamily",
    ),
}
DEFAULT_FAMILY = "erp"
"""That of a file or a paradigm that names none."""
FAMILIES: "Registry[type[AnyFamily]]" = Registry(
    "family",
    {name: place for name, (_, place) in _BUILT_IN.items()},
    lambda plugin: getattr(plugin, "FAMILIES", {}).items(),
)


def all_families() -> dict[str, AnyFamily]:
    return {name: kind(name) for name, kind in FAMILIES.all().items()}


def family_named(name: str) -> AnyFamily:
    return FAMILIES[name](name)


def general_family(name: str) -> str:
    """The name under which runs and decoders are filed. Error potentials are evoked potentials."""
    return "erp" if name == "errp" else name


def settings_type(name: str) -> type[DecoderSettings]:
    return _BUILT_IN[name][0] if name in _BUILT_IN else family_named(name).settings_type


def suggestion(markers: Sequence[Marker]) -> tuple[str, list[str], bool] | None:
    """The family that these events look most like, its classes, and whether that is sure."""
    guesses = ((kind.resembles(markers), name) for name, (kind, _) in _BUILT_IN.items())
    (likeness, classes), name = max(guesses, key=lambda guess: guess[0][0])
    return (name, classes, likeness > 0.5) if likeness else None


def family_of(part: "Model | DecoderSettings") -> AnyFamily:
    found = [f for f in all_families().values() if type(part) in (f.settings_type, f.model_type)]
    if len(found) != 1:
        raise PsybciError(f"{type(part).__name__} must belong to one family, not {len(found)}.")
    return found[0]


def family_for(name: str, asked: Sequence[str], present: Sequence[str] = ()) -> AnyFamily:
    """The family of that name. For evoked potentials, the classes tell whether they are errors."""
    if general_family(name) == "erp":
        name = "errp" if are_error_classes(asked, present) else "erp"
    return family_named(name)


def decoders_of(family: AnyFamily) -> Registry[Any]:
    return decoder_registry(general_family(family.name), family.decoders)


def all_decoders() -> dict[str, dict[str, Any]]:
    """Every decoder, by its general family and its name."""
    return {general_family(f.name): decoders_of(f).all() for f in all_families().values()}


def check_decoder_name(family: str, name: str) -> None:
    if name not in settings_type(family).names:
        decoders_of(family_named(family))[name]
