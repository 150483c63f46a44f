"""A model's estimators as plain data, so that model files need no pickle.

psybci's own are stored as a registered name, parameters and fitted arrays, and any other by
`decoding.state`. That cannot store both. It names a class by its module, so an earlier psybci
would refuse the file, which would need a new format version. It also keeps caches (337 kB for a
`Blend` of 7 kB), and would neither bound the parameters nor give a newer one its default.
"""

from collections.abc import Mapping
from typing import Annotated, Any

import numpy as np
from pydantic import BaseModel, PlainSerializer, PlainValidator, SerializationInfo, ValidationInfo
from sklearn.base import BaseEstimator

from psybci.calibration.decoders import wrap_external_decoder
from psybci.decoding.external import External
from psybci.decoding.state import UnknownClass, dump_state, load_state
from psybci.errors import PsybciError

MAX_ITEMS = 512
MAX_SETTING = 2500
# Older model files do not have these.
_RESCALING = ("gain_", "offsets_", "prior_log_odds_", "varies_")


class UnknownDecoder(PsybciError):
    """The error for a model file whose decoder is not registered.

    Its message is the decoder's name. The file may be whole, and only its plugin not loaded.
    """


class _Stored(BaseModel):
    """An estimator's parameters, and the arrays and inner estimators that fitting gave it."""

    name: str
    params: dict[str, Any]
    arrays: dict[str, list[Any] | int | float]
    parts: dict[str, dict[str, Any]]


def _dump(estimator: Any, info: SerializationInfo) -> dict[str, Any]:
    kinds = reversed((info.context or {}).items())
    names = {kind: name for name, kind in kinds if isinstance(kind, type)}
    if isinstance(estimator, External):
        state = {key: value for key, value in vars(estimator).items() if _is_fitted_name(key)}
        about = {"name": estimator.name, "adapter": type(estimator).__name__}
        sizes = {"given": estimator.given, "sizes": state.pop("sizes_")}
        return about | sizes | {"state": dump_state(state, estimator.template())}
    if not type(estimator).__module__.startswith("psybci."):
        return {"name": names.get(type(estimator), ""), "state": dump_state(estimator)}
    fitted = {name: value for name, value in vars(estimator).items() if _is_fitted_name(name)}
    parts = {name: value for name, value in fitted.items() if isinstance(value, dict)}
    arrays = {name: np.asarray(value) for name, value in fitted.items() if name not in parts}
    if unfit := [name for name, array in arrays.items() if array.dtype.kind not in "biuf"]:
        raise PsybciError(
            f"{type(estimator).__name__}.{unfit[0]} is not a number or an array of numbers, and a "
            "model file holds nothing else. Keep only its fitted weights."
        )
    return {
        "name": names[type(estimator)] if info.context else type(estimator).__name__,
        "params": estimator.get_params(deep=False),
        "arrays": {name: array.tolist() for name, array in arrays.items()},
        "parts": {
            name: {key: _dump(part, info) for key, part in group.items()}
            for name, group in parts.items()
        },
    }


def _load(value: Any, info: ValidationInfo) -> Any:
    if hasattr(value, "fit") or isinstance(value, BaseEstimator):
        return value
    if isinstance(value, dict) and "state" in value:
        try:
            return _restore_state(value, info.context or {})
        except UnknownClass as error:
            raise UnknownDecoder(f"{value.get('name')!r:.60}, which has {error}") from error
    stored = _Stored.model_validate(value)
    types = info.context or {}
    if stored.name not in types:
        raise UnknownDecoder(f"{stored.name!r:.60}")
    _check_size(stored.params)
    estimator = types[stored.name](**stored.params)
    arrays = {name: np.array(values) for name, values in stored.arrays.items()}
    parts = {
        name: {key: _load(part, info) for key, part in group.items()}
        for name, group in stored.parts.items()
    }
    are_finite = all(np.isfinite(array).all() for array in arrays.values())
    if not (are_finite and all(map(_is_fitted_name, arrays | parts))):
        raise ValueError("it holds something other than fitted arrays of numbers")
    estimator.__dict__.update(arrays | parts)
    return estimator


def _restore_state(stored: Mapping[str, Any], entries: Mapping[str, Any]) -> Any:
    if "adapter" not in stored:
        return load_state(stored["state"])
    name, sizes = stored["name"], stored["sizes"]
    if not all(0 < size <= 100_000 for size in sizes.values()):
        raise ValueError("its sizes make no sense")
    estimator = wrap_external_decoder(stored["adapter"], entries.get(name), name, stored["given"])
    estimator.sizes_ = sizes
    state = load_state(stored["state"], estimator.template())
    vars(estimator).update({key: state[key] for key in ("fitted_", "scale_", "any_length_")})
    vars(estimator).update({key: state[key] for key in _RESCALING if key in state})
    return estimator


def _check_size(value: Any) -> None:
    """Refuse huge settings: rates, bands and orders decide how much an estimator allocates."""
    if isinstance(value, dict | list):
        if len(value) > MAX_ITEMS:
            raise ValueError(f"a setting has over {MAX_ITEMS} values")
        for item in value.values() if isinstance(value, dict) else value:
            _check_size(item)
    elif isinstance(value, int | float) and not abs(value) <= MAX_SETTING:
        raise ValueError(f"a setting is {value!r:.20}")


def _is_fitted_name(name: str) -> bool:
    return name.endswith("_") and not name.startswith("_")


Estimator = Annotated[Any, PlainValidator(_load), PlainSerializer(_dump)]
"""A model's field for an estimator. Pydantic's `context` gives the allowed classes, by name."""
