"""Text files of OpenBCI, BrainFlow, OpenViBE, muse-lsl and Unicorn, and any table like them."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from psybci.acquisition.files.base import (
    SAVE_OR_NAME_THE_ENCODING,
    FileContents,
    find_beside,
    make_event,
)
from psybci.acquisition.files.sample_table import SampleTable, read_sample_table
from psybci.acquisition.headers import Channel, Header
from psybci.acquisition.rig.profiles import Profile, find_board_profile, find_stream_profile
from psybci.core.channels import is_eeg, is_trigger, tidy_names
from psybci.core.events import Marker
from psybci.core.options import ReadOptions
from psybci.core.recording import Floats
from psybci.core.textfiles import read_text
from psybci.errors import PsybciError

USUAL_RATES = np.array(
    [100, 125, 128, 160, 200, 220, 250, 256, 300, 500, 512, 1000, 1024, 2000, 2048]
)
_STAMPS = r"(lsl_)?time[ _]?stamps?|times?(\W+m?s\W?)?|t|seconds"
_OPENBCI_BOARDS = {4: "ganglion", 8: "cyton", 16: "cyton-daisy"}
SAMPLES, TRIGGERS = "raw_data.csv", "triggers.txt"


def read_table_file(path: Path, how: ReadOptions) -> FileContents:
    warnings: list[str] = []
    table = read_sample_table(path, warnings, how.encoding)
    if rate := re.search(r"%\s*Sample Rate\s*=\s*(\d+\.?\d*)", table.preamble, re.IGNORECASE):
        contents = _read_openbci(table, float(rate[1]))
    elif (
        table.names
        and table.column("Event Id|Sampling Rate")
        and table.names[0].lower().startswith("time")
    ):
        contents = _read_openvibe(table)
    elif how.board and not table.names:
        contents = _read_brainflow(table, how.board)
    else:
        short = [warning for warning in warnings if "short:" in warning]
        if short and not (table.names or how.ch_names):
            raise PsybciError(f"{path}: {short[0]} Name every column with --ch-names.")
        titled = re.search(r"\bsampling(?: rate)?:(?:eeg_)?(\d+)", table.preamble)
        contents = _read_named_columns("a table", table, how, float(titled[1]) if titled else 0.0)
    contents.warnings += warnings
    return contents


def _read_named_columns(
    format: str, table: SampleTable, how: ReadOptions, sfreq: float = 0.0
) -> FileContents:
    names = table.names or (list(how.ch_names) if len(how.ch_names) == table.n_columns else [])
    if not names:
        raise PsybciError(
            f"{table.path} is a table of {table.n_columns} columns with no names. If BrainFlow "
            "wrote it, name the board with --board. Or else give --sfreq, and name every column "
            "with --ch-names."
        )
    # pandas writes its index under no name.
    names = [name or "Row index" for name in names]
    table = replace(table, names=names)
    column = table.column("lsl_timestamp") or table.column(_STAMPS)
    contents = _make_contents(format, table, names, sfreq, column)
    profile = find_board_profile(how.board) if how.board else find_stream_profile(contents.header)
    sfreq = sfreq or profile.sfreq or _estimate_rate(contents.stamps) or how.sfreq
    if not sfreq:
        causes = "".join(f" {warning}" for warning in contents.warnings)
        raise PsybciError(
            f"{table.path} is a table that does not tell its rate.{causes} Give --sfreq."
        )
    contents.header = replace(contents.header, sfreq=sfreq)
    contents.profile = profile
    return contents


def _make_contents(
    format: str,
    table: SampleTable,
    names: Sequence[str],
    sfreq: float,
    stamp_column: int | None,
    profile: Profile | None = None,
) -> FileContents:
    """Read the columns. Triggers may be words, and any other that is not EEG anything at all."""
    tidy = tidy_names(names)
    eeg = [is_eeg(name, "") and n != stamp_column for n, name in enumerate(tidy)]
    samples = np.column_stack([table.numbers(n, strictly) for n, strictly in enumerate(eeg)])
    kinds = ["" if np.isfinite(column).any() else "misc" for column in samples.T]
    stamps, warnings = None, []
    if stamp_column is not None:
        stamps = _convert_to_seconds(samples[:, stamp_column])
        kinds[stamp_column] = "time"
        unknown = ~np.isfinite(samples[:, stamp_column])
        if unknown.any() and not unknown.all():
            warnings.append(
                f"Its column {names[stamp_column]} has no number at sample {unknown.argmax() + 1}, "
                "so its times are not used."
            )
    channels = tuple(Channel(name, kind) for name, kind in zip(names, kinds, strict=True))
    header = Header(table.path.name, "EEG", channels, sfreq, "double64")
    contents = FileContents(
        format, header, samples, stamps=stamps, profile=profile, warnings=warnings
    )
    for n in (n for n, name in enumerate(tidy) if is_trigger(name)):
        if any(np.isnan(samples[row, n]) for row, _ in table.texts(n)):
            contents.worded += _find_changes(table.texts(n))
            samples[:, n] = 0
    return contents


def _find_changes(texts: list[tuple[int, str]]) -> list[tuple[int, str]]:
    """Return the rows at which the text changes. A word that fills its trial is one event."""
    filled = {row: text.strip("[]'") for row, text in texts}
    return [(n, t) for n, t in filled.items() if t not in (filled.get(n - 1), "", "0", "0.0")]


def _convert_to_seconds(stamps: Floats) -> Floats | None:
    """Convert stamps to seconds. A column that only counts rows, or is not filled, gives None."""
    if len(stamps) < 2 or not np.isfinite(stamps).all() or (np.diff(stamps) == 1).all():
        return None
    period = (stamps[-1] - stamps[0]) / (len(stamps) - 1)
    scale = next((scale for scale in (1, 1e-3, 1e-6, 1e-9) if period * scale < 0.2), None)
    return stamps * scale if scale and period > 0 else None


def _estimate_rate(stamps: Floats | None) -> float:
    """Estimate the rate. Short spans do not mind loss, and long ones do not mind bursts."""
    if stamps is None:
        return 0.0
    spans = (min(n, len(stamps) // 2) for n in (48, 2400))
    rates = [n / max(float(np.median(stamps[n:] - stamps[:-n])), 1e-9) for n in spans]
    for rate in rates:
        errors = np.abs(USUAL_RATES / rate - 1)
        if errors.min() < 0.01:
            return float(USUAL_RATES[errors.argmin()])
    return round(rates[-1], 2)


def _read_openbci(table: SampleTable, sfreq: float) -> FileContents:
    """Read OpenBCI's columns, which older files do not name: index, EEG, motion and time."""
    count = re.search(r"%\s*Number of channels\s*=\s*(\d+)", table.preamble, re.IGNORECASE)
    n_eeg = sum("exg" in name.lower() for name in table.names) or int(count[1] if count else 0)
    n_eeg = n_eeg or (4 if sfreq == 200 else next((n for n in (16, 8) if table.n_columns > n), 4))
    if table.n_columns <= n_eeg:
        raise PsybciError(
            f"{table.path} is an OpenBCI file of {n_eeg} channels, but has only "
            f"{table.n_columns} columns. Record it again."
        )
    names = ["Sample Index", *(f"Ch{n + 1}" for n in range(n_eeg))]
    names += [f"Other {n}" for n in range(len(names), table.n_columns)]
    if marker := table.column(".*marker.*"):
        names[marker] = "Marker"
    profile = find_board_profile(_OPENBCI_BOARDS.get(n_eeg, ""))
    return _make_contents("OpenBCI text", table, names, sfreq, table.column("Timestamp"), profile)


