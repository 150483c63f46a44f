"""`psybci power`: how many people a design needs."""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

from typer import Option

from psybci.cli import options
from psybci.cli.terminal import terminal
from psybci.errors import PsybciError


def power(
    design: options.Design,
    output: Annotated[
        Path | None, Option("-o", "--output", metavar="DIR", help="Default: NAME-power.")
    ] = None,
    pilot: Annotated[
        Path | None, Option(metavar="FOLDER", help="Resample the people recorded in this folder.")
    ] = None,
    spread: Annotated[
        float,
        Option(metavar="SD", help="How much simulated people differ: the SD of log response size."),
    ] = 0.3,
    plant: Annotated[
        list[str] | None,
        Option(metavar="NAME=FACTOR", help="A larger response in that condition or group."),
    ] = None,
    learning: Annotated[
        list[str] | None,
        Option(metavar="[NAME=]SHARE", help="The growth of the response at each visit."),
    ] = None,
    rehearsals: Annotated[
        int, Option(metavar="N", help="The number of visits to simulate for each protocol.")
    ] = 8,
    overrides: options.Set = None,
    jobs: options.Jobs = -1,
    scheduler: options.Scheduler = None,
    as_json: options.Json = False,
) -> None:
    """Find the power of a design's primary test, and draft its preregistration."""
    with terminal(as_json) as term:
        from psybci import api
        from psybci.studies.power.report import power_in_words

        result = api.power(
            design,
            output,
            pilot=pilot,
            spread=spread,
            plant=_numbers(plant or ()),
            learning=_numbers(learning or ()),
            rehearsals=rehearsals,
            settings=overrides or (),
            jobs=jobs,
            scheduler=scheduler,
            progress=term.progress,
        )
        lines = [
            "{participants:12}  {power:5.0%}  {ci95_low:.0%} to {ci95_high:.0%}".format_map(row)
            for row in result["curve"]
        ]
        lines += ["", power_in_words(result), f"Preregistration: {result['preregistration']}"]
        term.result(result, "\n".join(["Participants  Power  95% interval", *lines]))


def _numbers(texts: Sequence[str]) -> dict[str, float]:
    try:
        return {name.strip(): float(n) for name, _, n in (text.rpartition("=") for text in texts)}
    except ValueError as error:
        raise PsybciError(f"Give NAME=NUMBER, and not {', '.join(texts)!r:.80}.") from error
