"""Neurofeedback of a band's power."""

PARADIGMS = {"neurofeedback": ".bar:Neurofeedback"}
FAMILIES = {"baseline": ".family:BaselineFamily"}
TASKS = {"feedback": ".task:FeedbackTask"}
USUAL_PROTOCOLS = ("neurofeedback",)
