from psybci.api.operating.relay import Tally  # noqa: F401
