"""Slow grasping, predicted from mean voltages and broadband power (Acharya et al. 2010)."""

DECODERS = {"regression": {"spectral-pca": ".decoder:SpectralPca"}}
