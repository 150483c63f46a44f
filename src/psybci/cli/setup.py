"""`psybci setup`: find the equipment, and write a rig file."""

from psybci.cli import options
from psybci.cli.terminal import terminal


def setup(
    source: options.Source = None,
    overrides: options.Set = None,
    rig: options.Rig = None,
    as_json: options.Json = False,
) -> None:
    """Find the amplifier and the monitors, and write the rig file."""
    with terminal(as_json) as term:
        from psybci.acquisition.rig.settings import (
            USUAL_FILE,
            RigFile,
            given_values,
            load_rig,
            store_rig,
        )
        from psybci.core.settings import in_words, with_overrides
        from psybci.sessions.equipment.discovery import Prompts, survey

        path = rig or USUAL_FILE
        known = with_overrides(load_rig(path) if path.exists() else RigFile(), overrides or [])
        term.progress("Looking for equipment", 0, 1)
        found = survey(
            known, source, Prompts(term.pick, term.write) if term.interactive else Prompts()
        )
        store_rig(path, values := given_values(known, overrides or []) | found.values)
        lines = [
            *found.notes,
            f"\nWritten to {path}:",
            *(f"  {key} = {in_words(value)}" for key, value in values.items()),
            "\nNext: `psybci check` for the signal, and `psybci timing` for the lag.",
        ]
        result = {"rig": str(path), "source": values["source"], "values": values}
        term.result(result | {"notes": found.notes}, "\n".join(lines))
