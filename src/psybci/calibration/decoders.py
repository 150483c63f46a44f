"""The decoders that a family can name, and making one from settings."""

import functools
import inspect
import json
from collections.abc import Mapping
from typing import Any

from psybci.calibration.settings import DecoderSettings
from psybci.core.plugins import Registry


def make_decoder_registry(family: str, own: Mapping[str, Any]) -> Registry[Any]:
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
    from psybci.decoding.external import make_unfitted

    registry = make_decoder_registry(family, built_in)
    entry, name = registry[settings.name], registry.spelling(settings.name)
    if is_built_in(entry) or not adapter:
        return make_unfitted(entry, given, settings.params, False)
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
    return wrap_external_decoder(
        adapter, entry, f"{family}/{name}", own | {"params": settings.params}
    )


def wrap_external_decoder(adapter: str, entry: Any, name: str, given: Mapping[str, Any]) -> Any:
    """Wrap a lab's estimator. `entry` is None if its plugin is not loaded."""
    from psybci.decoding.external import ADAPTERS

    return ADAPTERS[adapter](name, functools.partial(_make_template, entry, given), given)


def _make_template(
    entry: Any, given: Mapping[str, Any], sizes: dict[str, int], regresses: bool
) -> Any:
    from psybci.decoding.external import make_unfitted

    arguments = {**given, **sizes, **{alias: sizes[key] for alias, key in _SIZES.items()}}
    return None if entry is None else make_unfitted(entry, arguments, given["params"], regresses)
