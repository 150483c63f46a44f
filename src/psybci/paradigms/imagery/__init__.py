"""Paradigms in which the participant drives a continuous signal at will."""
