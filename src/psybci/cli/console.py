"""Start the operator's console. No other module of the command line imports it."""

import webbrowser
from typing import Annotated, Any

from typer import Option

from psybci.cli import options
from psybci.cli.terminal import Terminal, terminal
from psybci.core.options import OUT


def console(
    out: options.Out = OUT,
    port: Annotated[
        int,
        Option(min=0, max=65_535, metavar="N", help="The port to serve on. 0 takes a free one."),
    ] = 0,
    browser: Annotated[bool, Option(help="Open the page in a browser.")] = True,
    rig: options.Rig = None,
) -> None:
    """Serve the operator's page, to this computer only."""
    with terminal(False) as term:
        from psybci.console.server import serve
        from psybci.console.state import ConsoleState

        def announce(address: str) -> None:
            term.tell(f"The console is at {address}\nCtrl-C ends it, and stops a run in progress.")
            if browser and term.interactive:
                webbrowser.open(address)

        serve(ConsoleState(out, rig), port, announce)


def run_under_load(term: Terminal, load: Any) -> tuple[Any, bool]:
    """Have the console conduct a timing test's run, and open its page."""
    from psybci.console import timing_test

    def show_page(address: str) -> bool:
        term.tell(f"The test goes on under load. The console is at {address}")
        return term.interactive and webbrowser.open(address)

    return timing_test.run_under_load(load, show_page)
