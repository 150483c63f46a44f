"""`psybci demo`: a short simulated visit."""

from psybci.cli import options
from psybci.cli.terminal import terminal


def demo(
    protocol: options.Protocol = "p300-rowcol",
    out: options.Out = options.OUT,
    as_json: options.Json = False,
) -> None:
    """Watch a simulated participant spell a word."""
    with terminal(as_json) as term:
        from psybci.sessions.session import Session, run_demo

        visit = Session(term.progress, term.tell)
        run_demo(protocol, out, visit)
        term.result(visit.to_json())
