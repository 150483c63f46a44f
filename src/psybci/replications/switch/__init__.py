"""Walking, or grasping, under a self-paced switch."""

PARADIGMS = {"switch": ".paradigm:Walk"}
TASKS = {"switch": ".task:SwitchTask"}
PAINTERS = {"walker:": ".paradigm:paint_walker"}
