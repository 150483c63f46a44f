"""`psybci session`: a whole visit of one protocol."""

from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from psybci.cli import options
from psybci.cli.flicker import confirm_flicker
from psybci.cli.terminal import Terminal, terminal
from psybci.core.keywords import with_keywords

if TYPE_CHECKING:
    from psybci.sessions.session import Session


@with_keywords(options.run_options)
def session(
    protocol: options.Protocol,
    resume: Annotated[
        bool, Option("--resume", help="Go on with the last unfinished session.")
    ] = False,
    as_json: options.Json = False,
    **keywords: Any,
) -> None:
    """Run one protocol: check, calibrate, train, run online, score and report."""
    with terminal(as_json) as term:
        from psybci.sessions.plan import make_plan

        given = options.given_run_options(keywords)
        plan = confirm_flicker(make_plan(protocol, given), term)
        visit = at_terminal(term, plan.source.kind == "sim")
        visit.conduct(plan, resume)
        term.result(visit.to_json())


def at_terminal(term: Terminal, simulated: bool) -> "Session":
    from psybci.sessions.questions import Operator, go_on
    from psybci.sessions.session import Session

    ask = term.choose if term.interactive else go_on
    # A rehearsal runs through, unless something is mixed up.
    return Session(term.progress, term.tell, go_on if simulated else ask, operator=Operator(ask))
