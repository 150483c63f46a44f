"""A speller for one yes-or-no signal (Kübler et al. 1999)."""

PARADIGMS = {"halving": ".paradigm:BinarySpeller"}
