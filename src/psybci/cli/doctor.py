"""`psybci doctor`: check this computer."""

from dataclasses import asdict

import typer

from psybci.cli import options
from psybci.cli.terminal import terminal


def doctor(
    out: options.Out = options.OUT, rig: options.Rig = None, as_json: options.Json = False
) -> None:
    """Check the screen, desktop, LSL, BrainFlow, audio and disk. Exits with 1 on a fault."""
    with terminal(as_json) as term:
        from psybci.acquisition.rig.settings import load_rig
        from psybci.sessions.equipment.doctor import examine

        found = load_rig(rig)
        findings = examine(found.screen, out, triggers=found.triggers)
        lines = (f"{'ok' if f.ok else 'FAULT':7}{f.name:11}{f.detail}" for f in findings)
        ok = all(finding.ok for finding in findings)
        term.result({"ok": ok, "checks": [asdict(f) for f in findings]}, "\n".join(lines))
    raise typer.Exit(0 if ok else 1)
