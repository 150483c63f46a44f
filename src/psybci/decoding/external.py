"""A lab's own estimator, behind the interfaces of psybci's families.

An estimator's scores mean nothing but their order. A penalised one that is fitted to volts gives
its intercept, plus a billionth that depends on the epoch. Such scores cannot be pooled over folds,
compared between classes or taken for log probabilities as they are.
"""

import contextlib
import copy
import inspect
import io
import re
import sys
from collections.abc import Callable, Iterator, Mapping
from typing import Any, ClassVar, Self

import numpy as np
from scipy.optimize import minimize
from scipy.special import log_softmax
from sklearn.base import BaseEstimator, clone

from psybci.core.events import class_levels
from psybci.core.recording import Floats
from psybci.decoding.state import dump_state, is_network, walk_parts
from psybci.errors import PsybciError, choices

# Scores that tell nothing still keep their order. This is their spread, in log odds.
MIN_SPREAD = 0.01
# A probability of 0 must not rule a key out for good.
_LEAST = 1e-6
# Outputs that differ by less than this share of their size differ only by rounding.
_ROUNDING, _ROUNDING_32_BITS = 1e-12, 1e-5


def fit_class_scale(scores: Floats, labels: np.ndarray) -> tuple[float, Floats]:
    """Return the gain and offsets that make log probabilities of (n_epochs, n_classes) scores.

    This is Platt's scaling with one gain for all classes, each of which is taken to be as likely.
    """
    centre = scores.mean(axis=0)
    spread = _measure_spread(scores - centre)
    slope, offsets = _fit_logits((scores - centre) / spread, labels, with_offsets=True)
    gain = slope / spread
    return gain, offsets - gain * centre


def fit_temperature(scores: Floats, labels: np.ndarray) -> float:
    """Return the factor that makes log probabilities of the scores, and changes no decision."""
    spread = _measure_spread(scores)
    if not spread:
        return 1.0
    return _fit_logits(scores / spread, labels, with_offsets=False)[0] / spread


def fit_output_scale(predicted: Floats, values: Floats) -> tuple[float, float]:
    """Return the gain and offset for a regressor's predictions of one output.

    Predictions have a unit, and may be shrunk on purpose. So they are left alone, unless they
    explain less than half of what the best line through them does.
    """
    deviations = predicted - predicted.mean()
    gain = deviations @ (values - values.mean()) / (deviations @ deviations)
    explained = values.var() - np.mean((values - predicted) ** 2)
    if gain <= 0 or explained > np.var(gain * deviations) / 2:
        return 1.0, 0.0
    return float(gain), float(values.mean() - gain * predicted.mean())


def _measure_spread(scores: Floats) -> float:
    """Return the spread between classes.

    What they share in an epoch says nothing of which it is.
    """
    return float((scores - scores.mean(axis=1, keepdims=True)).std())


def _fit_logits(scores: Floats, labels: np.ndarray, with_offsets: bool) -> tuple[float, Floats]:
    n_epochs, n_classes = scores.shape
    # As in Platt's method, no label is quite certain, so a perfect split has a finite slope.
    doubt = 2 / (n_epochs + 2)
    truth = (1 - doubt) * np.eye(n_classes)[labels] + doubt / n_classes
    weights = 1 / np.bincount(labels)[labels, None]

    def loss(params: Floats) -> tuple[float, Floats]:
        log_p = log_softmax(params[0] * scores + params[1:], axis=1)
        errors = weights * (np.exp(log_p) - truth)
        gradient = np.r_[np.sum(errors * scores), errors.sum(axis=0)]
        return -float(np.sum(weights * truth * log_p)), gradient

    offset_bounds = (None, None) if with_offsets else (0, 0)
    bounds = [(MIN_SPREAD, None), *[offset_bounds] * n_classes]
    start = np.r_[1.0, np.zeros(n_classes)]
    params = minimize(loss, start, jac=True, bounds=bounds, tol=1e-12).x
    return float(params[0]), params[1:]


