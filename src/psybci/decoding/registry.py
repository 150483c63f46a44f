"""The decoders that `--decoder` and model files can name."""

from typing import Any

from psybci.decoding import imagery, ssvep
from psybci.decoding.xdawn import XdawnLda
from psybci.errors import PsybciError, choices

DECODERS: dict[str, dict[str, Any]] = {
    "erp": {"xdawn-lda": XdawnLda},
    "ssvep": {
        "blend": ssvep.Blend,
        "cca": ssvep.Cca,
        "fbcca": ssvep.FilterBankCca,
        "fft": ssvep.FftRule,
        "spectral": ssvep.Spectral,
        "trca": ssvep.Trca,
        "tdca": ssvep.Tdca,
    },
    "imagery": {
        "auto": imagery.Auto,
        "csp-lda": imagery.CspLda,
        "fbcsp": imagery.FilterBankCsp,
        "tangent": imagery.TangentSpace,
        "bandpower-lda": imagery.BandPowerLda,
        "aar-lda": imagery.AarLda,
        "ar-network": imagery.ArNetwork,
        "cpca-aida": imagery.BinAida,
        "cpca-lda": imagery.BinLda,
        "amplitudes": imagery.Amplitudes,
        "r2-amplitudes": imagery.ScreenedAmplitudes,
        "slow-potential": imagery.SlowPotential,
    },
}


def decoder_type(family: str, name: str) -> Any:
    if name not in DECODERS[family]:
        raise PsybciError(
            f"There is no decoder {name!r} for {family}. {choices(name, DECODERS[family])}"
        )
    return DECODERS[family][name]
