"""Paradigms in which the participant drives a continuous signal at will."""

PARADIGMS = {"cued": ".cued:Cued", "bar": ".cued:Bar", "cursor": ".cursor:Cursor"}
FAMILIES = {"imagery": ".family:ImageryFamily"}
DECODER_SETTINGS = {"imagery": ".decoder_settings:ImagerySettings"}
GROUP_RESPONSES = {"imagery": ".group_response:RhythmResponse"}
TASKS = {"steering": ".task:SteeringTask"}
LIKENESSES = {"imagery": ".likeness:ImageryLikeness"}
SIMULATIONS = {"imagery": ".simulation:ImageryResponses"}
USUAL_PROTOCOLS = ("graz2000", "berlin2008")
