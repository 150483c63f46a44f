"""The commands that train decoders, and try them."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from psybci.cli import options
from psybci.cli.options import add_options
from psybci.cli.terminal import terminal
from psybci.core.options import ReadOptions
from psybci.errors import PsybciError


@add_options(ReadOptions)
def calibrate(
    recordings: Annotated[
        list[Path], Argument(help="Run folders, or EEG files with their _events.tsv beside them.")
    ],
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
    settings: Annotated[
        list[str] | None,
        Option("--set", metavar="KEY=VALUE", help="Change a decoder value, such as spatial=car."),
    ] = None,
    start_from: Annotated[
        Path | None,
        Option(metavar="MODEL", help="Start from a lab model, or this person's earlier one."),
    ] = None,
    as_json: options.Json = False,
    **read: Any,
) -> None:
    """Train and cross-validate a model."""
    with terminal(as_json) as term:
        from psybci import api
        from psybci.api.summaries import describe_model

        result = api.calibrate(
            recordings,
            output,
            family=family,
            decoder=decoder,
            classes=classes,
            window=window,
            channels=channels,
            settings=settings or (),
            start_from=start_from,
            progress=term.progress,
            **read,
        )
        term.result(*describe_model(result, "Model"))


@add_options(ReadOptions)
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
    settings: options.Set = None,
    as_json: options.Json = False,
    **read: Any,
) -> None:
    """Build a lab model from past participants, for new ones to start from."""
    with terminal(as_json) as term:
        from psybci import api
        from psybci.api.summaries import describe_model

        result = api.pool(
            folders,
            output,
            family=family,
            task=task,
            decoder=decoder,
            classes=classes,
            window=window,
            channels=channels,
            settings=settings or (),
            progress=term.progress,
            **read,
        )
        term.result(*describe_model(result, "Lab model"))


@add_options(ReadOptions)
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
        from psybci.api.summaries import describe_evaluation, describe_unsupervised

        given = {**read, "progress": term.progress}
        if no_calibration:
            result = api.evaluate_uncalibrated(
                paths, family=family, window=window, channels=channels, output=output, **given
            )
            term.result(*describe_unsupervised(result))
        elif family or window or channels or output:
            raise PsybciError("--family, --window, --channels and -o need --no-calibration.")
        elif len(paths) < 2:
            raise PsybciError("Give a model and at least one recording, or add --no-calibration.")
        else:
            result = api.evaluate(paths[0], paths[1:], error_rate=error_rate, **given)
            term.result(*describe_evaluation(result))


def replay(
    run: Annotated[Path, Argument(help="A run folder, or with --model a speller's recording.")],
    model: Annotated[
        Path | None, Option(metavar="FILE", help="Decode with this model, not the run's own.")
    ] = None,
    as_json: options.Json = False,
) -> None:
    """Decode a stored run again, and compare with its live decisions."""
    with terminal(as_json) as term:
        from psybci import api
        from psybci.api.summaries import describe_replay

        result = api.replay(run, model, progress=term.progress)
        term.result(*describe_replay(result))


def identify(
    folder: Annotated[Path, Argument(help="Runs or files, at least two of each person.")],
    method: Annotated[str, Option(metavar="NAME", help="marcel2007 or poulos1999.")] = "marcel2007",
    as_json: options.Json = False,
) -> None:
    """Tell a folder's people apart by their EEG. It is no security measure."""
    with terminal(as_json) as term:
        from psybci import api
        from psybci.api.summaries import describe_identification

        result = api.identify(folder, method, progress=term.progress)
        term.result(*describe_identification(result))
