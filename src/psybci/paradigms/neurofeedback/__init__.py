"""Neurofeedback of a band's power."""

PARADIGMS = {"neurofeedback": ".bar:Neurofeedback"}
FAMILIES = {"baseline": ".family:BaselineFamily"}
DECODER_SETTINGS = {"baseline": ".decoder_settings:BaselineSettings"}
GROUP_RESPONSES = {"baseline": ".group_response:FeedbackResponse"}
TASKS = {"feedback": ".task:FeedbackTask"}
USUAL_PROTOCOLS = ("neurofeedback",)
