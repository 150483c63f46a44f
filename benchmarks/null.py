"""How often psybci claims to beat chance where there is no response."""

import joblib
import null_calibration
import null_online
from scipy.stats import binom
from tables import show

from psybci.decoding.statistics import ALPHA

KINDS = ("plain", "drifting", "blocked", "overlapping", "biased")
N_EACH = 60


def n_claims(claims: object, name: str, kind: str) -> int:
    return sum(claims(name, kind, seed) for seed in range(N_EACH))


def main() -> None:
    n_cases, rows = N_EACH * len(KINDS), []
    verdicts = [
        *(
            (null_calibration.claims, name, f"calibration, {name}")
            for name in null_calibration.CASES
        ),
        *((null_online.claims, name, name) for name in null_online.TASKS),
    ]
    with joblib.Parallel(-1) as parallel:
        for claims, name, title in verdicts:
            counts = parallel(joblib.delayed(n_claims)(claims, name, kind) for kind in KINDS)
            rows.append([title, *counts, f"{sum(counts) / n_cases:.1%}"])
    show([f"False claims in {N_EACH} cases of each kind", *KINDS, "all"], rows)
    print(
        f"At a true {ALPHA:.0%}, up to {binom.ppf(0.975, n_cases, ALPHA) / n_cases:.1%} is luck.\n"
    )


if __name__ == "__main__":
    main()
