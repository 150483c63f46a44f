"""EDF, BDF, GDF, BrainVision, FIF, EEGLAB, and whatever else MNE reads."""

import contextlib
import json
import re
import shutil
import string
import tempfile
from datetime import datetime
from functools import partial
from itertools import pairwise
from pathlib import Path, PureWindowsPath
from typing import Any
from urllib.parse import quote, unquote
from warnings import catch_warnings, simplefilter

import numpy as np

from psybci.acquisition.files.base import (
    NAME_THE_ENCODING,
    SIMULATED,
    FileContents,
    check_size,
    find_beside,
    find_embedded_encoding,
    make_event,
)
from psybci.acquisition.headers import Channel, Header
from psybci.acquisition.streams.layout import parse_voltage_unit
from psybci.core.events import Marker
from psybci.core.options import ReadOptions
from psybci.core.recording import UNKNOWN, Floats, Provenance, Recording
from psybci.core.textfiles import WrongEncoding, read_bytes, read_text
from psybci.errors import PsybciError

_PARTS = {"DataFile": (".eeg", ".dat", ".seg"), "MarkerFile": (".vmrk",)}
_CODEPAGE = r"(?mi)^Codepage *= *([\w-]*)"
_MARKER_COPY = "markers.vmrk"
_UNESCAPED = string.printable.replace("%", "")
MAX_MB = 50
_ANNOTATION = re.compile(rb"([+-]\d+\.?\d*)(?:\x15(\d+\.?\d*))?\x14([^\0]*)")
KEY = "PsybciOrigin"
MAX_CHARACTERS = 200_000
# A file may be published, so it names no folder of this computer.
_NOT_CARRIED = {"sketch", "person", "studies"}
NAMES = {
    **{".edf": "EDF", ".bdf": "BDF", ".gdf": "GDF", ".vhdr": "BrainVision", ".set": "EEGLAB"},
    **{".fif": "FIF", ".gz": "FIF", ".cnt": "Neuroscan or ANT", ".mff": "EGI"},
    **{".raw": "EGI", ".cdt": "Curry", ".dap": "Curry", ".nedf": "Neuroelectrics"},
    **{".mat": "FieldTrip", ".data": "Nicolet", ".lay": "Persyst", ".eeg": "Nihon Kohden"},
}
# These say nothing about the samples or the events.
_HARMLESS = re.compile(
    "naming conventions|pass filter|cutoff|meas.* date|coordinate|[Ll]ocation|fiducial"
)
_EMPTY_GDF_EVENTS = b"\x01" + bytes(7)


def find_vhdr(path: Path) -> Path | None:
    suffixes = (".vhdr", *(suffix for part in _PARTS.values() for suffix in part))
    return find_beside(path, f"{path.stem}.vhdr") if path.suffix.lower() in suffixes else None


def _copy_header(header: Path, scratch: Path, encoding: str, warnings: list[str]) -> Path:
    """Return a copy of the header in `scratch`, which names the files as they are now.

    It is UTF-8, so that MNE does not guess its encoding. MNE opens the marker file in the system's
    encoding too, so that copy is escaped to ASCII, which `_restore_names` undoes.
    """
    text = _read_part(header, encoding)
    for key, suffixes in _PARTS.items():
        if not (line := re.search(rf"^{key}=(.*?)\s*?$", text, re.MULTILINE | re.IGNORECASE)):
            continue
        name = PureWindowsPath(line[1].strip().replace("$b", header.stem)).name
        named, own = (
            find_beside(header, name),
            find_beside(header, *(header.stem + s for s in suffixes)),
        )
        if own and own != named:
            how = f"{own.name} is read"
            if named:
                how = "both are there, and it is the one that is read"
            warnings.append(f"Its header names {name}: {how}.")
        elif not named and key == "DataFile":
            raise PsybciError(
                f"{header} is a BrainVision header without its data. Put {name} beside it."
            )
        elif not named and name:
            warnings.append(f"Its marker file, {name}, is missing, so it has no events of its own.")
        found = named or own
        if found and key == "MarkerFile":
            markers = _read_part(found, encoding)
            found = scratch / _MARKER_COPY
            found.write_text(quote(markers, safe=_UNESCAPED), encoding="ascii")
        text = text.replace(line[0], f"{key}={found.resolve()}" if found else "")
    copy = scratch / "header.vhdr"
    copy.write_text(text, encoding="utf-8")
    return copy


