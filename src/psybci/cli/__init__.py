"""The `psybci` command. Each command imports its heavy parts only when it runs."""

import io
import sys
from typing import Annotated

import typer

from psybci import __version__
from psybci.cli import calibrate, demo, evaluate, protocols, replay, run, score, session
from psybci.errors import PsybciError

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for command in (
    demo.demo,
    protocols.protocols,
    session.session,
    run.run,
    calibrate.calibrate,
    evaluate.evaluate,
    score.score,
    replay.replay,
):
    app.command()(command)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"psybci {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """Run brain-computer interface experiments. Start with `psybci demo`."""


def main(arguments: list[str] | None = None) -> None:
    # Redirected output on Windows has a code page without most matrix symbols.
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(encoding="utf-8", errors="backslashreplace")
    try:
        app(arguments, prog_name="psybci")
    except (PsybciError, OSError) as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2)
