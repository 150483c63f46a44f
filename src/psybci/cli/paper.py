"""`psybci paper`: a study's figures, statistics and methods."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from psybci.cli import options
from psybci.cli.study import describe_tests
from psybci.cli.terminal import terminal
from psybci.core.keywords import with_keywords


@with_keywords(options.read_options)
def paper(
    folder: Annotated[Path, Argument(help="A study's folder, sub-*_eeg files, or BIDS.")],
    output: Annotated[Path, Option("-o", "--output", metavar="DIR", help="The folder to write.")],
    design: Annotated[
        str, Option(metavar="NAME", help="The design to use, if the folder holds several.")
    ] = "",
    analysis: options.Analysis = None,
    family: options.Family = None,
    classes: Annotated[str, Option(metavar="A,B", help="The trial types to average.")] = "",
    channels: options.Channels = "",
    as_json: options.Json = False,
    **read: Any,
) -> None:
    """Write the figures, statistics, tables and methods of a study's paper."""
    with terminal(as_json) as term:
        from psybci import api

        given: dict[str, Any] = {"design": design, "analysis": analysis, "family": family}
        given |= {"classes": classes, "channels": channels}
        result = api.paper(folder, output, progress=term.progress, **given, **read)
        lines = describe_tests([*result["contrasts"], *result["models"]])
        lines += [
            f"{row['contrast']}: a cluster from {row['tmin']:.2f} to {row['tmax']:.2f} s, "
            f"p = {row['p_value']:.3g}"
            for row in result["clusters"]
        ]
        lines.append(
            f"{len(result['figures']) // 2} figures, tables and methods: {result['report']}"
        )
        term.result(result, "\n".join(lines))
