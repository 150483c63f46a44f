from pathlib import Path
from typing import Annotated

from typer import Argument

from psybci.cli import options
from psybci.cli.terminal import terminal


def evaluate(
    model: Annotated[Path, Argument(help="A file from `psybci calibrate`.")],
    recordings: options.Recordings,
    as_json: options.Json = False,
) -> None:
    """Try a trained model on other recordings."""
    with terminal(as_json) as term:
        from psybci.calibration.evaluation import evaluate_model
        from psybci.calibration.model_file import load_model
        from psybci.sessions.recordings import open_recordings
        from psybci.sessions.summaries import evaluation_summary

        trained = load_model(model)
        result = evaluate_model(trained, open_recordings(recordings, term.progress), term.progress)
        term.result(result, evaluation_summary(result))
