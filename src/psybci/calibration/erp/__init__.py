"""Models of evoked potentials."""
