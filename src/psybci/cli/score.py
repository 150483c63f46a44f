from pathlib import Path
from typing import Annotated

from typer import Argument

from psybci.cli import options
from psybci.cli.terminal import terminal


def score(
    runs: Annotated[list[Path], Argument(help="Run folders. Several are pooled.")],
    as_json: options.Json = False,
) -> None:
    """Accuracy, ITR and the other scores of online runs."""
    with terminal(as_json) as term:
        from psybci.sessions.run_folder import Run
        from psybci.sessions.scoring import score_runs
        from psybci.sessions.summaries import score_summary

        result = score_runs([Run(folder) for folder in runs])
        term.result(result, score_summary(result))
