"""`psybci protocols`: list, show and preview protocols."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from psybci.cli import options
from psybci.cli.terminal import terminal
from psybci.errors import PsybciError


def protocols(
    name: Annotated[str | None, Argument(help="Print this protocol's TOML.")] = None,
    as_json: options.Json = False,
    preview: Annotated[
        bool, Option("--preview", help="Show it in a window instead. Some protocols flicker.")
    ] = False,
    seconds: Annotated[
        float, Option(metavar="T", min=1, max=600, help="The preview's length.")
    ] = 10.0,
    settings: options.Set = None,
    sheet: Annotated[
        Path | None,
        Option(
            "--sheet",
            "-o",
            metavar="FILE.html",
            help="Write every stimulus to a page, and open no window.",
        ),
    ] = None,
    find: Annotated[
        str, Option(metavar="WORDS", help="List those whose description has all these words.")
    ] = "",
    rig: options.Rig = None,
) -> None:
    """List the built-in protocols, preview one, or print it to copy and edit."""
    with terminal(as_json) as term:
        from psybci.acquisition.rig.settings import load_rig
        from psybci.calibration.registry import family_of
        from psybci.storage.protocols import built_in_by_purpose, load_protocol, protocol_text

        if (preview or sheet) and not name:
            raise PsybciError("Name the protocol to preview: psybci protocols p300-fast --preview")
        if settings and not (preview or sheet):
            raise PsybciError("--set changes only a preview. Edit the printed file instead.")
        if name and sheet:
            from psybci.sessions.preview import write_sheet

            found = write_sheet(name, sheet, settings or (), rig, term.progress)
            term.result(found, f"{len(found['stimuli'])} stimuli are drawn in {sheet}")
        elif name and preview:
            from psybci.framework.dry_run import may_provoke
            from psybci.sessions.preview import preview as show

            if may_provoke(load_protocol(name, settings or (), rig=load_rig(rig))):
                term.tell("This flashes or flickers. Look away if you are photosensitive.")
            show(name, seconds, settings or (), term.progress, rig)
            term.result({"previewed": name}, f"To run it: psybci session {name}")
        elif name:
            term.result(load_protocol(name).model_dump(mode="json"), protocol_text(name).rstrip())
        else:
            keys = {"name", "paradigm", "purpose", "citation", "summary"}
            groups: dict[str, list[Any]] = {}
            for title, group in built_in_by_purpose().items():
                for each in group:
                    words = each.model_dump(include=keys).values()
                    about = " ".join([title, family_of(each.decoder).name, *words])
                    if all(word in about.casefold() for word in find.casefold().split()):
                        groups[title] = [*groups.get(title, ()), each]
            if not groups:
                raise PsybciError(f"No protocol's description has {find!r}.")
            every = sorted((p for group in groups.values() for p in group), key=lambda p: p.name)
            width, lines = max(len(p.name) for p in every), []
            for title, group in groups.items():
                lines += [title, *(f"  {p.name:{width}}  {p.summary}" for p in group), ""]
            lines.append(
                "`psybci protocols NAME` prints one, --preview shows it, and --find searches."
            )
            term.result([p.model_dump(include=keys) for p in every], "\n".join(lines))
