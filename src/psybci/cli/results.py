"""The commands that score, report, export and convert recordings."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from psybci.cli import options
from psybci.cli.options import add_options
from psybci.cli.terminal import terminal
from psybci.core.options import ReadOptions


def score(
    runs: Annotated[list[Path], Argument(help="Run folders. Several are pooled.")],
    csv: Annotated[
        Path | None, Option(metavar="FILE", help="Also write a row for each run.")
    ] = None,
    with_text: options.WithText = False,
    as_json: options.Json = False,
) -> None:
    """Print the accuracy, ITR and other scores of online runs."""
    with terminal(as_json) as term:
        from psybci.api.results import report_score

        term.result(*report_score(runs, csv, with_text))


def report(
    folder: Annotated[Path, Argument(help="A run, or a folder of runs.")],
    output: Annotated[
        Path | None,
        Option("-o", "--output", metavar="FILE", help="Default: report.html in the folder."),
    ] = None,
    with_text: options.WithText = False,
    as_json: options.Json = False,
) -> None:
    """Write a report, as one HTML file."""
    with terminal(as_json) as term:
        from psybci import api

        term.progress("Writing the report", 0, 1)
        result = api.report(folder, output, with_text=with_text)
        term.result(result, f"Report: {result['report']}")


def export(
    folder: Annotated[Path, Argument(help="A run, or a folder of runs.")],
    bids: Annotated[Path, Option(metavar="DIR", help="A new folder for the data set.")],
    as_json: options.Json = False,
    author: Annotated[
        list[str] | None, Option(metavar="NAME", help="An author of the data set. Repeatable.")
    ] = None,
    with_text: options.WithText = False,
) -> None:
    """Write runs as a BIDS data set."""
    with terminal(as_json) as term:
        from psybci import api

        result = api.export_bids(
            folder, bids, authors=author or (), with_text=with_text, progress=term.progress
        )
        term.result(result, f"{len(result['files'])} runs are in {bids}")


@add_options(ReadOptions)
def import_(
    file: Annotated[Path, Argument(help="An EEG file, or a BIDS folder.")],
    output: Annotated[Path, Option("-o", "--output", metavar="DIR", help="Where to write.")],
    with_text: options.WithText = False,
    as_json: options.Json = False,
    **read: Any,
) -> None:
    """Convert another program's recording into FIF, or LabRecorder's of a visit into runs."""
    with terminal(as_json) as term:
        from psybci import api
        from psybci.api.summaries import describe_import

        result = api.import_recording(
            file, output, with_text=with_text, progress=term.progress, **read
        )
        term.result(*describe_import(result))


@add_options(ReadOptions)
def inspect(
    file: Annotated[Path, Argument(help="An EEG file, a run, or a BIDS folder.")],
    as_json: options.Json = False,
    **read: Any,
) -> None:
    """Show what would be read from a file, and how to calibrate on it."""
    with terminal(as_json) as term:
        from psybci import api
        from psybci.api.summaries import describe_inspection

        # The warnings are part of the result.
        term.setLevel("ERROR")
        term.result(*describe_inspection(api.inspect(file, **read)))
