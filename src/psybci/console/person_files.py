from psybci.api.operating.people import Move, PersonFiles  # noqa: F401
