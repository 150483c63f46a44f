"""Decoders of steady-state visual evoked potentials."""

from psybci.decoding.ssvep.blend import Blend
from psybci.decoding.ssvep.cca import Cca, FilterBankCca
from psybci.decoding.ssvep.fft import FftRule
from psybci.decoding.ssvep.spectral import Spectral
from psybci.decoding.ssvep.templates import Tdca, Trca

__all__ = ["Blend", "Cca", "FftRule", "FilterBankCca", "Spectral", "Tdca", "Trca"]
