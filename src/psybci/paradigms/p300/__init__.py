"""The P300 speller, and the family of evoked potentials."""

PARADIGMS = {"speller": ".speller:Speller"}
FAMILIES = {"erp": ".family:ErpFamily"}
DECODER_SETTINGS = {"erp": ".decoder_settings:ErpSettings"}
GROUP_RESPONSES = {"erp": ".group_response:EvokedResponse"}
LIKENESSES = {"erp": ".likeness:ErpLikeness"}
SIMULATIONS = {"flashes": ".simulation:FlashResponses"}
USUAL_PROTOCOLS = ("p300-rowcol", "p300-fast", "p300-talk", "talk-board")
