"""`psybci plan`: check a design, and show its schedule."""

from typing import Annotated

from typer import Option

from psybci.cli import options
from psybci.cli.terminal import terminal


def plan(
    design: options.Design,
    out: options.Out = options.OUT,
    settings: options.Set = None,
    rig: options.Rig = None,
    unblind: Annotated[
        bool, Option("--unblind", help="Show a blind design's groups once. This is recorded.")
    ] = False,
    source: Annotated[
        str | None,
        Option(metavar="S", help="With sim, show the rehearsal. With lsl, the real study."),
    ] = None,
    as_json: options.Json = False,
) -> None:
    """Check every condition of a design, and print its schedule and length."""
    with terminal(as_json) as term:
        from psybci import api

        found = api.plan(
            design, out=out, rig=rig, settings=settings or (), unblind=unblind, source=source
        )
        rows = found["schedule"]
        width = max(len("Subject"), *(len(row["subject"]) for row in rows))
        wide = max(len("State"), *(len(row["state"]) for row in rows))
        lines = []
        if found["simulated"]:
            lines.append("This is the progress of a rehearsal, with simulated people.")
            if found["blind"]:
                lines.append("The real study has other places. `--source lsl` shows that one.")
            lines.append("")
        lines += [f"{'Subject':{width}}  Visit  Minutes  {'State':{wide}}  Conditions, in order"]
        for row in rows:
            group = f"  (group {row['group']})" if row["group"] else ""
            lines.append(
                f"{row['subject']:{width}}  {row['visit']:5}  {row['minutes']:7.0f}  "
                f"{row['state']:{wide}}  {', '.join(row['conditions'])}{group}"
            )
        lines.append(
            f"\n{len(rows)} visits of up to about {found['minutes_a_visit']:.0f} minutes, and "
            f"{found['hours']:g} hours in all. Fitting the cap comes on top."
        )
        term.result(found, "\n".join(lines))
