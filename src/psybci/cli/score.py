"""`psybci score`: the scores of online runs."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from psybci.cli import options
from psybci.cli.export import WithText
from psybci.cli.terminal import terminal


def score(
    runs: Annotated[list[Path], Argument(help="Run folders. Several are pooled.")],
    csv: Annotated[
        Path | None, Option(metavar="FILE", help="Also write a row for each run.")
    ] = None,
    with_text: WithText = False,
    as_json: options.Json = False,
) -> None:
    """Print the accuracy, ITR and other scores of online runs."""
    with terminal(as_json) as term:
        from psybci import api
        from psybci.analysis.summaries import score_summary

        found = api.scored(runs, csv, with_text)
        term.result(found.to_json(), score_summary(found))
