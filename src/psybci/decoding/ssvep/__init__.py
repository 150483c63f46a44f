"""Decoders of steady-state visual evoked potentials."""

from typing import Any

from psybci.decoding.ssvep.blend import Blend
from psybci.decoding.ssvep.spectral import Spectral
from psybci.decoding.ssvep.templates import Tdca, Trca
from psybci.decoding.ssvep.untrained import Cca, FftRule, FilterBankCca

__all__ = ["Blend", "Cca", "FftRule", "FilterBankCca", "Spectral", "Tdca", "Trca"]

DECODERS: dict[str, Any] = {
    "blend": Blend,
    "cca": Cca,
    "fbcca": FilterBankCca,
    "fft": FftRule,
    "spectral": Spectral,
    "trca": Trca,
    "tdca": Tdca,
}
