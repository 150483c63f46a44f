"""Walking, or grasping, under a self-paced switch."""

PARADIGMS = {"switch": ".paradigm:Walk"}
TASKS = {"switch": ".task:SwitchTask"}
