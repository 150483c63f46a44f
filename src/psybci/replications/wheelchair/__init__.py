"""A simulated wheelchair with shared control (Galán et al. 2008)."""

PARADIGMS = {"wheelchair": ".paradigm:Wheelchair"}
