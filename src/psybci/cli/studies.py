"""The commands that plan and analyse a study."""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from psybci.cli import options
from psybci.cli.options import add_options
from psybci.cli.terminal import terminal
from psybci.core.options import OUT, ReadOptions
from psybci.errors import PsybciError

Jobs = Annotated[int, Option(metavar="N", help="Processes to use. -1 is one a core.")]
Scheduler = Annotated[str | None, Option(metavar="ADDRESS", help="Use this Dask cluster.")]
Analysis = Annotated[
    Path | None,
    Option(metavar="FILE", help="A file with an analysis table. Default: the design's own."),
]


def designs(
    name: Annotated[str | None, Argument(help="Print this design's TOML.")] = None,
    as_json: options.Json = False,
) -> None:
    """List the example designs of studies, or print one to copy and edit."""
    with terminal(as_json) as term:
        from psybci.api.studies import list_designs, show_design

        found = show_design(name) if name else list_designs()
        term.result(*found)


def plan(
    design: options.Design,
    out: options.Out = OUT,
    settings: options.Set = None,
    rig: options.Rig = None,
    unblind: Annotated[
        bool, Option("--unblind", help="Show a blind design's groups once. This is recorded.")
    ] = False,
    source: Annotated[
        str | None,
        Option(metavar="S", help="With sim, show the rehearsal. With lsl, the real study."),
    ] = None,
    as_json: options.Json = False,
) -> None:
    """Check every condition of a design, and print its schedule and length."""
    with terminal(as_json) as term:
        from psybci import api
        from psybci.api.summaries import describe_plan

        result = api.plan(
            design, out=out, rig=rig, settings=settings or (), unblind=unblind, source=source
        )
        term.result(*describe_plan(result))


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
    settings: options.Set = None,
    jobs: Jobs = -1,
    scheduler: Scheduler = None,
    as_json: options.Json = False,
) -> None:
    """Find the power of a design's primary test, and draft its preregistration."""
    with terminal(as_json) as term:
        from psybci import api
        from psybci.api.summaries import describe_power

        result = api.power(
            design,
            output,
            pilot=pilot,
            spread=spread,
            plant=_parse_numbers(plant or ()),
            learning=_parse_numbers(learning or ()),
            rehearsals=rehearsals,
            settings=settings or (),
            jobs=jobs,
            scheduler=scheduler,
            progress=term.progress,
        )
        term.result(*describe_power(result))


def _parse_numbers(texts: Sequence[str]) -> dict[str, float]:
    numbers = {}
    for text in texts:
        name, _, number = text.rpartition("=")
        try:
            numbers[name.strip()] = float(number)
        except ValueError as error:
            raise PsybciError(f"Give NAME=NUMBER, and not {text!r:.80}.") from error
    return numbers


def study(
    folder: Annotated[Path, Argument(help="A folder of participants' runs or EEG files.")],
    output: Annotated[
        Path | None, Option("-o", "--output", metavar="DIR", help="Default: the folder.")
    ] = None,
    analysis: Analysis = None,
    decoders: Annotated[str, Option(metavar="A,B", help="The decoders to compare.")] = "",
    across: Annotated[
        str,
        Option(metavar="runs|days|people", help="What is held out in turn, to compare decoders."),
    ] = "runs",
    family: options.Family = None,
    window: options.Window = None,
    channels: options.Channels = "",
    jobs: Jobs = -1,
    scheduler: Scheduler = None,
    as_json: options.Json = False,
) -> None:
    """Score a folder of participants, and compare its conditions or decoders."""
    with terminal(as_json) as term:
        from psybci import api
        from psybci.api.summaries import describe_study

        result = api.study(
            folder,
            output,
            analysis=analysis,
            decoders=decoders,
            across=across,
            family=family,
            window=window,
            channels=channels,
            jobs=jobs,
            scheduler=scheduler,
            progress=term.progress,
        )
        term.result(*describe_study(result))


@add_options(ReadOptions)
def paper(
    folder: Annotated[Path, Argument(help="A study's folder, sub-*_eeg files, or BIDS.")],
    output: Annotated[Path, Option("-o", "--output", metavar="DIR", help="The folder to write.")],
    design: Annotated[
        str, Option(metavar="NAME", help="The design to use, if the folder holds several.")
    ] = "",
    analysis: Analysis = None,
    family: options.Family = None,
    classes: Annotated[str, Option(metavar="A,B", help="The trial types to average.")] = "",
    channels: options.Channels = "",
    as_json: options.Json = False,
    **read: Any,
) -> None:
    """Write the figures, statistics, tables and methods of a study's paper."""
    with terminal(as_json) as term:
        from psybci import api
        from psybci.api.summaries import describe_paper

        result = api.paper(
            folder,
            output,
            design=design,
            analysis=analysis,
            family=family,
            classes=classes,
            channels=channels,
            progress=term.progress,
            **read,
        )
        term.result(*describe_paper(result))
