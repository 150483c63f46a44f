"""A fitted estimator's state as plain JSON values, and back, without pickle.

Restoring makes only objects of allowed classes, and calls no constructor. A file cannot name a
function, but for pyRiemann's kernel: it is taken from the `template`, which is the lab's own
unfitted estimator.

skops 0.16 is no substitute. It cannot open a lambda or an `mne.Info`, writes the person's name
from an Info, and opens an SVM whose arrays do not fit each other. Its files of five pipelines were
5 to 16 times as large.
"""

import base64
import functools
import importlib
import inspect
import math
import re
import sys
from collections.abc import Iterable, Iterator, Mapping
from types import BuiltinFunctionType, FunctionType
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator, clone

from psybci.core.plugins import load_plugins
from psybci.decoding.compiled import build_tree, check_estimator
from psybci.errors import PsybciError

# These are imported when a file needs them. Of their classes, only estimators are allowed. Before
# adding one, see whether its estimators predict with compiled code, and so need a check.
LIBRARIES = (
    *(
        f"sklearn.{name}"
        for name in (
            "calibration covariance cross_decomposition decomposition discriminant_analysis dummy "
            "ensemble feature_selection kernel_ridge linear_model model_selection multiclass "
            "multioutput naive_bayes neighbors neural_network pipeline preprocessing svm tree"
        ).split()
    ),
    *(
        f"pyriemann.{name}"
        for name in (
            "artifact_detection channelselection classification clustering embedding estimation "
            "preprocessing regression spatialfilters tangentspace transfer"
        ).split()
    ),
    "mne.decoding",
)
# Modules move, so psybci's estimators are found by their names alone. Never rename one.
_OWN_PACKAGES = ("psybci.decoding.", "psybci.paradigms.", "psybci.replications.")
_NETWORK_PACKAGES = ("torch.nn.", "braindecode.")
# Only training uses these, and they hold objects that cannot be stored.
_TRAINING_ONLY = {
    "_optimizer",
    "_random_state",
    "_rng",
    "scorer_",
    "_loss_function_",
    "_checked_cv_orig",
}
# MNE's spatial filters, such as CSP, leave out these too when MNE saves them.
_MNE_TRAINING_ONLY = {"cov_callable", "mod_ged_callable", "R_func"}
# Once a search is fitted, these only describe it in a methods text.
_SEARCH_SETTINGS = {"cv", "param_grid", "param_distributions", "scoring"}
# The rest of an Info, such as a name, a birthday or a head's shape, is not for passing around.
_INFO_KEYS = ("chs", "bads", "projs", "comps", "highpass", "lowpass", "custom_ref_applied")
_HELPERS = (
    "sklearn.calibration._CalibratedClassifier",
    "mne.decoding.transformer._ConstantScaler",
    *(f"sklearn.model_selection._split.{name}KFold" for name in ("", "Stratified")),
)
_COLLECTIONS: dict[str, Any] = {"tuple": tuple, "set": set, "frozenset": frozenset}
_FUNCTIONS = (FunctionType, BuiltinFunctionType, np.ufunc, type, type(np.mean))
_TREE = "sklearn.tree._tree.Tree"
_DECISION_TREE = "sklearn.tree._classes.BaseDecisionTree"
_INFO = "mne._fiff.meas_info.Info"
_KERNEL = "pyriemann.geometry.kernel.kernel"
# By a part of the name of what cannot be stored.
_WAYS_OUT = {
    "sklearn.neighbors.": 'Give the neighbours algorithm="brute", which finds the same ones.',
    "sklearn._loss.": "For boosted trees, use AdaBoost or a random forest.",
    "interp1d": 'Calibrate with method="sigmoid".',
}
_USUAL_WAY_OUT = (
    "Use another step in its place, or a class of your plugin that keeps only arrays and numbers "
    "after fitting."
)
MAX_DEPTH = 60


class UnknownClass(PsybciError):
    """The error for a file that holds an object which no loaded plugin or allowed library has."""


def dump_state(estimator: Any, template: Any = None) -> Any:
    """Return an estimator as JSON values, or name the attribute that could not be restored."""
    return _Codec(template).dump(estimator, type(estimator).__name__)


