"""An index of attention or load during a monotonous task."""

PARADIGMS = {"vigilance": ".paradigm:Vigilance"}
TASKS = {"state": ".task:StateTask"}
