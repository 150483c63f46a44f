"""Paradigms in which the participant really moves."""

PARADIGMS = {"pressing": ".pressing:Pressing"}
FAMILIES = {"mrp": ".family:MrpFamily"}
DECODER_SETTINGS = {"mrp": ".decoder_settings:MrpSettings"}
GROUP_RESPONSES = {"mrp": ".group_response:MovementResponse"}
TASKS = {"pressing": ".task:PressingTask"}
SIMULATIONS = {"movements": ".simulation:MovementPotentials"}
