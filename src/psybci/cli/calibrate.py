from pathlib import Path
from typing import Annotated

from typer import Option

from psybci.cli import options
from psybci.cli.terminal import terminal
from psybci.errors import PsybciError


def calibrate(
    recordings: options.Recordings,
    output: Annotated[Path, Option("-o", "--output", metavar="MODEL", help="The file to write.")],
    paradigm: Annotated[str, Option(metavar="erp", help="The kind of response.")] = "erp",
    decoder: Annotated[str | None, Option(metavar="NAME", help="xdawn-lda.")] = None,
    classes: Annotated[
        str, Option(metavar="A,B", help="Two trial types, the one that evokes a response first.")
    ] = "",
    window: Annotated[
        tuple[float, float] | None, Option(metavar="T0 T1", help="Seconds after each onset.")
    ] = None,
    channels: Annotated[str, Option(metavar="A,B", help="Use only these channels.")] = "",
    as_json: options.Json = False,
) -> None:
    """Train and cross-validate a model."""
    with terminal(as_json) as term:
        from psybci.calibration.model_file import check_destination, save_model
        from psybci.calibration.training import train
        from psybci.sessions.recordings import decoder_settings, open_recordings
        from psybci.sessions.summaries import calibration_summary

        if paradigm.lower() != "erp":
            raise PsybciError(f"There is no decoder for --paradigm {paradigm}. Choose from: erp.")
        check_destination(output)
        given = {
            "name": decoder and decoder.lower(),
            "window": window,
            "channels": _split(channels),
        }
        settings = decoder_settings(recordings[0]).model_copy(
            update={key: value for key, value in given.items() if value}
        )
        opened = open_recordings(recordings, term.progress)
        model = train(opened, settings, _split(classes), term.progress)
        save_model(model, output)
        result = {
            "model": str(output),
            "decoder": model.decoder,
            "channels": model.ch_names,
            "verdict": model.diagnostics.verdict(),
            **model.diagnostics.model_dump(),
        }
        term.result(result, f"{calibration_summary(model)}\n\nModel: {output}")


def _split(names: str) -> tuple[str, ...]:
    return tuple(name.strip() for name in names.split(",") if name.strip())
