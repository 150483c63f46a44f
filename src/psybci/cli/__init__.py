"""The `psybci` command. It parses arguments, calls `psybci.api` and prints.

Each command imports `psybci.api` only when it runs, so that `--help` is quick.
"""

import io
import sys
from pathlib import Path
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

from psybci import __version__
from psybci.cli import (
    conducting,
    console,
    equipment,
    models,
    protocols,
    register,
    results,
    stream,
    studies,
)
from psybci.errors import PsybciError

COMMANDS: dict[str, list[Any]] = {
    "Try it": [conducting.demo, protocols.protocols],
    "Set up the equipment": [
        equipment.setup,
        equipment.doctor,
        equipment.check,
        equipment.timing,
        stream.stream,
    ],
    "Run a participant": [
        conducting.session,
        conducting.run,
        conducting.visit,
        console.console,
        conducting.talk,
    ],
    "Plan a study": [studies.designs, studies.plan, studies.power],
    "Keep its records": [
        register.participant,
        register.exclude,
        register.repeat,
        register.replace,
        register.unblind,
        register.erase,
        register.history,
    ],
    "Train and test decoders": [
        results.inspect,
        models.calibrate,
        models.pool,
        models.evaluate,
        models.replay,
        models.identify,
    ],
    "Report and share": [
        results.score,
        results.report,
        studies.study,
        studies.paper,
        results.export,
        results.import_,
    ],
}


def _get_name(command: Any) -> str:
    return str(command.__name__).rstrip("_")


class _ByJob(TyperGroup):
    """The list of commands, under the jobs that they do."""

    def format_commands(self, ctx: Any, formatter: Any) -> None:
        for title, commands in COMMANDS.items():
            with formatter.section(title):
                names = map(_get_name, commands)
                formatter.write_dl(
                    [(f"{n:11}", self.commands[n].get_short_help_str(200)) for n in names]
                )


app = typer.Typer(
    cls=_ByJob,
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for commands in COMMANDS.values():
    for command in commands:
        app.command(_get_name(command))(command)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"psybci {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
    plugin: Annotated[
        list[Path] | None,
        typer.Option(metavar="FILE", help="Load a lab's own paradigm or decoder."),
    ] = None,
) -> None:
    """Run brain-computer interface experiments. Start with `psybci demo`."""
    if plugin:
        from psybci.core.plugins import use_plugin

        for path in plugin:
            use_plugin(path)


def main(arguments: list[str] | None = None) -> None:
    # Redirected output on Windows has a code page without most matrix symbols.
    for output in (sys.stdout, sys.stderr):
        if isinstance(output, io.TextIOWrapper):
            output.reconfigure(encoding="utf-8", errors="backslashreplace")
    try:
        app(arguments, prog_name="psybci")
    except (PsybciError, OSError) as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2)
    except MemoryError:
        advice = "Use fewer channels or recordings, a shorter window or a lower decoder.rate."
        print(f"Error: This computer has too little memory. {advice}", file=sys.stderr)
        sys.exit(2)
