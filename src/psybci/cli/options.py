"""Arguments that several commands share."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

OUT = Path("psybci-data")
SUBJECT = "anonymous"

Protocol = Annotated[str, Argument(help="A built-in protocol's name, or a TOML file.")]
Recordings = Annotated[
    list[Path], Argument(help="Run folders, or EEG files with their _events.tsv beside them.")
]
Json = Annotated[bool, Option("--json", help="Print one JSON value, and all else to stderr.")]
Subject = Annotated[str, Option(metavar="ID", help="The participant's id.")]
Source = Annotated[
    str, Option(metavar="S", help="sim, sim:strong, sim:weak, sim:none, lsl or lsl:NAME.")
]
Out = Annotated[Path, Option(metavar="DIR", help="Where runs are stored.")]
Text = Annotated[
    str | None, Option("--text", help="The text to spell, in place of the protocol's.")
]
Seed = Annotated[
    int | None, Option(metavar="N", help="Fixes the flash order. Random if not given.")
]
Set = Annotated[
    list[str] | None,
    Option("--set", metavar="KEY=VALUE", help="Change a protocol value. Repeatable."),
]
Display = Annotated[
    str,
    Option(
        metavar="window|paced|none",
        help="A window locked to the refresh; one paced by the clock; or none.",
    ),
]
Decoder = Annotated[
    str | None, Option(metavar="NAME", help="The decoder, in place of the protocol's.")
]
NoCalibration = Annotated[
    bool, Option("--no-calibration", help="SSVEP and imagery: go online at once.")
]
AcceptFlicker = Annotated[
    bool, Option("--accept-flicker", help="Confirm the photosensitivity warning without a prompt.")
]


Undo = Annotated[
    Path | None,
    Option(metavar="MODEL", help="Undo selections with this model of error potentials."),
]
Earlier = Annotated[
    list[Path] | None,
    Option(metavar="RUN", help="Also train on this person's earlier run. Repeatable."),
]


def with_decoder(overrides: list[str] | None, decoder: str | None) -> list[str]:
    return [*(overrides or []), *([f"decoder.name={decoder.lower()}"] if decoder else [])]
