"""Reaching, predicted from slow ECoG by a Kalman filter (Pistohl et al. 2008)."""

DECODERS = {"regression": {"kalman": ".decoder:Kalman"}}