def _read_brainflow(table: SampleTable, board: str) -> FileContents:
    from psybci.acquisition.devices.board import describe_board, list_board_channels

    facts, profile = describe_board(board), find_board_profile(board)
    sfreq, n_rows = float(facts["sampling_rate"]), facts["num_rows"]
    if own := profile.get_ch_names(table.n_columns):
        return _make_contents(profile.title, table, own, sfreq, None, profile)
    # BrainFlow 3 had no marker row.
    if table.n_columns not in (n_rows, facts["marker_channel"]):
        raise PsybciError(
            f"{table.path} has {table.n_columns} columns, and {board} writes {n_rows}. Check "
            f"--board."
        )
    named = {
        row: channel.label or f"Ch{n}"
        for n, (row, channel) in enumerate(list_board_channels([facts], profile)[0].items(), 1)
    }
    named |= {facts["package_num_channel"]: "Counter", facts["marker_channel"]: "Marker"}
    names = [named.get(row, f"Other {row}") for row in range(table.n_columns)]
    return _make_contents(
        "BrainFlow text", table, names, sfreq, facts["timestamp_channel"], profile
    )


def _read_openvibe(table: SampleTable) -> FileContents:
    rate = re.search(r"(\d+\.?\d*)\s*Hz", table.names[0], re.I)
    column = table.column("Sampling Rate")
    if not rate and not column:
        raise PsybciError(
            f"{table.path} is an OpenViBE table, but not of a signal. Write the signal."
        )
    sfreq = float(rate[1]) if rate else float(table.numbers(column or 0)[0])
    names = [
        "Other" if re.match("Event |Epoch|Sampling", name, re.I) else name for name in table.names
    ]
    contents = _make_contents("OpenViBE CSV", table, names, sfreq, 0)
    contents.markers = _read_stimulations(table)
    if contents.stamps is not None and np.mean(np.diff(contents.stamps) < 0) > 1e-3:
        raise PsybciError(
            f"{table.path} is an OpenViBE table of overlapping epochs. Write the continuous signal."
        )
    return contents


