"""One folder for each published system that needs code of its own. psybci works without them."""

PLUGINS = (
    "concealed_information",
    "driving",
    "free_search",
    "halving",
    "identification",
    "image_triage",
    "n_back",
    "route",
    "switch",
    "task_menu",
    "tetris",
    "vigilance",
    "wheelchair",
)
