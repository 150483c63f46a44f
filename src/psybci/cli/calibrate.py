from pathlib import Path
from typing import Annotated

from typer import Option

from psybci.cli import options
from psybci.cli.terminal import terminal


def calibrate(
    recordings: options.Recordings,
    output: Annotated[Path, Option("-o", "--output", metavar="MODEL", help="The file to write.")],
    paradigm: Annotated[
        str | None, Option(metavar="erp|ssvep|imagery", help="The kind of response.")
    ] = None,
    decoder: Annotated[
        str | None,
        Option(metavar="NAME", help="Such as xdawn-lda, cca, trca or csp-lda."),
    ] = None,
    classes: Annotated[
        str, Option(metavar="A,B", help="Trial types. For erp, the one with the response first.")
    ] = "",
    window: Annotated[
        tuple[float, float] | None, Option(metavar="T0 T1", help="Seconds after each onset.")
    ] = None,
    channels: Annotated[str, Option(metavar="A,B", help="Use only these channels.")] = "",
    overrides: Annotated[
        list[str] | None,
        Option("--set", metavar="KEY=VALUE", help="Change a decoder value, such as spatial=car."),
    ] = None,
    as_json: options.Json = False,
) -> None:
    """Train and cross-validate a model."""
    with terminal(as_json) as term:
        from psybci.calibration.model_file import check_destination, save_model
        from psybci.calibration.training import train
        from psybci.paradigms.loading import with_overrides
        from psybci.sessions.recordings import decoder_settings, open_recordings
        from psybci.sessions.summaries import calibration_summary

        check_destination(output)
        given = {
            "name": decoder and decoder.lower(),
            "window": window,
            "channels": _split(channels),
        }
        opened = open_recordings(recordings, term.progress)
        settings = decoder_settings(
            recordings[0], opened[0], paradigm and paradigm.lower(), _split(classes)
        )
        settings = settings.model_copy(update={key: value for key, value in given.items() if value})
        settings = with_overrides(settings, overrides or [])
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
