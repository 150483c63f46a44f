"""Lists of stimuli that evoke potentials, such as an oddball task."""
