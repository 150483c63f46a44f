from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from psybci.cli import options
from psybci.cli.terminal import terminal


def evaluate(
    model: Annotated[Path, Argument(help="A file from `psybci calibrate`.")],
    recordings: options.Recordings,
    error_rate: Annotated[
        float, Option(min=1e-6, max=0.49, metavar="P", help="For a speller's dynamic stopping.")
    ] = 0.05,
    as_json: options.Json = False,
) -> None:
    """Try a trained model on other recordings."""
    with terminal(as_json) as term:
        from psybci.calibration.evaluation import evaluate_model
        from psybci.calibration.model_file import load_model
        from psybci.sessions.recordings import open_recordings
        from psybci.sessions.summaries import evaluation_summary

        trained = load_model(model)
        result = evaluate_model(
            trained, open_recordings(recordings, term.progress), term.progress, error_rate
        )
        term.result(result, evaluation_summary(result))
