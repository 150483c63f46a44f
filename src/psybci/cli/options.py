"""Arguments that several commands share."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from psybci.sessions.options import OUT as OUT
from psybci.sessions.options import SUBJECT, RunOptions

Protocol = Annotated[str, Argument(help="A built-in protocol's name, or a TOML file.")]
Recordings = Annotated[
    list[Path], Argument(help="Run folders, or EEG files with their _events.tsv beside them.")
]
Json = Annotated[bool, Option("--json", help="Print one JSON value, and all else to stderr.")]
Subject = Annotated[str, Option(metavar="ID", help="The participant's id.")]
Source = Annotated[
    str | None,
    Option(
        metavar="S",
        help="sim[:PROFILE], like:PATH, lsl[:NAME], brainflow:BOARD or file:RECORDING. "
        "Default: the rig's, or sim.",
    ),
]
Out = Annotated[Path, Option(metavar="DIR", help="Where runs are stored.")]
Text = Annotated[
    str | None, Option("--text", help="The text to spell, in place of the protocol's.")
]
TextFile = Annotated[Path | None, Option(metavar="FILE", help="A file with the text to spell.")]
Seed = Annotated[
    int | None, Option(metavar="N", help="The seed of the stimulus order. Random if not given.")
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
    bool,
    Option(
        "--no-calibration", help="Skip the calibration. A speller then learns while it is used."
    ),
]
AcceptFlicker = Annotated[
    bool, Option("--accept-flicker", help="Confirm the photosensitivity warning without a prompt.")
]


StartFrom = Annotated[
    Path | None,
    Option(metavar="MODEL", help="Start from a lab model, this person's earlier one, or last."),
]
Undo = Annotated[
    Path | None,
    Option(metavar="MODEL", help="Undo selections with this model of error potentials."),
]
Earlier = Annotated[
    list[Path] | None,
    Option(metavar="RUN", help="Also train on this person's earlier run. Repeatable."),
]


Rig = Annotated[
    Path | None,
    Option(
        metavar="FILE",
        envvar="PSYBCI_RIG",
        help="The rig file. Default: psybci-rig.toml, if it is here.",
    ),
]


Events = Annotated[
    str, Option(metavar="T1=left,T2=right", help="New names for the file's markers.")
]
ChNames = Annotated[str, Option(metavar="A,B", help="Names for all of the file's EEG channels.")]
Board = Annotated[str, Option(metavar="NAME", help="The board that a BrainFlow text file is from.")]
Stream = Annotated[str, Option(metavar="NAME", help="The EEG stream, in an XDF file with several.")]
Unit = Annotated[str, Option(metavar="V|mV|uV|nV", help="The unit of the file's numbers.")]
Sfreq = Annotated[float | None, Option(metavar="HZ", min=1, help="The file's sampling rate.")]
Reference = Annotated[
    str, Option(metavar="A,B", help="Subtract these channels' mean, or the `average`.")
]
Profile = Annotated[str, Option(metavar="NAME", help="The amplifier's profile, or its file.")]
Family = Annotated[
    str | None,
    Option("--family", metavar="FAMILY", help="The kind of response, such as erp or ssvep."),
]
Window = Annotated[
    tuple[float, float] | None, Option(metavar="T0 T1", help="Seconds after each onset.")
]
Channels = Annotated[str, Option(metavar="A,B", help="Use only these channels.")]
Analysis = Annotated[
    Path | None,
    Option(metavar="FILE", help="A file with an analysis table. Default: the design's own."),
]


def read_options(
    events: Events = "",
    ch_names: ChNames = "",
    board: Board = "",
    stream: Stream = "",
    unit: Unit = "",
    sfreq: Sfreq = None,
    reference: Reference = "",
    profile: Profile = "",
    class_column: Annotated[
        str, Option(metavar="NAME", help="The events table's column that holds the classes.")
    ] = "",
    encoding: Annotated[
        str,
        Option(metavar="NAME", help="The encoding of text that is not UTF-8, such as cp1252."),
    ] = "",
) -> None:
    """The options of every command that reads another program's file."""


def run_options(
    subject: Subject = SUBJECT,
    source: Source = None,
    out: Out = OUT,
    text: Text = None,
    text_file: TextFile = None,
    seed: Seed = None,
    settings: Set = None,
    display: Display = "window",
    decoder: Decoder = None,
    no_calibration: NoCalibration = False,
    accept_flicker: AcceptFlicker = False,
    start_from: StartFrom = None,
    recheck: Annotated[
        bool,
        Option("--recheck", help="Check and top up the model of --start-from, in about a minute."),
    ] = False,
    undo: Undo = None,
    earlier: Earlier = None,
    rig: Rig = None,
) -> None:
    """The options of every command that runs a protocol."""


def given_run_options(keywords: Mapping[str, Any]) -> RunOptions:
    return RunOptions.of({**keywords, "accepted_by": "--accept-flicker"})


Design = Annotated[str, Argument(help="A design's TOML file, or an example's name.")]


Jobs = Annotated[int, Option(metavar="N", help="Processes to use. -1 is one a core.")]
Scheduler = Annotated[str | None, Option(metavar="ADDRESS", help="Use this Dask cluster.")]
