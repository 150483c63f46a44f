"""`psybci run`: one calibration or online run."""

from pathlib import Path
from typing import Annotated, Any

from typer import Option

from psybci.cli import options
from psybci.cli.flicker import confirm_flicker
from psybci.cli.terminal import terminal
from psybci.core.keywords import with_keywords


@with_keywords(options.run_options, without=["earlier"])
def run(
    protocol: options.Protocol,
    model: Annotated[
        Path | None, Option(metavar="FILE", help="Run online with this model, or a run's.")
    ] = None,
    as_json: options.Json = False,
    **keywords: Any,
) -> None:
    """Record one run: a calibration, or with --model an online run."""
    with terminal(as_json) as term:
        from psybci.analysis.scoring import score_runs
        from psybci.analysis.summaries import score_summary
        from psybci.api import run_result
        from psybci.sessions.plan import make_plan
        from psybci.sessions.questions import Operator, go_on
        from psybci.sessions.running import perform_run

        given = options.given_run_options(keywords | {"model": model})
        plan = confirm_flicker(make_plan(protocol, given, single_run=True), term)
        operator = Operator(term.choose if term.interactive else go_on)
        done = perform_run(plan, term.progress, operator=operator)
        score = score_runs([done])
        summary = score_summary(score, done.manifest.stand_in)
        term.result(run_result(done, score), f"{summary}\n\nRun: {done.folder}")
