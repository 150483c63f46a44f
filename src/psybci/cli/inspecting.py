"""`psybci inspect`: show what would be read from a file."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument

from psybci.cli import options
from psybci.cli.terminal import terminal
from psybci.core.keywords import with_keywords


@with_keywords(options.read_options)
def inspect(
    file: Annotated[Path, Argument(help="An EEG file, a run, or a BIDS folder.")],
    as_json: options.Json = False,
    **read: Any,
) -> None:
    """Show what would be read from a file, and how to calibrate on it."""
    with terminal(as_json) as term:
        from psybci import api
        from psybci.analysis.inspection import inspection_rows
        from psybci.core.wording import aligned

        # The warnings are part of the result.
        term.setLevel("ERROR")
        result = api.inspect(file, **read)
        term.result(result, "\n".join(aligned(inspection_rows(result))))
