"""Decoders of evoked potentials."""

from typing import Any

from psybci.decoding.erp.bilinear import Bilinear, Hdca
from psybci.decoding.erp.ensemble import Ensemble
from psybci.decoding.erp.gaussian import CpcaAida, CpcaLda, GaussianMixtures
from psybci.decoding.erp.linear import ToeplitzLda, XdawnLda, XdawnTangent
from psybci.decoding.erp.self_taught import SelfTaught

__all__ = [
    "Bilinear",
    "CpcaAida",
    "CpcaLda",
    "Ensemble",
    "GaussianMixtures",
    "Hdca",
    "SelfTaught",
    "ToeplitzLda",
    "XdawnLda",
    "XdawnTangent",
]

DECODERS: dict[str, Any] = {
    "ensemble": Ensemble,
    "xdawn-lda": XdawnLda,
    "toeplitz-lda": ToeplitzLda,
    "xdawn-tangent": XdawnTangent,
    "cpca-aida": CpcaAida,
    "cpca-lda": CpcaLda,
    "gaussian-mixture": GaussianMixtures,
    "hdca": Hdca,
    "bilinear": Bilinear,
    "self-taught": SelfTaught,
}
