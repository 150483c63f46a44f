"""The commands that run a participant."""

from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

from psybci.cli import options
from psybci.cli.options import add_options, make_run_options
from psybci.cli.terminal import terminal
from psybci.core.options import OUT, RunOptions


def demo(
    protocol: options.Protocol = "p300-rowcol",
    out: options.Out = OUT,
    as_json: options.Json = False,
) -> None:
    """Watch a simulated participant spell a word."""
    with terminal(as_json) as term:
        from psybci.api.conducting import conduct_demo

        term.result(conduct_demo(protocol, out, term.dialogue()))


@add_options(RunOptions, without=["model"])
def session(
    protocol: options.Protocol,
    resume: Annotated[
        bool, Option("--resume", help="Go on with the last unfinished session.")
    ] = False,
    as_json: options.Json = False,
    **given: Any,
) -> None:
    """Run one protocol: check, calibrate, train, run online, score and report."""
    with terminal(as_json) as term:
        from psybci.api.conducting import conduct_session

        term.result(conduct_session(protocol, make_run_options(given), resume, term.dialogue()))


@add_options(RunOptions, without=["earlier"])
def run(protocol: options.Protocol, as_json: options.Json = False, **given: Any) -> None:
    """Record one run: a calibration, or with --model an online run."""
    with terminal(as_json) as term:
        from psybci.api.conducting import conduct_run

        term.result(*conduct_run(protocol, make_run_options(given), term.dialogue()))


@add_options(RunOptions, without=["model", "no_calibration", "earlier"])
def visit(
    design: options.Design,
    resume: Annotated[
        bool, Option("--resume", help="Not needed: an unfinished visit always goes on.")
    ] = False,
    rehearse_all: Annotated[
        bool, Option("--rehearse-all", help="Simulate every visit of every participant.")
    ] = False,
    pilot: Annotated[
        Path | None,
        Option(metavar="FOLDER", help="Rehearse with people resampled from this folder."),
    ] = None,
    as_json: options.Json = False,
    **given: Any,
) -> None:
    """Conduct a participant's next visit of a design, or go on with an unfinished one."""
    with terminal(as_json) as term:
        from psybci.api.conducting import conduct_visit, rehearse_study

        if pilot:
            given["source"] = f"like:{pilot}"
        if rehearse_all:
            term.result(*rehearse_study(design, make_run_options(given), term.progress))
        else:
            term.result(conduct_visit(design, make_run_options(given), term.dialogue()))


@add_options(RunOptions, "source", "rig", "out", "display", "seed", "settings", "accept_flicker")
def talk(
    person: Annotated[str, Argument(help="The id of the person who talks.")],
    protocol: Annotated[
        str,
        Option(
            metavar="NAME",
            help="p300-talk at first; or cvep-talk, talk-board or a TOML file. It is remembered.",
        ),
    ] = "",
    language: Annotated[
        str, Option(metavar="CODE", help="en at first; or de, fr or es. It is remembered.")
    ] = "",
    text: Annotated[
        str | None, Option("--text", help="For practice: what the simulated person writes.")
    ] = None,
    as_json: options.Json = False,
    **given: Any,
) -> None:
    """Let someone talk: check the cap, recheck or calibrate, and keep the keyboard going."""
    with terminal(as_json) as term:
        from psybci.api.conducting import conduct_talking

        if language:
            given["settings"] = [f"words.language={language}", *(given["settings"] or ())]
        chosen = make_run_options(given | {"subject": person, "text": text})
        result, failed = conduct_talking(protocol, chosen, term.dialogue())
        term.result(result)
        if failed:
            raise typer.Exit(1)
