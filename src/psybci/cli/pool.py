"""`psybci pool`: build a lab model from past participants."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from psybci.cli import options
from psybci.cli.terminal import terminal
from psybci.core.keywords import with_keywords


@with_keywords(options.read_options)
def pool(
    folders: Annotated[list[Path], Argument(help="Folders of runs or of sub-* files, or files.")],
    output: Annotated[Path, Option("-o", "--output", metavar="MODEL", help="The file to write.")],
    family: options.Family = None,
    task: Annotated[
        str,
        Option(metavar="A,B", help="The protocols or BIDS tasks to pool, if there are several."),
    ] = "",
    decoder: options.Decoder = None,
    classes: Annotated[str, Option(metavar="A,B", help="The trial types to tell apart.")] = "",
    window: options.Window = None,
    channels: Annotated[
        str, Option(metavar="A,B", help="Default: those that most people have.")
    ] = "",
    overrides: options.Set = None,
    as_json: options.Json = False,
    **read: Any,
) -> None:
    """Build a lab model from past participants, for new ones to start from."""
    with terminal(as_json) as term:
        from psybci import api
        from psybci.analysis.summaries import calibration_summary
        from psybci.calibration.model_file import load_model

        given: dict[str, Any] = {
            "family": family,
            "task": task,
            "decoder": decoder,
            "classes": classes,
            "window": window,
        }
        given |= {"channels": channels, "settings": overrides or ()}
        result = api.pool(folders, output, progress=term.progress, **given, **read)
        term.result(result, f"{calibration_summary(load_model(output))}\n\nLab model: {output}")
