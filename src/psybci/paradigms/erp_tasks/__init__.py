"""Lists of stimuli that evoke potentials, such as an oddball task."""

PARADIGMS = {"list": ".stimulus_list:StimulusList"}
TASKS = {"responses": ".task:ResponsesTask"}
USUAL_PROTOCOLS = ("oddball",)
