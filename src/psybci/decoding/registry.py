"""The decoders that `--decoder` and model files can name."""

import inspect
from collections.abc import Mapping
from typing import Any

from psybci.decoding import erp, imagery, ssvep
from psybci.errors import PsybciError, choices
from psybci.plugins import provided

DECODERS: dict[str, dict[str, Any]] = {
    "erp": {
        "ensemble": erp.Ensemble,
        "xdawn-lda": erp.XdawnLda,
        "toeplitz-lda": erp.ToeplitzLda,
        "xdawn-tangent": erp.XdawnTangent,
        "cpca-aida": erp.CpcaAida,
        "cpca-lda": erp.CpcaLda,
        "gaussian-mixture": erp.GaussianMixtures,
        "hdca": erp.Hdca,
        "bilinear": erp.Bilinear,
    },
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


def make_decoder(family: str, name: str, given: Mapping[str, Any]) -> Any:
    """Each decoder takes the settings that it has a use for."""
    kind = decoder_type(family, name)
    return kind(**{key: given[key] for key in inspect.signature(kind).parameters if key in given})


def all_decoders() -> dict[str, dict[str, Any]]:
    """With those of plugins, which cannot replace ours."""
    return {
        family: {
            name: kind
            for added in provided("DECODERS")
            for name, kind in added.get(family, {}).items()
        }
        | group
        for family, group in DECODERS.items()
    }


def decoder_type(family: str, name: str) -> Any:
    if name not in (known := all_decoders()[family]):
        raise PsybciError(f"There is no decoder {name!r} for {family}. {choices(name, known)}")
    return known[name]
