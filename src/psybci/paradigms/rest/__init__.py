"""A baseline at rest."""

PARADIGMS = {"rest": ".baseline:Rest"}
TASKS = {"rest": ".task:RestTask"}
