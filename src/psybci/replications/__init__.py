"""One folder for each published system that needs code of its own. psybci works without them."""

PLUGINS = (
    "concealed_information",
    "driving",
    "ends_network",
    "free_search",
    "halving",
    "hidden_markov",
    "identification",
    "image_triage",
    "kalman",
    "landscapes",
    "n_back",
    "route",
    "sparse_svm",
    "spectral_pca",
    "switch",
    "task_menu",
    "tetris",
    "vigilance",
    "wheelchair",
)
