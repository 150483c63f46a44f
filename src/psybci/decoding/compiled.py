"""Checking the stored estimators whose arrays go to compiled code.

scikit-learn's compiled code trusts the sizes and indices that fitting gave it. With those of a
damaged or forged file it would read and write outside its arrays, and end the process. Every check
here raises ValueError. The other estimators that a file can hold predict with NumPy and SciPy,
which check for themselves.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

_METRIC_PARAMS = {"p", "w", "V", "VI"}


def check_estimator(estimator: Any) -> None:
    """Refuse a restored estimator whose attributes do not fit each other."""
    for base in type(estimator).__mro__:
        if base.__module__.startswith("sklearn.") and base.__name__ in _CHECKS:
            fitted_attribute, is_sound = _CHECKS[base.__name__]
            if fitted_attribute in vars(estimator) and not is_sound(estimator):
                raise ValueError(
                    f"the arrays of its {type(estimator).__name__} do not fit each other"
                )


def build_tree(arguments: Sequence[Any], state: dict[str, Any]) -> Any:
    """Return scikit-learn's Tree, from the arguments and state that its `__reduce__` gave."""
    from sklearn.tree._tree import NODE_DTYPE, Tree

    n_features, n_classes, n_outputs = arguments
    nodes = np.zeros(len(state["nodes"]["feature"]), NODE_DTYPE)
    for name in NODE_DTYPE.names:
        nodes[name] = state["nodes"][name]
    inner = np.flatnonzero(nodes["left_child"] != -1)
    children = np.array([nodes["left_child"][inner], nodes["right_child"][inner]])
    if not (
        _is_count(n_features)
        and _is_count(n_outputs)
        and _has_shape(n_classes, n_outputs)
        and (n_classes > 0).all()
        and _has_shape(state["values"], len(nodes), n_outputs, n_classes.max())
        and 0 < len(nodes) == state["node_count"]
        and ((inner < children) & (children < len(nodes))).all()
        and _are_indices(nodes["feature"][inner], n_features)
    ):
        raise ValueError("a tree's nodes do not fit each other")
    tree = Tree(n_features, n_classes, n_outputs)
    tree.__setstate__(state | {"nodes": nodes})
    return tree


def _is_sound_tree(estimator: Any) -> bool:
    # Only the estimator compares the input's width with anything.
    return _takes_features(estimator, estimator.tree_.n_features)


def _is_sound_svm(svm: Any) -> bool:
    # libsvm takes the number of vectors from `support_`, and that of classes from `_n_support`.
    # A regressor has two "classes", each with all the vectors.
    n_vectors, n_classes = len(svm.support_), len(svm._n_support)
    n_pairs = n_classes * (n_classes - 1) // 2
    if "_impl" in vars(svm) or svm._sparse or not _has_shape(svm._n_support, n_classes):
        return False
    if svm._impl in ("c_svc", "nu_svc"):
        counts_fit = n_classes == len(svm.classes_) >= 2 and svm._n_support.sum() == n_vectors
    else:
        counts_fit = n_classes == 2
    n_sigmoids = n_pairs if np.size(svm._probA) else 0
    return bool(
        counts_fit
        and _are_indices(svm._n_support, n_vectors + 1)
        and _has_shape(svm.support_, n_vectors)
        and _has_shape(svm._dual_coef_, n_classes - 1, n_vectors)
        and _has_shape(svm._intercept_, n_pairs)
        and _has_shape(svm._probA, n_sigmoids)
        and _has_shape(svm._probB, n_sigmoids)
        and _has_sound_vectors(svm)
    )


def _has_sound_vectors(svm: Any) -> bool:
    n_trained = svm.shape_fit_[0]
    if not (_is_count(n_trained) and _are_indices(svm.support_, n_trained)):
        return False
    # With these two, libsvm is given a kernel matrix, and `support_` picks its columns.
    if callable(svm.kernel):
        return bool(len(svm._BaseLibSVM__Xfit) == n_trained)
    if not isinstance(svm.kernel, str):
        return False
    if svm.kernel == "precomputed":
        return _takes_features(svm, n_trained)
    width = svm.shape_fit_[1]
    return _takes_features(svm, width) and _has_shape(
        svm.support_vectors_, len(svm.support_), width
    )


def _is_sound_neighbors(estimator: Any) -> bool:
    n_trained, width = estimator._fit_X.shape
    n_neighbors = getattr(estimator, "n_neighbors", None)
    metric_params = {*(estimator.metric_params or ()), *estimator.effective_metric_params_}
    if not (
        _has_shape(estimator._fit_X, n_trained, width)
        and _takes_features(estimator, width)
        and estimator.n_samples_fit_ == n_trained > 0
        and (n_neighbors is None or _is_count(n_neighbors))
        and (metric_params <= _METRIC_PARAMS or callable(estimator.metric))
    ):
        return False
    if not hasattr(estimator, "classes_"):
        return True
    # A classifier counts its neighbours' votes at the places that `_y` gives.
    return (
        (n_neighbors is None or n_neighbors <= n_trained)
        and _has_shape(estimator._y, n_trained)
        and _are_indices(estimator._y, len(estimator.classes_))
    )


def _is_never_stored(estimator: Any) -> bool:
    """Refuse fitted boosted trees, which psybci cannot store and so did not write."""
    return False


def _takes_features(estimator: Any, n_features: Any) -> bool:
    """Check `n_features_in_`, without which scikit-learn lets an input of any width through."""
    expected = vars(estimator).get("n_features_in_")
    return _is_count(expected) and _is_count(n_features) and bool(expected == n_features)


def _is_count(value: Any) -> bool:
    return isinstance(value, int | np.integer) and bool(value > 0)


def _has_shape(value: Any, *shape: int) -> bool:
    return isinstance(value, np.ndarray) and value.dtype.kind in "biuf" and value.shape == shape


def _are_indices(values: np.ndarray, stop: int) -> bool:
    return values.dtype.kind == "i" and bool(((values >= 0) & (values < stop)).all())


# By base class: an attribute without which it never reaches compiled code, and its check.
_CHECKS: dict[str, tuple[str, Callable[[Any], bool]]] = {
    "BaseLibSVM": ("_n_support", _is_sound_svm),
    "BaseDecisionTree": ("tree_", _is_sound_tree),
    "NeighborsBase": ("_fit_X", _is_sound_neighbors),
    "BaseGradientBoosting": ("estimators_", _is_never_stored),
    "BaseHistGradientBoosting": ("_predictors", _is_never_stored),
    "_BinMapper": ("bin_thresholds_", _is_never_stored),
}
