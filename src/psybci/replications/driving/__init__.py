"""Self-paced commands that drive through a small world (Scherer et al. 2008)."""

PARADIGMS = {"commands": ".paradigm:Driving"}
TASKS = {"driving": ".task:DrivingTask"}
