"""Decoders of rhythms and slow potentials that the participant controls at will."""

from psybci.decoding.imagery.amplitudes import Amplitudes, ScreenedAmplitudes, SlowPotential
from psybci.decoding.imagery.covariance import Auto, CspLda, FilterBankCsp, TangentSpace
from psybci.decoding.imagery.features import AarLda, ArNetwork, BandPowerLda, BinAida, BinLda

__all__ = [
    "AarLda",
    "Amplitudes",
    "ArNetwork",
    "Auto",
    "BandPowerLda",
    "BinAida",
    "BinLda",
    "CspLda",
    "FilterBankCsp",
    "ScreenedAmplitudes",
    "SlowPotential",
    "TangentSpace",
]
