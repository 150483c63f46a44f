"""`psybci visit`: a participant's next visit of a design."""

from pathlib import Path
from typing import Annotated, Any

from typer import Option

from psybci.cli import options
from psybci.cli.flicker import confirm_flicker
from psybci.cli.session import at_terminal
from psybci.cli.terminal import terminal
from psybci.core.keywords import with_keywords


@with_keywords(options.run_options, without=["no_calibration", "earlier"])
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
    **keywords: Any,
) -> None:
    """Conduct a participant's next visit of a design, or go on with an unfinished one."""
    with terminal(as_json) as term:
        given = options.given_run_options(keywords | ({"source": f"like:{pilot}"} if pilot else {}))
        from psybci.studies.design import load_design
        from psybci.studies.visit import Visit, rehearse

        if rehearse_all:
            done = rehearse(load_design(design), given, term.progress)
            folder = Path(done[0]["log"]).parents[1] if done else given.out
            term.result({"visits": done}, f"{len(done)} simulated visits are in {folder}")
            return
        conducted = Visit(load_design(design), given)
        conducted.confirm_flicker(lambda plan: confirm_flicker(plan, term))
        conducted.conduct(at_terminal(term, conducted.log.simulated))
        term.result(conducted.to_json())
