"""The P300 speller, and the family of evoked potentials."""