class External(BaseEstimator):
    """A classifier or regressor of a lab's own.

    It is given epochs of (n_epochs, n_channels, n_times) in volts. A network gets float32, with
    each channel divided by its size in training. `make` gives the unfitted estimator.

    Its outputs are multiplied by `gain_` and shifted by `offsets_`, so that their own scale and
    offset do not matter. `varies_` is false if it gave every training epoch the same output.
    """

    needs_training = True
    learns_by_class = True
    regresses: ClassVar[bool] = False
    sizes_: dict[str, int]
    fitted_: list[Any]
    scale_: Floats | None
    any_length_: bool
    # With these, the outputs are left as they are, as in model files that do not have them.
    gain_: float | Floats = 1.0
    offsets_: float | Floats = 0.0
    prior_log_odds_: float = 0.0
    varies_: bool = True

    def __init__(
        self, name: str, make: Callable[[dict[str, int], bool], Any], given: Mapping[str, Any]
    ) -> None:
        self.name, self.make, self.given = name, make, given

    def template(self) -> Any:
        return self.make(self.sizes_, self.regresses)

    def fit(self, X: Floats, y: Any) -> Self:
        n_outputs = 1 if self.regresses else int(np.max(y)) + 1
        self.sizes_ = {"n_channels": X.shape[1], "n_times": X.shape[2], "n_classes": n_outputs}
        with self._report_failure("be made"):
            is_net = any(map(is_network, walk_parts(self.template())))
        self.scale_ = X.std(axis=(0, 2))[:, None] + 1e-30 if is_net else None
        if self.regresses:
            targets = list(np.reshape(y, (len(y), -1)).T)
        else:
            targets = [np.asarray(y, np.int64)]
        if self.regresses and is_net:
            targets = [target.astype("f4")[:, None] for target in targets]
        with self._report_failure(f"be fitted to epochs of shape {X.shape}"):
            self.fitted_ = [self._fit_copy(X, target) for target in targets]
        self.any_length_ = True
        with self._report_failure("score an epoch"):
            outputs = self._compute_outputs(X)
            if outputs.shape != (len(X), max(n_outputs, len(targets))):
                raise ValueError(f"it gives {outputs.shape[1]} outputs for {n_outputs} classes")
        self._fit_scale(outputs, np.asarray(y))
        try:
            with _quiet_mne():
                self._compute_outputs(X[:1, :, : X.shape[2] // 2])
        except Exception:  # any error means that it needs whole epochs
            self.any_length_ = False
        for fitted in self.fitted_:
            dump_state(fitted, self.template())  # raises if it cannot be stored
        return self

    def scores(self, X: Floats) -> Floats:
        """Return (n_epochs, n_outputs) log probabilities, but for a constant in each row."""
        n_times = self.sizes_["n_times"]
        if not self.any_length_ and X.shape[2] != n_times:
            X = np.pad(X, ((0, 0), (0, 0), (0, max(n_times - X.shape[2], 0))))[..., :n_times]
        with self._report_failure("score an epoch"):
            return self.gain_ * self._compute_outputs(X) + self.offsets_

    def decision_function(self, X: Floats) -> Floats:
        """Return the log odds of the second class, given how rare it was in training."""
        return np.asarray(np.diff(self.scores(X), axis=1)[:, 0] + self.prior_log_odds_)

    def temper(self, held_out: Floats, labels: np.ndarray) -> float:
        """Make its scores as sure as those of other folds deserve to be, and return the factor.

        An estimator is surer of the epochs that it was fitted to than it should be of new ones.
        """
        factor = fit_temperature(held_out, labels)
        self.gain_, self.offsets_ = factor * self.gain_, factor * self.offsets_
        return factor

    def key_scores(self, X: Floats) -> Floats:
        return self.scores(X)

    def salience(self, scores: Floats) -> Floats:
        """Return each key's probability over an even share."""
        return np.asarray(len(scores) * np.exp(log_softmax(scores)))

    def description(self) -> str:
        """Return the estimator with its changed parameters, for a methods text."""
        shown = self.fitted_[0]
        text = type(getattr(shown, "module_", shown)).__name__
        if self.scale_ is None and not is_network(shown) and hasattr(shown, "get_params"):
            text = repr(shown)
        return re.sub(r" at 0x\w+", "", " ".join(text.split()))

    def _fit_copy(self, X: Floats, y: np.ndarray) -> Any:
        if "torch" in sys.modules:
            sys.modules["torch"].manual_seed(0)
        estimator = self.template()
        if hasattr(estimator, "get_params"):
            params = estimator.get_params()
            unseeded = [k for k, v in params.items() if k.endswith("random_state") and v is None]
            if unseeded:
                estimator.set_params(**dict.fromkeys(unseeded, 0))
        # MNE's estimators print as they go.
        with contextlib.redirect_stdout(io.StringIO()):
            estimator.fit(self._as_input(X), y)
        return estimator

    def _fit_scale(self, outputs: Floats, y: np.ndarray) -> None:
        labels = y.astype(int)
        counts = np.bincount(labels)
        self.prior_log_odds_ = float(np.log(counts[1] / counts[0]))
        self.varies_ = bool(self._find_varying(outputs - outputs[:, :1], outputs).any())
        if self.varies_:
            self.gain_, self.offsets_ = fit_class_scale(outputs, labels)
        else:
            self.gain_, self.offsets_ = 0.0, 0.0

    def _find_varying(self, columns: Floats, outputs: Floats) -> np.ndarray:
        """Return whether each column varies by more than the rounding of the outputs."""
        rounding = _ROUNDING if self.scale_ is None else _ROUNDING_32_BITS
        return np.asarray(np.ptp(columns, axis=0) > rounding * np.abs(outputs).max(axis=0))

    def _as_input(self, X: Floats) -> np.ndarray:
        return np.array(X) if self.scale_ is None else (X / self.scale_).astype("f4")

    def _compute_outputs(self, X: Floats) -> Floats:
        first = self.fitted_[0]
        if self.regresses:
            out = np.column_stack([each.predict(self._as_input(X)) for each in self.fitted_])
        elif hasattr(first, "decision_function"):
            out = np.asarray(first.decision_function(self._as_input(X)), float).reshape(len(X), -1)
            out = out * [-0.5, 0.5] if out.shape[1] == 1 else out
        elif hasattr(first, "predict_proba"):
            probabilities = np.asarray(first.predict_proba(self._as_input(X)), float)
            out = np.log(np.maximum(probabilities, _LEAST))
        else:
            raise TypeError("it has neither decision_function nor predict_proba")
        if not np.isfinite(out).all():
            raise ValueError("its output is not a number")
        return np.asarray(out, float)

    @contextlib.contextmanager
    def _report_failure(self, what: str) -> Iterator[None]:
        try:
            with _quiet_mne():
                yield
        except PsybciError:
            raise
        except Exception as error:  # it is the lab's code, and can fail in any way
            cause = " ".join(str(error).split())
            hint = ""
            if re.search("dim 3|3D|dimension", cause):
                hint = (
                    " Epochs have three dimensions: begin a pipeline with "
                    "mne.decoding.Vectorizer()."
                )
            raise PsybciError(
                f"The decoder {self.name} cannot {what}: {type(error).__name__}: {cause:.300}{hint}"
            ) from error


class RhythmsInterface:
    """The methods of psybci's imagery classifiers, for an estimator that only has `scores`."""

    spatial, sites = "none", ()
    can_pick_classes = False
    given: Mapping[str, Any]
    scores: Callable[..., Floats]

    @property
    def levels(self) -> Any:
        return self.given.get("levels") or class_levels(2)

    def extract_features(self, epochs: Floats) -> Floats:
        return epochs

    def scores_of(self, epochs: Floats) -> Floats:
        return self.scores(epochs)

    def control_features_of(self, epochs: Floats) -> Floats:
        """Return the evidence along each axis."""
        scores = self.scores(epochs)
        return np.asarray((scores - scores.mean(axis=1, keepdims=True)) @ np.array(self.levels))

    score_features, control_features = scores_of, control_features_of

    def starting_weights(self) -> Floats:
        return np.eye(len(self.levels[0]))

    def spectra(self, summary: Floats) -> None:
        return None

    def choices(self) -> str:
        return ""

    def derivation(self, n_channels: int) -> tuple[tuple[str, ...], Floats]:
        return tuple(self.given["ch_names"]), np.eye(n_channels)


class ExternalRhythms(External, RhythmsInterface):
    def fit_features(self, summary: Floats, labels: np.ndarray, groups: np.ndarray) -> Self:
        return self.fit(summary, labels)


class ExternalRegressor(External):
    """A lab's regressor. Each output gets a copy of its own."""

    regresses = True

    def check_settings(self) -> None:
        """Do nothing: only a fit shows whether a lab's estimator takes its settings."""

    def predict(self, X: Floats) -> Floats:
        return self.scores(X)

    def _fit_scale(self, outputs: Floats, y: np.ndarray) -> None:
        values = np.reshape(y, outputs.shape)
        varying = self._find_varying(outputs, outputs)
        gains, offsets = np.ones(len(varying)), np.zeros(len(varying))
        for column in np.flatnonzero(varying):
            gains[column], offsets[column] = fit_output_scale(outputs[:, column], values[:, column])
        self.gain_, self.offsets_, self.varies_ = gains, offsets, bool(varying.any())


ADAPTERS = {kind.__name__: kind for kind in (External, ExternalRhythms, ExternalRegressor)}


def make_unfitted(
    entry: Any, arguments: Mapping[str, Any], params: Mapping[str, Any], regresses: bool
) -> Any:
    """Make an estimator from an instance, a class or a factory. A PyTorch module gets a trainer."""
    torch, params = sys.modules.get("torch"), dict(params)
    is_module = torch is not None and isinstance(entry, torch.nn.Module)
    if isinstance(entry, type) or (callable(entry) and not is_module and not hasattr(entry, "fit")):
        taken = inspect.signature(entry).parameters
        own = {key: params.pop(key) for key in list(params) if key in taken}
        made = entry(**{key: value for key, value in arguments.items() if key in taken} | own)
    else:
        made = clone(entry) if hasattr(entry, "get_params") else copy.deepcopy(entry)
    if "torch" in sys.modules and isinstance(made, sys.modules["torch"].nn.Module):
        made = _make_trainer(made, regresses)
    if not hasattr(made, "fit") and not hasattr(made, "solve"):
        raise TypeError(f"a {type(made).__name__} has no method fit")
    known = made.get_params() if hasattr(made, "get_params") else {}
    if unknown := [key for key in params if key not in known and not is_network(made)]:
        raise PsybciError(
            f"decoder.params has no {unknown[0]!r}. {choices(unknown[0], known):.400}"
        )
    return made.set_params(**params) if params else made


def _quiet_mne() -> contextlib.AbstractContextManager[Any]:
    """Silence MNE's filters, which describe themselves at every epoch that they are given."""
    mne = sys.modules.get("mne")
    return mne.use_log_level("warning") if mne else contextlib.nullcontext()


def _make_trainer(module: Any, regresses: bool) -> Any:
    try:
        import skorch
        import torch
    except ImportError as error:
        raise PsybciError(
            "A network needs skorch. Install psybci with its extra `neural`."
        ) from error

    return (skorch.NeuralNetRegressor if regresses else skorch.NeuralNetClassifier)(
        module,
        criterion=torch.nn.MSELoss if regresses else torch.nn.CrossEntropyLoss,
        optimizer=torch.optim.AdamW,
        lr=0.003,
        max_epochs=30,
        batch_size=64,
        iterator_train__shuffle=True,
        train_split=None,
        verbose=0,
    )