def _restore_names(raw: Any) -> None:
    """Give the annotations of a `Raw` that was read from `_copy_header` their names back."""
    names = set(raw.annotations.description)
    raw.annotations.rename({name: unquote(name) for name in names}, verbose="warning")


def _read_part(path: Path, encoding: str) -> str:
    """Return a header's or a marker file's text, without the line that names its encoding."""
    named = re.search(_CODEPAGE.encode(), read_bytes(path, MAX_MB))
    codepage, advice = named[1].decode("ascii") if named else "", NAME_THE_ENCODING
    if codepage.upper() == "ANSI":
        # That is the code page of the computer that wrote it, which --encoding can name.
        encoding = encoding or "cp1252"
    elif codepage:
        encoding, advice = codepage, f"Its header says Codepage={codepage}. Save it that way."
    return re.sub(_CODEPAGE, "", read_text(path, MAX_MB, encoding, advice))


def _read_pauses(scratch: Path, sfreq: float) -> list[Marker]:
    """Return an event for each New Segment but the first, as long as the pause that its date tells.

    `scratch` is the folder that `_copy_header` filled.
    """
    copy = scratch / _MARKER_COPY
    text = copy.read_text(encoding="ascii") if copy.exists() else ""
    dated = re.findall(r"(?m)^Mk\d+=New Segment,[^,]*,(\d+),[^,]*,[^,]*,([12]\d{19})", text)
    starts = [((int(n) - 1) / sfreq, datetime.strptime(d, "%Y%m%d%H%M%S%f")) for n, d in dated]
    return [
        make_event(time, "New Segment/", (date - began).total_seconds() - (time - first))
        for (first, began), (time, date) in pairwise(starts)
    ]