def load_state(state: Any, template: Any = None) -> Any:
    return _Codec(template).load(state)


def walk_parts(value: Any, depth: int = 0) -> Iterator[Any]:
    """Yield an estimator, and all that it holds, in a fixed order."""
    yield value
    if depth > MAX_DEPTH or isinstance(value, type) or is_network(value):
        return
    inner: Iterable[Any] = ()
    if isinstance(value, dict):
        inner = value.values()
    elif isinstance(value, list | tuple):
        inner = value
    elif isinstance(value, functools.partial):
        inner = value.func, value.args, value.keywords
    elif hasattr(value, "get_params"):
        inner = vars(value).values()
    for each in inner:
        yield from walk_parts(each, depth + 1)


def is_network(value: Any) -> bool:
    """Tell whether it is a skorch estimator, as braindecode's are too."""
    return "skorch" in sys.modules and isinstance(value, sys.modules["skorch"].NeuralNet)


def _name(kind: Any) -> str:
    return f"{getattr(kind, '__module__', '')}.{getattr(kind, '__qualname__', type(kind).__name__)}"


class _Codec:
    """The two directions, which share what the template holds."""

    def __init__(self, template: Any) -> None:
        parts = [] if template is None else list(walk_parts(template))
        self._functions = [part for part in parts if isinstance(part, _FUNCTIONS)]
        self._networks, self._n_networks = list(filter(is_network, parts)), 0
        kinds = (part if isinstance(part, type) else type(part) for part in parts)
        modules = (sys.modules.get(kind.__module__) for kind in kinds)
        # A plugin's module has another name on each computer, so its classes go by their own.
        self._own = {
            kind.__qualname__: kind
            for module in (*load_plugins(), *filter(_is_the_labs, modules))
            for kind in vars(module).values()
            if isinstance(kind, type) and kind.__module__ == getattr(module, "__name__", "")
        }

    def dump(self, value: Any, path: str) -> Any:
        kind, torch = type(value), sys.modules.get("torch")
        if value is None or kind in (bool, int, str) or (kind is float and math.isfinite(value)):
            return value
        if path.count(".") > MAX_DEPTH:
            raise PsybciError(f"{path:.80}... refers to itself, and cannot be stored.")
        if kind is list:
            return [self.dump(item, f"{path}.{n}") for n, item in enumerate(value)]
        if kind in _COLLECTIONS.values():
            return {"is": kind.__name__, "items": self.dump(list(value), path)}
        if _name(kind) == _INFO:
            return {"is": "info", "items": self.dump(_describe_channels(value), path)}
        if isinstance(value, dict):
            items = [[self.dump(k, path), self.dump(v, f"{path}.{k}")] for k, v in value.items()]
            return {"is": "dict", "items": items}
        if isinstance(value, np.ndarray | np.generic | float):
            is_scalar = not isinstance(value, np.ndarray)
            return self._dump_array(np.asarray(value), path) | {"scalar": is_scalar}
        if torch and isinstance(value, torch.Tensor):
            return {"is": "tensor", "array": self.dump(value.detach().cpu().numpy(), path)}
        if isinstance(value, np.random.RandomState | np.random.Generator):
            return None
        if isinstance(value, functools.partial):
            items = self.dump([value.func, value.args, value.keywords], path)
            return {"is": "partial", "items": items}
        if isinstance(value, _FUNCTIONS):
            if _name(value) == _KERNEL:
                return {"is": "riemann-kernel"}
            return {"is": "function", "index": self._index(value, path)}
        if is_network(value):
            return self._dump_network(value, path)
        if _name(kind) == _TREE:
            _, arguments, state = value.__reduce__()
            return {"is": "tree", "items": self.dump([arguments, state], path)}
        return self._dump_object(value, path)

    def load(self, stored: Any) -> Any:
        if isinstance(stored, list):
            return list(map(self.load, stored))
        if not isinstance(stored, dict):
            return stored
        match stored["is"]:
            case "dict":
                return dict(self.load(stored["items"]))
            case "array":
                array = self._load_array(stored)
                return array[()] if stored.get("scalar") else array
            case "tensor":
                if "torch" not in sys.modules:
                    raise UnknownClass("a PyTorch tensor")
                return sys.modules["torch"].from_numpy(self.load(stored["array"]))
            case "function":
                if not self._functions:
                    raise UnknownClass("a function")
                return self._functions[stored["index"]]
            case "partial":
                function, arguments, keywords = self.load(stored["items"])
                return functools.partial(function, *arguments, **keywords)
            case "network":
                return self._load_network(stored)
            case "info":
                import mne

                return mne.Info.from_json_dict(self.load(stored["items"]))
            case "riemann-kernel":
                from pyriemann.geometry.kernel import kernel

                return kernel
            case "tree":
                raise ValueError("a tree's nodes are outside a decision tree")
            case "own" | "object":
                return self._load_object(stored)
        return _COLLECTIONS[stored["is"]](self.load(stored["items"]))

    def _dump_object(self, value: Any, path: str) -> dict[str, Any]:
        kind, name = type(value), _name(type(value))
        own = self._own.get(kind.__qualname__) is kind
        if not (own or _is_allowed(kind)) or not hasattr(value, "__dict__"):
            ways_out = (way for part, way in _WAYS_OUT.items() if part in name)
            raise PsybciError(
                f"{path} is a {name}, which a model file cannot hold. "
                + next(ways_out, _USUAL_WAY_OUT)
            )
        state = {}
        for key, item in vars(value).items():
            if key in _TRAINING_ONLY or (name.startswith("mne.") and key in _MNE_TRAINING_ONLY):
                continue
            try:
                state[key] = self.dump(item, f"{path}.{key}")
            except PsybciError:
                if not (name.startswith("sklearn.") and key in _SEARCH_SETTINGS):
                    raise
                state[key] = repr(item)
        return {
            "is": "own" if own else "object",
            "class": kind.__qualname__ if own else name,
            "state": state,
        }

    def _load_object(self, stored: Mapping[str, Any]) -> Any:
        name, is_own = stored["class"], stored["is"] == "own"
        kind = self._own.get(name) if is_own else _find_class(name)
        if kind is None:
            raise UnknownClass(f"{name!r:.80}")
        made: Any = object.__new__(kind)
        is_tree = any(_name(base) == _DECISION_TREE for base in kind.__mro__)
        for key, item in stored["state"].items():
            if is_tree and key == "tree_":
                vars(made)[key] = build_tree(*self.load(item["items"]))
            else:
                vars(made)[key] = self.load(item)
            if key.startswith("__") or _hides_method(kind, key):
                raise ValueError("an attribute has a reserved name")
        check_estimator(made)
        return made

    def _dump_array(self, array: np.ndarray, path: str) -> dict[str, Any]:
        about = {"is": "array", "shape": array.shape}
        if array.dtype.names:
            return about | {"fields": {n: self.dump(array[n], path) for n in array.dtype.names}}
        if array.dtype.kind == "O":
            return about | {"objects": self.dump(list(array.ravel()), path)}
        data = base64.b64encode(array.tobytes()).decode()
        return about | {"dtype": array.dtype.str, "data": data}

    def _load_array(self, stored: Mapping[str, Any]) -> Any:
        if "fields" in stored:
            return {name: self.load(field) for name, field in stored["fields"].items()}
        if "objects" in stored:
            return np.fromiter(self.load(stored["objects"]), object).reshape(stored["shape"])
        if not re.fullmatch(r"[<>|][biufcU]\d{1,4}", stored["dtype"]):
            raise ValueError("an array is not one of numbers or text")
        raw = base64.b64decode(stored["data"])
        return np.frombuffer(raw, stored["dtype"]).reshape(stored["shape"]).copy()

    def _index(self, function: Any, path: str) -> int:
        for index, known in enumerate(self._functions):
            # A factory makes its lambdas anew each time.
            if getattr(known, "__code__", known) == getattr(function, "__code__", function):
                return index
        raise PsybciError(
            f"{path} is a function that was made in fitting, and a model file holds no code. "
            "Make it a method or a parameter of the estimator, or use another step in its place."
        )

    def _dump_network(self, net: Any, path: str) -> dict[str, Any]:
        """Return its weights, and the sizes that braindecode takes from the data."""
        sizes = {
            k: v
            for k, v in vars(net).items()
            if k.startswith("module__") and type(v) in (int, float)
        }
        fitted = hasattr(net, "module_")
        weights = self.dump(dict(net.module_.state_dict()), path) if fitted else None
        alike = (n for n, known in enumerate(self._networks) if _same_module(known, net))
        index = next(alike, None)
        if index is None:
            raise PsybciError(f"{path} is a network that was made in fitting. Make it a parameter.")
        classes = self.dump(getattr(net, "classes_inferred_", None), path)
        return {
            "is": "network",
            "index": index,
            "sizes": sizes,
            "weights": weights,
            "classes": classes,
        }

    def _load_network(self, stored: Mapping[str, Any]) -> Any:
        if not self._networks:
            raise UnknownClass("a network")
        net, sizes = clone(self._networks[stored["index"]]), stored["sizes"]
        if not all(k.startswith("module__") and abs(v) <= 100_000 for k, v in sizes.items()):
            raise ValueError("a network's sizes make no sense")
        if stored["weights"] is not None:
            net.set_params(**sizes).initialize()
            net.module_.load_state_dict(self.load(stored["weights"]))
            net.classes_inferred_ = self.load(stored["classes"])
        return net


