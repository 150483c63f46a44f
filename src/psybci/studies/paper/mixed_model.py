"""F tests of a study's effects in a linear mixed model, as R's lmerTest gives them.

The model is statsmodels', which has no F test for small samples. So the type III tests are made
here, with Satterthwaite's degrees of freedom (Kuznetsova et al. 2017).
"""

import functools
import math
from collections.abc import Sequence
from itertools import combinations, product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import optimize, sparse, stats
from scipy.sparse.linalg import lsqr

from psybci.core.recording import Floats
from psybci.errors import PsybciError
from psybci.studies.design import FACTORS, Contrast
from psybci.studies.statistics import Rows

MIN_PEOPLE = 3
# Of a measure whose variance is 1.
NO_VARIANCE = 1e-6


class Fit(NamedTuple):
    """The cells' means and their covariance, and how uncertain that covariance is itself.

    `slopes` has the derivative of `covariance` by each variance of the model, and
    `variance_covariance` is that of the estimates of those.
    """

    means: Floats
    covariance: Floats
    slopes: Floats
    variance_covariance: Floats


def compute_f_tests(frame: Any) -> Rows:
    """Return the F test of each main effect and interaction, or none with too few people.

    Each person has a random intercept. If both condition and visit vary within people, they also
    have one for each of their conditions and visits.

    Parameters
    ----------
    frame : pandas.DataFrame
        A row for each `subject`, `condition` and `visit`, with their `group` and their value `y`.
    """
    factors = [name for name in FACTORS if frame[name].nunique() > 1]
    if "group" in factors and frame.groupby("group").condition.nunique().max() == 1:
        factors = [name for name in factors if name != "condition"]
    within = [name for name in factors if frame.groupby("subject")[name].nunique().max() > 1]
    sizes = {name: frame[name].nunique() for name in factors}
    n_between = math.prod(sizes[name] for name in factors if name not in within)
    if not factors or frame.subject.nunique() - n_between < MIN_PEOPLE - 1 or frame.y.std() < 1e-9:
        return []
    cells = frame.groupby(factors).ngroup().to_numpy()
    if cells.max() + 1 < math.prod(sizes.values()):
        raise PsybciError("some combinations of its factors have no data")
    frame = frame.assign(y=(frame.y - frame.y.mean()) / frame.y.std(), cell=cells)
    fit = _fit(frame.sort_values("subject").reset_index(drop=True), within)

    rows = []
    for term in (each for n in (1, 2, 3) for each in combinations(factors, n)):
        # Each level against the first for the term's factors, and the mean over any other.
        parts: list[Any] = [
            np.eye(n)[1:] - np.eye(n)[:1] if name in term else np.full((1, n), 1 / n)
            for name, n in sizes.items()
        ]
        contrasts = functools.reduce(np.kron, parts)
        f, df, df_error = _test(contrasts, fit)
        rows.append(
            {
                "effect": str(Contrast(term)),
                "n": frame.subject.nunique(),
                "F": f,
                "df": df,
                "df_error": df_error,
                "partial_eta_squared": f * df / (f * df + df_error),
                "p_value": float(stats.f.sf(f, df, df_error)),
            }
        )
    return rows


