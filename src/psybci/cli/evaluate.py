"""`psybci evaluate`: try a model on other recordings."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from psybci.cli import options
from psybci.cli.terminal import terminal
from psybci.core.keywords import with_keywords
from psybci.errors import PsybciError


@with_keywords(options.read_options)
def evaluate(
    paths: Annotated[
        list[Path],
        Argument(metavar="[MODEL] RECORDING...", help="A model, then run folders or EEG files."),
    ],
    no_calibration: Annotated[
        bool,
        Option("--no-calibration", help="Use no model, and learn from the recordings in order."),
    ] = False,
    family: options.Family = None,
    window: options.Window = None,
    channels: options.Channels = "",
    output: Annotated[
        Path | None,
        Option("-o", "--output", metavar="MODEL", help="Keep the model that was learnt."),
    ] = None,
    error_rate: Annotated[
        float,
        Option(
            min=1e-6, max=0.49, metavar="P", help="The error rate of a speller's dynamic stopping."
        ),
    ] = 0.05,
    as_json: options.Json = False,
    **read: Any,
) -> None:
    """Try a trained model on other recordings, or a decoder that learns without labels."""
    with terminal(as_json) as term:
        from psybci import api
        from psybci.analysis.summaries import evaluation_summary, unsupervised_summary

        given = {**read, "progress": term.progress}
        if no_calibration:
            result = api.evaluate_uncalibrated(
                paths, family=family, window=window, channels=channels, output=output, **given
            )
            term.result(result, unsupervised_summary(result))
            return
        if family or window or channels or output:
            raise PsybciError("--family, --window, --channels and -o need --no-calibration.")
        if len(paths) < 2:
            raise PsybciError("Give a model and at least one recording, or add --no-calibration.")
        result = api.evaluate(paths[0], paths[1:], error_rate=error_rate, **given)
        term.result(result, evaluation_summary(result))