def _repair_edf(path: Path, contents: FileContents, encoding: str) -> None:
    """Warn if an EDF file is cut short, and time the records of a discontinuous one (EDF+D)."""
    with path.open("rb") as file:
        fixed = file.read(256).replace(b"\0", b" ")
        n_signals = int(fixed[252:256])
        signals = file.read(256 * n_signals).replace(b"\0", b" ")
    n_records = int(fixed[236:244])
    record_s = float(fixed[244:252].replace(b",", b"."))
    sfreq = contents.header.sfreq
    promised, held = n_records * record_s, len(contents.samples) / sfreq
    if promised > held + 0.5 / sfreq:
        contents.warnings.append(
            f"It is cut short: its header promises {promised:g} s, and it holds {held:g} s."
        )
    is_discontinuous = fixed[195:197] == b"+D"
    notes = [n for n in range(n_signals) if b"DF Annotations" in signals[16 * n :][:16]]
    if not is_discontinuous or not notes:
        return
    sample_bytes = 3 if fixed[0] == 0xFF else 2
    lengths = [int(signals[216 * n_signals + 8 * n :][:8]) for n in range(n_signals)]
    edges = sample_bytes * np.cumsum([0, *lengths])
    header_bytes, each = int(fixed[184:192]), round(record_s * sfreq)
    onsets, markers = [], []
    with path.open("rb") as file:
        file.seek(header_bytes)
        for _ in range(len(contents.samples) // each):
            record = file.read(edges[-1])
            found = _ANNOTATION.findall(b"\0".join(record[edges[n] : edges[n + 1]] for n in notes))
            onsets.append(float(found[0][0]) if found else np.nan)
            markers += [
                make_event(float(onset), text.decode(encoding), float(duration or 0))
                for onset, duration, texts in found
                for text in texts.split(b"\x14")
                if text
            ]
    if not (np.diff(onsets, prepend=-np.inf) > record_s - 0.5 / sfreq).all():
        raise PsybciError(
            f"{path} is discontinuous (EDF+D), and its records do not say when they begin. "
            "Export it again as continuous EDF+C, or as one file for each part."
        )
    contents.times = (np.array(onsets)[:, None] + np.arange(each) / sfreq).ravel()
    contents.markers = markers
    contents.warnings = [warning for warning in contents.warnings if "annotation(s)" not in warning]


def export_origin(recording: Recording) -> dict[str, object]:
    """Return the origin that an exported file carries, or nothing if none is known."""
    if recording.origin == UNKNOWN:
        return {}
    return {KEY: recording.identified().model_dump(mode="json", exclude=_NOT_CARRIED)}


def _read_carried_origin(text: str, duration_s: float) -> Provenance:
    """Read the origin from any text with KEY's JSON. A part of a run loses the run's identity."""
    if found := re.search(rf'"{KEY}"\s*:\s*', text):
        with contextlib.suppress(ValueError, RecursionError):
            value = json.JSONDecoder().raw_decode(text[found.end() :][:MAX_CHARACTERS])[0]
            origin = Provenance.model_validate(value)
            if abs(origin.duration_s - duration_s) < 1:
                return origin
            return origin.model_copy(update={"run": "", "fingerprint": "", "whole_run": False})
    return UNKNOWN


def guess_origin(path: Path) -> Provenance:
    subject = re.match(r"sub-([A-Za-z0-9]+)_", path.name)
    return Provenance(subject=subject[1]) if subject else UNKNOWN


def read_through_mne(path: Path, how: ReadOptions) -> FileContents:
    suffix, warnings = path.suffix.lower(), list[str]()
    encoding = find_embedded_encoding(how)
    with (
        catch_warnings(record=True) as caught,
        tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch,
    ):
        simplefilter("always")
        raw = _open(path, Path(scratch), encoding, warnings)
        check_size(path, 8 * len(raw.ch_names) * int(raw.n_times))
        data, sfreq = raw.get_data(verbose="warning"), float(raw.info["sfreq"])
        cuts = []
        if suffix == ".vhdr":
            _restore_names(raw)
            cuts = _read_pauses(Path(scratch), sfreq)
    said = (" ".join(str(w.message).split()) for w in caught if w.category is RuntimeWarning)
    warnings += [f"MNE: {text:.300}" for text in dict.fromkeys(said) if not _HARMLESS.search(text)]
    contents = convert_raw(raw, data, path, warnings)
    contents.markers += cuts
    if suffix in (".edf", ".bdf"):
        _repair_edf(path, contents, encoding or "utf-8")
    return contents


def convert_raw(raw: Any, data: Floats, path: Path, warnings: list[str]) -> FileContents:
    """Convert a `Raw`. A `path` without a suffix stands for one that was given, in volts."""
    suffix, sfreq, channels = path.suffix.lower(), float(raw.info["sfreq"]), []
    in_volts = suffix in ("", ".fif")
    for row, name, kind in zip(data, raw.ch_names, raw.get_channel_types(), strict=True):
        # Back to the file's own numbers, so that a trigger code is whole and a unit can be given.
        unit = (getattr(raw, "_orig_units", None) or {}).get(name, "V")
        if kind != "stim" and not in_volts:
            row /= parse_voltage_unit(unit) or 1.0
        known_unit = unit if parse_voltage_unit(unit) else ""
        channels.append(Channel(name, kind, "V" if in_volts else known_unit))
    about = str(raw.info["description"]) + _read_own_sidecar(path.with_suffix(".json"))
    return FileContents(
        NAMES.get(suffix, f"{suffix or 'Raw'}, through MNE"),
        Header(path.name, "EEG", tuple(channels), sfreq, "double64"),
        data.T,
        [
            make_event(a["onset"] - raw.first_time, a["description"], a["duration"])
            for a in raw.annotations
        ],
        bad_channels=list(raw.info["bads"]),
        warnings=warnings,
        simulated=SIMULATED in about,
        day=raw.info["meas_date"].date().isoformat() if raw.info["meas_date"] else "",
        origin=_read_carried_origin(about, data.shape[1] / sfreq),
        unit="v",
        counts=False,
    )


def _read_own_sidecar(sidecar: Path) -> str:
    """Return the text of a sidecar that psybci wrote. Nothing in any other is used."""
    content = sidecar.read_bytes() if sidecar.is_file() else b""
    if KEY.encode() in content or SIMULATED.encode() in content:
        return read_text(sidecar, MAX_MB)
    return ""


def _open(path: Path, scratch: Path, encoding: str, warnings: list[str]) -> Any:
    import mne

    readers = {
        ".edf": partial(mne.io.read_raw_edf, encoding=encoding or "utf-8"),
        ".bdf": partial(mne.io.read_raw_bdf, encoding=encoding or "utf-8"),
        ".raw": mne.io.read_raw_egi,
        ".dat": mne.io.read_raw_curry,
        ".data": partial(mne.io.read_raw_nicolet, ch_type="eeg"),
        ".mat": partial(mne.io.read_raw_fieldtrip, info=None),
    }

    suffix = path.suffix.lower()
    given = _copy_header(path, scratch, encoding, warnings) if suffix == ".vhdr" else path
    if suffix == ".cnt":
        # MNE would try both makers' readers, and hide why each failed.
        with path.open("rb") as file:
            is_ant = file.read(4) in (b"RIFF", b"RF64")
        readers[suffix] = mne.io.read_raw_ant if is_ant else mne.io.read_raw_cnt
    try:
        with mne.use_log_level("warning"):
            return readers.get(suffix, mne.io.read_raw)(given)
    except Exception as error:  # MNE has no error type of its own
        needed = re.search(r"module (\w+)\S* is needed|No module named '(\w+)", str(error))
        if needed:
            package = needed[1] or needed[2]
            raise PsybciError(
                f"MNE needs the package {package} to read {path}. Install it with `pip install "
                f"{package}`, or install psybci with the extra `formats`."
            ) from error
        if suffix == ".mat":
            raise PsybciError(
                f"{path} is a MATLAB file, and holds no continuous FieldTrip data. Convert it to "
                "EDF, BrainVision or EEGLAB's .set, or to a CSV table with named columns."
            ) from error
        if suffix == ".eeg" and not find_beside(path, f"{path.stem}.21e", f"{path.stem}.pnt"):
            raise PsybciError(
                f"{path} is no Nihon Kohden file. If it is BrainVision data, put {path.stem}.vhdr "
                "beside it."
            ) from error
        if suffix in (".edf", ".bdf") and isinstance(error.__cause__, UnicodeDecodeError):
            cause = f"The annotations of {path} are not {encoding or 'UTF-8'} text."
            raise WrongEncoding(cause, NAME_THE_ENCODING) from error
        if suffix == ".gdf" and isinstance(error, IndexError):
            # MNE needs an event table, which GDF may leave out.
            with Path(shutil.copyfile(path, scratch / "copy.gdf")).open("ab") as copy:
                copy.write(_EMPTY_GDF_EVENTS)
            return mne.io.read_raw(copy.name, verbose="warning")
        if "number of trials" in str(error) or re.search(r"[-_](epo|ave)\.fif", path.name):
            raise PsybciError(
                f"{path} is an {NAMES[suffix]} file that holds epochs. psybci filters as it does "
                "online, so it needs the continuous EEG: export that, with its events."
            ) from error
        if "Unsupported file type" in str(error):
            raise PsybciError(
                f"psybci does not read {suffix or 'such'} files like {path}. Convert it to EDF, "
                "BrainVision or FIF. docs/formats.md lists the others."
            ) from error
        raise
