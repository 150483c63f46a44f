"""`psybci designs`: list and show the example designs."""

from typing import Annotated

from typer import Argument

from psybci.cli import options
from psybci.cli.terminal import terminal


def designs(
    name: Annotated[str | None, Argument(help="Print this design's TOML.")] = None,
    as_json: options.Json = False,
) -> None:
    """List the example designs of studies, or print one to copy and edit."""
    with terminal(as_json) as term:
        from psybci.core.textfiles import read_text
        from psybci.core.wording import aligned
        from psybci.studies.design import design_file, example_names, load_design

        if name:
            term.result(
                load_design(name).model_dump(mode="json"), read_text(design_file(name), 1).rstrip()
            )
            return
        found = {each: load_design(each).summary for each in example_names()}
        term.result(
            [{"name": n, "summary": s} for n, s in found.items()], "\n".join(aligned(found))
        )
