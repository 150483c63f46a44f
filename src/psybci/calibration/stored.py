"""Fitted scikit-learn estimators as plain data, so that model files need no pickle."""

from typing import Annotated, Any

import numpy as np
from pydantic import BaseModel, PlainSerializer, PlainValidator
from sklearn.base import BaseEstimator

from psybci.decoding.artefacts import ArtefactGuard
from psybci.decoding.classwise import ClasswisePca
from psybci.decoding.imagery.translation import Translation
from psybci.decoding.registry import DECODERS

_TYPES = {"guard": ArtefactGuard, "classwise-pca": ClasswisePca, "translation": Translation} | {
    f"{family}/{name}": kind for family, group in DECODERS.items() for name, kind in group.items()
}


class _Stored(BaseModel):
    """An estimator's parameters, and the arrays and inner estimators that fitting gave it."""

    name: str
    params: dict[str, Any]
    arrays: dict[str, list[Any]]
    parts: dict[str, dict[str, Any]]


def _dump(estimator: Any) -> dict[str, Any]:
    fitted = {name: value for name, value in vars(estimator).items() if _is_fitted_name(name)}
    return {
        "name": next(name for name, kind in _TYPES.items() if type(estimator) is kind),
        "params": estimator.get_params(deep=False),
        "arrays": {
            n: value.tolist() for n, value in fitted.items() if isinstance(value, np.ndarray)
        },
        "parts": {
            name: {key: _dump(part) for key, part in value.items()}
            for name, value in fitted.items()
            if not isinstance(value, np.ndarray)
        },
    }


def _load(value: Any) -> Any:
    if isinstance(value, BaseEstimator):
        return value
    stored = _Stored.model_validate(value)
    if stored.name not in _TYPES:
        raise ValueError(f"there is no decoder {stored.name!r}")
    estimator = _TYPES[stored.name](**stored.params)
    arrays = {name: np.array(values) for name, values in stored.arrays.items()}
    parts = {
        name: {key: _load(part) for key, part in group.items()}
        for name, group in stored.parts.items()
    }
    if not all(map(_is_fitted_name, arrays | parts)) or not all(
        np.isfinite(a).all() for a in arrays.values()
    ):
        raise ValueError("it holds something other than fitted arrays of numbers")
    estimator.__dict__.update(arrays | parts)
    return estimator


def _is_fitted_name(name: str) -> bool:
    return name.endswith("_") and not name.startswith("_")


Estimator = Annotated[Any, PlainValidator(_load), PlainSerializer(_dump)]
