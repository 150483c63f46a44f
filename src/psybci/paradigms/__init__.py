"""One folder for each BCI. Its `__init__.py` says what it provides, as a lab's plugin does."""

# Lists follow this order. Where nothing tells a recording's family, it is the first.
PLUGINS = (
    "p300",
    "ssvep",
    "cvep",
    "imagery",
    "errp",
    "erp_tasks",
    "movement",
    "regression",
    "neurofeedback",
    "rest",
    "typing",
    "timing_test",
)
