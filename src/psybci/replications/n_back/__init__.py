"""Telling memory loads apart in the n-back task (Grimes et al. 2008)."""

PARADIGMS = {"n-back": ".paradigm:NBack"}
