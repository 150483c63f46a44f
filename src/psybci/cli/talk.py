"""`psybci talk`: all that a carer starts each day."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from psybci.cli import options
from psybci.cli.flicker import confirm_flicker
from psybci.cli.terminal import terminal
from psybci.sessions.options import RunOptions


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
    rig: options.Rig = None,
    source: options.Source = None,
    overrides: options.Set = None,
    accept_flicker: options.AcceptFlicker = False,
    out: options.Out = Path(options.OUT),
    display: options.Display = "window",
    text: Annotated[
        str | None, Option("--text", help="For practice: what the simulated person writes.")
    ] = None,
    seed: options.Seed = None,
    as_json: options.Json = False,
) -> None:
    """Let someone talk: check the cap, recheck or calibrate, and keep the keyboard going."""
    with terminal(as_json) as term:
        from psybci.paradigms.typing.talking.day import TalkingDay
        from psybci.paradigms.typing.talking.talker import recall_talker

        settings = [*([f"words.language={language}"] if language else []), *(overrides or [])]
        given = RunOptions(
            subject=person,
            source=source,
            rig=rig,
            out=out,
            display=display,
            text=text,
            seed=seed,
            settings=settings,
            accept_flicker=accept_flicker,
            accepted_by="--accept-flicker",
        )
        ask = term.choose if term.interactive else None
        day = TalkingDay(recall_talker(protocol, given), given, term.progress, term.tell, ask)
        plan = day.plan()
        day.conduct(plan if day.talker.flicker_confirmed else confirm_flicker(plan, term))
        term.result(day.to_json())
        if day.grade == "failed" and not day.online:
            raise typer.Exit(1)
