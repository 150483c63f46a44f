"""Error potentials: a robot that errs, and undoing a selection."""

PARADIGMS = {"robot": ".robot:Robot"}
FAMILIES = {"errp": ".family:ErrpFamily"}
DECODER_SETTINGS = {"errp": ".decoder_settings:ErrpSettings"}
GROUP_RESPONSES = {"errp": ".group_response:ErrorResponse"}
UNDOERS = {"errp": ".undo:UndoModel"}
TASKS = {"error-detection": ".task:ErrorDetectionTask"}
LIKENESSES = {"errp": ".likeness:ErrpLikeness"}
SIMULATIONS = {"feedback": ".simulation:FeedbackResponses"}
USUAL_PROTOCOLS = ("buttfield2006",)
