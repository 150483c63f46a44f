"""`psybci calibrate`: train a model on recordings."""

from pathlib import Path
from typing import Annotated, Any

from typer import Option

from psybci.cli import options
from psybci.cli.terminal import terminal
from psybci.core.keywords import with_keywords


@with_keywords(options.read_options)
def calibrate(
    recordings: options.Recordings,
    output: Annotated[Path, Option("-o", "--output", metavar="MODEL", help="The file to write.")],
    family: options.Family = None,
    decoder: Annotated[
        str | None, Option(metavar="NAME", help="Such as xdawn-lda, cca, trca or csp-lda.")
    ] = None,
    classes: Annotated[
        str, Option(metavar="A,B", help="Trial types. For erp, the one with the response first.")
    ] = "",
    window: options.Window = None,
    channels: options.Channels = "",
    overrides: Annotated[
        list[str] | None,
        Option("--set", metavar="KEY=VALUE", help="Change a decoder value, such as spatial=car."),
    ] = None,
    start_from: options.StartFrom = None,
    as_json: options.Json = False,
    **read: Any,
) -> None:
    """Train and cross-validate a model."""
    with terminal(as_json) as term:
        from psybci import api
        from psybci.analysis.summaries import calibration_summary
        from psybci.calibration.model_file import load_model

        result = api.calibrate(
            recordings,
            output,
            family=family,
            decoder=decoder,
            classes=classes,
            window=window,
            channels=channels,
            settings=overrides or (),
            start_from=start_from,
            progress=term.progress,
            **read,
        )
        term.result(result, f"{calibration_summary(load_model(output))}\n\nModel: {output}")
