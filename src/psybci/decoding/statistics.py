"""The formulas behind the scores, and the significance tests that all runs share."""

import math
from collections import Counter
from collections.abc import Sequence

import numpy as np

from psybci.core.recording import Floats

ALPHA = 0.05


def describe_p(p_value: float) -> str:
    exact = "p < 0.001" if p_value < 0.001 else f"p = {p_value:.3f}"
    return f"{exact}, where under {ALPHA:g} counts"


def compute_shifted_p(
    these: Sequence[Floats], those: Sequence[Floats], shrink: float = 1.0
) -> float:
    """Test whether two signals go together, against every circular shift of one of them.

    Each comes in stretches of (n_times, n_columns), which lose their own trends first. The true
    correlation is multiplied by `shrink` before it is compared.
    """
    from scipy.signal import detrend

    a, b = (np.vstack([detrend(part, axis=0) for part in parts]) for parts in (these, those))
    a, b = (x / (np.linalg.norm(x, axis=0) + 1e-300) for x in (a, b))
    spectrum = np.fft.rfft(a, axis=0).conj() * np.fft.rfft(b, axis=0)
    shifted = np.fft.irfft(spectrum, len(a), axis=0).mean(axis=1)
    return float(np.mean(shifted >= min(shrink * shifted[0], shifted[0]) - 1e-12))


def correlate_columns(these: Floats, those: Floats) -> list[float]:
    """Return Pearson's r for each column, or 0 where one does not change."""
    a, b = these - these.mean(axis=0), those - those.mean(axis=0)
    sizes = np.linalg.norm(a, axis=0) * np.linalg.norm(b, axis=0)
    return [float(r) for r in (a * b).sum(axis=0) / np.maximum(sizes, 1e-12)]


def wolpaw_bits(n_choices: float, accuracy: float) -> float:
    """Return the bits of a selection, if choices are equally likely and errors spread evenly."""
    if accuracy <= 1 / n_choices:
        return 0.0
    bits = math.log2(n_choices) + accuracy * math.log2(accuracy)
    if accuracy < 1:
        bits += (1 - accuracy) * math.log2((1 - accuracy) / (n_choices - 1))
    return bits


def practical_bits(n_choices: int, accuracy: float) -> float:
    """Return the bits of a selection, once every error is paid for with a backspace."""
    return max(2 * accuracy - 1, 0.0) * math.log2(n_choices)


def error_free_bits(n_choices: int, n_correct_characters: int) -> float:
    return n_correct_characters * math.log2(n_choices)


def kappa(targets: Sequence[str], selected: Sequence[str]) -> float | None:
    """Return Cohen's kappa, or None if only one symbol ever occurs."""
    # scikit-learn has it, but takes 1.4 s to import, and scoring a run needs nothing else of it.
    wanted, got = Counter(targets), Counter(selected)
    expected = sum(wanted[symbol] * got[symbol] for symbol in wanted) / len(targets) ** 2
    observed = sum(a == b for a, b in zip(targets, selected, strict=True)) / len(targets)
    return (observed - expected) / (1 - expected) if expected < 1 else None
