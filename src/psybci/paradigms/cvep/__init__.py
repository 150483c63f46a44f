"""The c-VEP speller, whose keys flicker in codes of their own."""

PARADIGMS = {"cvep": ".speller:CvepSpeller"}
FAMILIES = {"cvep": ".family:CvepFamily"}
DECODER_SETTINGS = {"cvep": ".decoder_settings:CvepSettings"}
GROUP_RESPONSES = {"cvep": ".group_response:FlashResponse"}
LIKENESSES = {"cvep": ".likeness:CvepLikeness"}
SIMULATIONS = {"codes": ".simulation:CodeResponses"}
USUAL_PROTOCOLS = ("cvep-speller", "cvep-talk")
