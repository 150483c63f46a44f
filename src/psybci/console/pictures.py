from psybci.api.operating.pictures import verdict_of  # noqa: F401
