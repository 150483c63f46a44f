"""What the commands do, as functions. Each returns what its command prints with `--json`.

`__all__` is the public list. The modules also hold what only the command line and the console call.
Each function imports its own heavy parts, so that none waits for the others'.
"""

from psybci.api.conducting import run, session, visit
from psybci.api.models import (
    calibrate,
    evaluate,
    evaluate_uncalibrated,
    identify,
    pool,
    predict_text,
    replay,
)
from psybci.api.recordings import import_recording, inspect, read_epochs, read_raw
from psybci.api.register import erase, exclude, history, participant, repeat, replace, unblind
from psybci.api.results import export_bids, report, score, score_frame
from psybci.api.studies import paper, plan, power, study

__all__ = [
    "calibrate",
    "erase",
    "evaluate",
    "evaluate_uncalibrated",
    "exclude",
    "export_bids",
    "history",
    "identify",
    "import_recording",
    "inspect",
    "paper",
    "participant",
    "plan",
    "pool",
    "power",
    "predict_text",
    "read_epochs",
    "read_raw",
    "repeat",
    "replace",
    "replay",
    "report",
    "run",
    "score",
    "score_frame",
    "session",
    "study",
    "unblind",
    "visit",
]