def _same_module(a: Any, b: Any) -> bool:
    kinds = [m if isinstance(m, type | str) else type(m) for m in (a.module, b.module)]
    return type(a) is type(b) and kinds[0] == kinds[1]


def _is_the_labs(module: Any) -> bool:
    """Tell whether a module is of none of the libraries that are named here."""
    package = getattr(module, "__name__", "builtins").partition(".")[0]
    known = ("sklearn", "pyriemann", "mne", "psybci", "numpy", "scipy", "torch", "skorch")
    return package not in (*known, *sys.stdlib_module_names)


def _is_allowed(kind: type) -> bool:
    name = _name(kind)
    if name.startswith(_OWN_PACKAGES):
        return issubclass(kind, BaseEstimator)
    if name.startswith(_NETWORK_PACKAGES):
        return issubclass(kind, sys.modules["torch"].nn.Module)
    in_library = any(name.startswith(f"{each}.") for each in (*LIBRARIES, "sklearn.isotonic"))
    return in_library and (issubclass(kind, BaseEstimator) or name in _HELPERS)


def list_own_estimators() -> list[type]:
    """Return the estimator classes of those modules of psybci that have been imported.

    Opening a model imports every registered decoder first, wherever it lies.
    """
    found: list[type] = []
    for name, module in list(sys.modules.items()):
        if name.startswith(_OWN_PACKAGES):
            classes = [kind for kind in vars(module).values() if isinstance(kind, type)]
            found += [kind for kind in classes if kind.__module__ == name and _is_allowed(kind)]
    return found


