"""An SSVEP menu that learns a robot's route (Chung et al. 2011)."""

PARADIGMS = {"route": ".paradigm:Route"}
TASKS = {"route": ".paradigm:RouteTask"}