def _read_stimulations(table: SampleTable) -> list[Marker]:
    """Return OpenViBE's events. Several in one row are joined by colons."""
    codes, dates = table.column("Event Id"), table.column("Event Date")
    when = dict(table.texts(dates)) if dates else {}
    return [
        make_event(float(date), float(code))
        for row, text in (table.texts(codes) if codes else ())
        for code, date in zip(text.split(":"), when[row].split(":"), strict=True)
    ]


def is_bcipy(path: Path) -> bool:
    return (path / SAMPLES).is_file() or (
        path.name == SAMPLES and bool(find_beside(path, TRIGGERS))
    )


def read_bcipy(path: Path, how: ReadOptions) -> FileContents:
    if path.is_dir():
        path = path / SAMPLES
    warnings: list[str] = []
    table = read_sample_table(path, warnings, how.encoding)
    rate = re.search(r"sample_rate\W+(\d+\.?\d*)", table.preamble, re.IGNORECASE)
    contents = _read_named_columns("BciPy", table, how, float(rate[1]) if rate else 0.0)
    contents.warnings += warnings
    if not (triggers := find_beside(path, TRIGGERS)):
        contents.warnings.append(f"It has no {TRIGGERS}.")
        return contents
    lines = read_text(triggers, 50, how.encoding, SAVE_OR_NAME_THE_ENCODING).split("\n")
    rows = [_parse_trigger(line, triggers) for line in lines if line.strip()]
    # The offset turns a trigger's time into seconds from the EEG's first sample.
    ours = ("starting_offset", "offset")
    start = next(
        (time for label, kind, time in rows if kind.startswith("offset") and label in ours), 0.0
    )
    start += 0.0 if contents.stamps is None else contents.stamps[0]
    contents.markers = [
        make_event(start + time, kind) for _, kind, time in rows if not kind.startswith("offset")
    ]
    if find_beside(path, "parameters.json", "devices.json"):
        contents.warnings.append(
            "BciPy's static offset for the device is not added to its triggers."
        )
    return contents


def _parse_trigger(line: str, path: Path) -> tuple[str, str, float]:
    if not (found := re.fullmatch(r"(.*?)\s*(\S+)\s+([-+]?\d*\.?\d+(?:e[-+]?\d+)?)", line.strip())):
        raise PsybciError(
            f"{path} has the line {line!r:.60}. BciPy writes a label, a type and a time."
        )
    return found[1], found[2], float(found[3])