def _find_class(name: str) -> type | None:
    module, _, own = name.rpartition(".")
    if name.startswith(_OWN_PACKAGES):
        return next((kind for kind in list_own_estimators() if kind.__name__ == own), None)
    if module not in sys.modules:
        for library in (each for each in LIBRARIES if name.startswith(f"{each}.")):
            package = importlib.import_module(library)
            if library == "mne.decoding":
                # MNE imports a class's module only when the class is asked for.
                getattr(package, own, None)
    kind = vars(sys.modules[module]).get(own) if module in sys.modules else None
    return kind if isinstance(kind, type) and _name(kind) == name and _is_allowed(kind) else None


def _hides_method(kind: type, key: str) -> bool:
    """Tell whether an attribute would replace a method in which scikit-learn checks its input."""
    method = inspect.getattr_static(kind, key, None) if key.startswith("_") else None
    return inspect.isfunction(method) and method.__module__.startswith("sklearn.")


def _describe_channels(info: Any) -> dict[str, Any]:
    """Return what an MNE Info says of its channels, as MNE's own plain values."""
    import mne

    whole = info.to_json_dict()
    blank = mne.create_info(info.ch_names, info["sfreq"]).to_json_dict()
    return dict(blank | {key: whole[key] for key in _INFO_KEYS})
