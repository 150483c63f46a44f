"""The `psybci` command. Each command imports its heavy parts only when it runs."""

import io
import sys
from pathlib import Path
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

from psybci import __version__
from psybci.cli import (
    calibrate,
    check,
    console,
    demo,
    designs,
    doctor,
    evaluate,
    exclude,
    export,
    identify,
    importing,
    inspecting,
    paper,
    participant,
    plan,
    pool,
    power,
    protocols,
    register,
    replay,
    report,
    run,
    score,
    session,
    setup,
    stream,
    study,
    talk,
    timing,
    visit,
)
from psybci.errors import PsybciError

COMMANDS: dict[str, tuple[Any, ...]] = {
    "Try it": (demo.demo, protocols.protocols),
    "Set up the equipment": (setup.setup, doctor.doctor, check.check, timing.timing, stream.stream),
    "Run a participant": (session.session, run.run, visit.visit, console.console, talk.talk),
    "Plan a study": (designs.designs, plan.plan, power.power),
    "Keep its records": (
        *(participant.participant, exclude.exclude, register.repeat, register.replace),
        *(register.unblind, register.erase, register.history),
    ),
    "Train and test decoders": (
        *(inspecting.inspect, calibrate.calibrate, pool.pool, evaluate.evaluate),
        *(replay.replay, identify.identify),
    ),
    "Report and share": (
        *(score.score, report.report, study.study, paper.paper),
        *(export.export, importing.importing),
    ),
}


def _name_of(command: Any) -> str:
    return "import" if command is importing.importing else str(command.__name__)


class _ByJob(TyperGroup):
    """The list of commands, under the jobs that they do."""

    def format_commands(self, ctx: Any, formatter: Any) -> None:
        for title, commands in COMMANDS.items():
            with formatter.section(title):
                names = map(_name_of, commands)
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
        app.command(_name_of(command))(command)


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
