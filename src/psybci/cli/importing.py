"""`psybci import`: convert another program's recording."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from psybci.cli import options
from psybci.cli.export import WithText
from psybci.cli.terminal import terminal
from psybci.core.keywords import with_keywords


@with_keywords(options.read_options)
def importing(
    file: Annotated[Path, Argument(help="An EEG file, or a BIDS folder.")],
    output: Annotated[Path, Option("-o", "--output", metavar="DIR", help="Where to write.")],
    with_text: WithText = False,
    as_json: options.Json = False,
    **read: Any,
) -> None:
    """Convert another program's recording into FIF, or LabRecorder's of a visit into runs."""
    with terminal(as_json) as term:
        from psybci import api

        result = api.import_recording(
            file, output, with_text=with_text, progress=term.progress, **read
        )
        if "runs" in result:
            term.result(result, "\n".join(f"Run: {folder}" for folder in result["runs"]))
            return
        kinds = ", ".join(f"{n} {name}" for name, n in [*result["events"].items()][:12]) or "none"
        words = (
            f"{len(result['channels'])} channels at {result['sfreq']:g} Hz for "
            f"{result['duration_s']:.0f} s, with {result['n_events']} events: "
            f"{kinds:.300}\nRecording: {result['recording']}"
        )
        term.result(result, words)
