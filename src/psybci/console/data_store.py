from psybci.api.operating.store import DataStore, RegisterAction  # noqa: F401
