"""`psybci report`: write the report of runs."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from psybci.cli import options
from psybci.cli.export import WithText
from psybci.cli.terminal import terminal


def report(
    folder: Annotated[Path, Argument(help="A run, or a folder of runs.")],
    output: Annotated[
        Path | None,
        Option("-o", "--output", metavar="FILE", help="Default: report.html in the folder."),
    ] = None,
    with_text: WithText = False,
    as_json: options.Json = False,
) -> None:
    """Write a report, as one HTML file."""
    with terminal(as_json) as term:
        from psybci import api

        term.progress("Writing the report", 0, 1)
        result = api.report(folder, output, with_text=with_text)
        term.result(result, f"Report: {result['report']}")
