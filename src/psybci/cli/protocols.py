"""The command that lists and shows protocols."""

import shutil
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from psybci.cli import options
from psybci.cli.terminal import terminal
from psybci.errors import PsybciError


def protocols(
    name: Annotated[str | None, Argument(help="Print this protocol's TOML.")] = None,
    as_json: options.Json = False,
    keys: Annotated[
        bool, Option("--keys", help="Explain each of its keys, with its value and limits.")
    ] = False,
    preview: Annotated[
        bool, Option("--preview", help="Show it in a window instead. Some protocols flicker.")
    ] = False,
    seconds: Annotated[
        float, Option(metavar="T", min=1, max=600, help="The preview's length.")
    ] = 10.0,
    settings: options.Set = None,
    sheet: Annotated[
        Path | None,
        Option(
            "--sheet",
            "-o",
            metavar="FILE.html",
            help="Write every stimulus to a page, and open no window.",
        ),
    ] = None,
    find: Annotated[
        str, Option(metavar="WORDS", help="List the protocols, or keys, that have all these words.")
    ] = "",
    rig: options.Rig = None,
) -> None:
    """List the built-in protocols, or explain, preview or print one to copy and edit."""
    with terminal(as_json) as term:
        from psybci.api import protocols

        if (keys or preview or sheet) and not name:
            flag = "--keys" if keys else "--preview"
            raise PsybciError(f"Name the protocol, as in: psybci protocols p300-fast {flag}")
        if keys and (preview or sheet):
            raise PsybciError("--keys cannot go with --preview or --sheet.")
        if settings and not (keys or preview or sheet):
            raise PsybciError("--set goes with --preview or --keys. Edit the printed file instead.")
        if not name:
            found = protocols.list_protocols(find)
        elif keys:
            width = shutil.get_terminal_size().columns
            found = protocols.explain_keys(name, settings or (), rig, find, width)
        elif sheet:
            found = protocols.draw_stimuli(name, sheet, settings or (), rig, term.progress)
        elif preview:
            found = protocols.preview_protocol(name, seconds, settings or (), rig, term.dialogue())
        else:
            found = protocols.show_protocol(name)
        term.result(*found)
