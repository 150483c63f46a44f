"""The concealed information test (Farwell and Donchin 1991)."""

TASKS = {"concealed": ".task:ConcealedTask"}
