"""Decoders of evoked potentials."""

from psybci.decoding.erp.bilinear import Bilinear, Hdca
from psybci.decoding.erp.ensemble import Ensemble
from psybci.decoding.erp.gaussian import CpcaAida, CpcaLda, GaussianMixtures
from psybci.decoding.erp.toeplitz import ToeplitzLda
from psybci.decoding.erp.xdawn import XdawnLda, XdawnTangent

__all__ = [
    "Bilinear",
    "CpcaAida",
    "CpcaLda",
    "Ensemble",
    "GaussianMixtures",
    "Hdca",
    "ToeplitzLda",
    "XdawnLda",
    "XdawnTangent",
]
