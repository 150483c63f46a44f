"""Predicting recorded behaviour, such as a reach or a force."""

PARADIGMS = {"reaching": ".reaching:Reaching"}
FAMILIES = {"regression": ".family:RegressionFamily"}
DECODER_SETTINGS = {"regression": ".decoder_settings:RegressionSettings"}
GROUP_RESPONSES = {"regression": ".group_response:BehaviourResponse"}
TASKS = {"tracking": ".task:TrackingTask"}
