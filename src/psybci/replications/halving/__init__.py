"""A speller for one yes-or-no signal (Kübler et al. 1999)."""
