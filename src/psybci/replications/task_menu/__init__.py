"""A menu whose keys are mental tasks (Bensch et al. 2007; Scherer et al. 2007)."""

PARADIGMS = {"menu": ".paradigm:TaskMenu"}
