"""Decoders of rhythms and slow potentials that the participant controls at will."""

from typing import Any

from psybci.decoding.imagery.amplitudes import (
    Amplitudes,
    AxisAmplitudes,
    ScreenedAmplitudes,
    SlowPotential,
)
from psybci.decoding.imagery.covariance import Auto, CspLda, FilterBankCsp, TangentSpace
from psybci.decoding.imagery.features import (
    AarLda,
    ArNetwork,
    BandPowerLda,
    BinAida,
    BinLda,
    GaussianPrototypes,
)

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

DECODERS: dict[str, Any] = {
    "auto": Auto,
    "csp-lda": CspLda,
    "fbcsp": FilterBankCsp,
    "tangent": TangentSpace,
    "bandpower-lda": BandPowerLda,
    "aar-lda": AarLda,
    "ar-network": ArNetwork,
    "cpca-aida": BinAida,
    "cpca-lda": BinLda,
    "amplitudes": Amplitudes,
    "r2-amplitudes": ScreenedAmplitudes,
    "axis-amplitudes": AxisAmplitudes,
    "slow-potential": SlowPotential,
    "gaussian-prototypes": GaussianPrototypes,
}
