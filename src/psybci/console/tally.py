from psybci.api.operating.tally import Tally  # noqa: F401
