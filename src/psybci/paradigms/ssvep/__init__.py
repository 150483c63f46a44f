"""The SSVEP keypad, whose keys flicker at frequencies of their own."""

PARADIGMS = {"keypad": ".keypad:Keypad"}
FAMILIES = {"ssvep": ".family:SsvepFamily"}
DECODER_SETTINGS = {"ssvep": ".decoder_settings:SsvepSettings"}
GROUP_RESPONSES = {"ssvep": ".group_response:FlickerResponse"}
LIKENESSES = {"ssvep": ".likeness:SsvepLikeness"}
SIMULATIONS = {"flicker": ".simulation:FlickerResponses"}
USUAL_PROTOCOLS = ("ssvep-keypad",)
