"""A model as one JSON file. Opening one runs no code of its author's."""

import json
from pathlib import Path
from typing import Any, Literal

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from psybci import __version__
from psybci.calibration.diagnostics import Diagnostics
from psybci.calibration.model import Model, Scorer
from psybci.decoding.artefacts import ArtefactGuard
from psybci.decoding.epochs import Epoching
from psybci.decoding.registry import make_decoder
from psybci.errors import PsybciError
from psybci.textfiles import read_json, write_text

FORMAT = "psybci-model"
VERSION = 1
MAX_MB = 64


class _Fitted(BaseModel):
    """A scikit-learn estimator's parameters, and the arrays that fitting gave it."""

    params: dict[str, Any]
    arrays: dict[str, list[Any]]

    @classmethod
    def of(cls, estimator: Any) -> "_Fitted":
        arrays = {
            name: value.tolist() for name, value in vars(estimator).items() if name[-1] == "_"
        }
        return cls(params=estimator.get_params(), arrays=arrays)

    def restore(self, estimator: Any) -> Any:
        estimator.set_params(**self.params)
        for name, values in self.arrays.items():
            array = np.array(values)
            if name[-1:] != "_" or name[0] == "_" or not np.isfinite(array).all():
                raise ValueError(f"{name} is not an array of numbers")
            setattr(estimator, name, array)
        return estimator


class _File(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False)

    format: str
    format_version: int
    psybci_version: str
    paradigm: Literal["erp"]
    decoder: str
    classes: tuple[str, str]
    ch_names: tuple[str, ...] = Field(min_length=1, max_length=1024)
    sfreq: float = Field(gt=0, le=50_000)
    epoching: Epoching
    diagnostics: Diagnostics
    trained_on: tuple[str, ...]
    prior_log_odds: float
    guard: _Fitted
    estimator: _Fitted


_PLAIN = ("decoder", "classes", "ch_names", "sfreq", "epoching", "diagnostics", "trained_on")


def save_model(model: Model, path: Path) -> None:
    file = _File(
        format=FORMAT,
        format_version=VERSION,
        psybci_version=__version__,
        paradigm="erp",
        prior_log_odds=model.scorer.prior_log_odds,
        guard=_Fitted.of(model.scorer.guard),
        estimator=_Fitted.of(model.scorer.estimator),
        **{name: getattr(model, name) for name in _PLAIN},
    )
    path.parent.mkdir(parents=True, exist_ok=True)
    write_text(path, json.dumps(file.model_dump(mode="json")) + "\n")


def check_destination(path: Path) -> None:
    """A slip of `-o` must not cost a recording: only a model may be replaced."""
    if path.exists() and (path.is_dir() or path.stat().st_size):
        try:
            read_json(path, FORMAT, VERSION, MAX_MB)
        except PsybciError as error:
            raise PsybciError(f"{path} exists and is not a model. Choose another name.") from error


def load_model(path: Path) -> Model:
    content = read_json(path, FORMAT, VERSION, MAX_MB)
    try:
        file = _File.model_validate(content)
        file.epoching.check(file.sfreq)
        guard = file.guard.restore(ArtefactGuard())
        estimator = file.estimator.restore(make_decoder(file.decoder))
        scorer = Scorer(guard, estimator, file.prior_log_odds)
        n_channels = len(file.ch_names)
        if guard.scale_.shape != (n_channels,) or guard.covariance_.shape != (n_channels,) * 2:
            raise ValueError("its arrays do not match its channels")
        # Arrays that do not fit each other fail here, not in front of the participant.
        scorer(np.zeros((1, n_channels, file.epoching.n_bins(file.sfreq))))
    except ValidationError as error:
        fault = error.errors()[0]
        where = ".".join(map(str, fault["loc"]))
        raise PsybciError(f"The model {path} is damaged: {where}: {fault['msg']}.") from error
    except (ValueError, TypeError, AttributeError, PsybciError) as error:
        raise PsybciError(f"The model {path} is damaged: {error}") from error
    return Model(scorer=scorer, **{name: getattr(file, name) for name in _PLAIN})
