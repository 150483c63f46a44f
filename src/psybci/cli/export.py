"""`psybci export`: write runs as a BIDS data set."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from psybci.cli import options
from psybci.cli.terminal import terminal

WithText = Annotated[bool, Option("--with-text", help="Include what was written or chosen freely.")]


def export(
    folder: Annotated[Path, Argument(help="A run, or a folder of runs.")],
    bids: Annotated[Path, Option(metavar="DIR", help="A new folder for the data set.")],
    as_json: options.Json = False,
    author: Annotated[
        list[str] | None, Option(metavar="NAME", help="An author of the data set. Repeatable.")
    ] = None,
    with_text: WithText = False,
) -> None:
    """Write runs as a BIDS data set."""
    with terminal(as_json) as term:
        from psybci import api

        result = api.export_bids(
            folder, bids, authors=author or (), with_text=with_text, progress=term.progress
        )
        term.result(result, f"{len(result['files'])} runs are in {bids}")