def _fit(frame: Any, within: Sequence[str]) -> Fit:
    """Fit the model by REML. Each person's rows follow each other."""
    design, y = pd.get_dummies(frame.cell).to_numpy(float), frame.y.to_numpy()
    # A person's level that has one row cannot be told from the residual.
    nested = sorted(name for name in within if frame.duplicated(["subject", name]).any())
    nested = nested if len(within) > 1 else []
    keys = [["subject"], *(["subject", name] for name in nested)] if within else []
    members = [_mark_levels(frame, own) for own in keys]
    patterns = [sparse.eye_array(len(y)), *(own @ own.T for own in members)]
    # What is left once every cell and every random intercept has a value of its own.
    every = sparse.hstack([sparse.csr_array(design), *members])
    left = y - every @ lsqr(every, y, atol=1e-12, btol=1e-12)[0]
    if left.var() < NO_VARIANCE:
        raise PsybciError("nothing is left of it once the people and the effects are taken out")
    if within:
        variances = _fit_variances(frame, nested)
    else:
        variances = [float(left @ left) / (len(y) - design.shape[1])]
    # One that is estimated as 0 is at its limit, and adds no uncertainty.
    kept = [n for n, variance in enumerate(variances) if variance > NO_VARIANCE * variances[0]]
    patterns = [patterns[n].tocsr() for n in kept]
    total: Any = sum(variances[n] * pattern for n, pattern in zip(kept, patterns, strict=True))
    blocks = [total[rows][:, rows].toarray() for rows in frame.groupby("subject").indices.values()]
    inverse = sparse.block_diag([np.linalg.inv(block) for block in blocks], "csr")

    weights = inverse @ design
    covariance = np.linalg.inv(design.T @ weights)
    means = covariance @ weights.T @ y

    def project(values: Floats) -> Floats:
        return np.asarray(inverse @ values - weights @ covariance @ (weights.T @ values))

    # The observed information of the variances (Harville 1977), without any n by n matrix.
    spread = [pattern @ weights for pattern in patterns]
    residual = [pattern @ project(y) for pattern in patterns]
    inner = [covariance @ weights.T @ own for own in spread]
    information = np.zeros((len(patterns),) * 2)
    for j, k in product(range(len(patterns)), repeat=2):
        trace = (inverse @ patterns[j]).multiply((inverse @ patterns[k]).T).sum()
        trace -= 2 * np.trace(covariance @ spread[j].T @ (inverse @ spread[k]))
        trace += np.trace(inner[j] @ inner[k])
        information[j, k] = residual[j] @ project(residual[k]) - trace / 2
    slopes = np.array(inner) @ covariance
    return Fit(means, covariance, slopes, np.linalg.pinv(information).astype(float))


def _mark_levels(frame: Any, keys: Sequence[str]) -> Any:
    """Return a sparse (n_rows, n_levels), with 1 where a row has that level of these columns."""
    levels = frame.groupby(list(keys)).ngroup().to_numpy()
    return sparse.csr_array((np.ones(len(levels)), (np.arange(len(levels)), levels)))


def _fit_variances(frame: Any, nested: Sequence[str]) -> list[float]:
    """Return the variance of the residual, and then of people and of each nested factor.

    It maximises statsmodels' likelihood within bounds. `MixedLM.fit` takes none, and it fails or
    stops short where a variance is 0, as one often is in a small study.
    """
    import statsmodels.formula.api as smf

    parts = {name: f"0 + C({name})" for name in nested}
    options = {"vc_formula": parts or None, "groups": "subject", "use_sqrt": False}
    model = smf.mixedlm("y ~ 0 + C(cell)", frame, "1", **options)
    model.cov_pen = None
    # It searches log(1 + ratio to the residual's), which serves near 0 and far from it.
    bounds = [(NO_VARIANCE / 100, math.log(100 / NO_VARIANCE))] * (1 + len(nested))
    found = optimize.minimize(
        lambda logs: -model.loglike(np.expm1(logs)),
        np.ones(len(bounds)),
        method="L-BFGS-B",
        jac="3-point",
        bounds=bounds,
        options={"ftol": 1e-12},
    )
    ratios = np.expm1(found.x)
    of_people, of_nested = ratios[:1, None], ratios[1:]
    scale = model.get_scale(model.get_fe_params(of_people, of_nested)[0], of_people, of_nested)
    return [float(scale * ratio) for ratio in (1, *ratios)]


def _test(contrasts: Floats, fit: Fit) -> tuple[float, int, float]:
    """Return F, and its two degrees of freedom (Fai and Cornelius 1996)."""
    variances, turn = np.linalg.eigh(contrasts @ fit.covariance @ contrasts.T)
    independent = turn.T @ contrasts
    f = np.mean((independent @ fit.means) ** 2 / variances)
    gradients = np.einsum("ia,jab,ib->ij", independent, fit.slopes, independent)
    errors = np.einsum("ij,jk,ik->i", gradients, fit.variance_covariance, gradients)
    each = 2 * variances**2 / errors
    if np.ptp(each) < 1e-8:
        return float(f), len(each), float(each.mean())
    if each.min() <= 2:
        return float(f), len(each), 2.0
    expected = np.sum(each / (each - 2))
    return float(f), len(each), float(2 * expected / (expected - len(each)))
