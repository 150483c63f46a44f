"""EDF, BDF, GDF, BrainVision, FIF, EEGLAB, and whatever else MNE reads."""

import re
import shutil
import tempfile
from functools import partial
from pathlib import Path
from typing import Any
from warnings import catch_warnings, simplefilter

from psybci.acquisition.files.base import (
    NAME_THE_ENCODING,
    SIMULATED,
    Contents,
    ReadOptions,
    beside,
    check_size,
    embedded_encoding,
    named_event,
)
from psybci.acquisition.files.brainvision import copy_header, read_pauses, restore_names
from psybci.acquisition.files.edf import repair_edf
from psybci.acquisition.files.embedded_info import KEY, carried_origin
from psybci.acquisition.headers import Channel, Header
from psybci.acquisition.streams.layout import volts_in
from psybci.data.recording import Floats
from psybci.errors import PsybciError
from psybci.io.textfiles import WrongEncoding, read_text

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
MAX_SIDECAR_MB = 50
_EMPTY_GDF_EVENTS = b"\x01" + bytes(7)


def read_through_mne(path: Path, how: ReadOptions) -> Contents:
    suffix, warnings = path.suffix.lower(), list[str]()
    encoding = embedded_encoding(how)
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
            restore_names(raw)
            cuts = read_pauses(Path(scratch), sfreq)
    said = (" ".join(str(w.message).split()) for w in caught if w.category is RuntimeWarning)
    warnings += [f"MNE: {text:.300}" for text in dict.fromkeys(said) if not _HARMLESS.search(text)]
    contents = contents_of_raw(raw, data, path, warnings)
    contents.markers += cuts
    if suffix in (".edf", ".bdf"):
        repair_edf(path, contents, encoding or "utf-8")
    return contents


def contents_of_raw(raw: Any, data: Floats, path: Path, warnings: list[str]) -> Contents:
    """A `path` without a suffix stands for an object that was given, and is in volts."""
    suffix, sfreq, channels = path.suffix.lower(), float(raw.info["sfreq"]), []
    in_volts = suffix in ("", ".fif")
    for row, name, kind in zip(data, raw.ch_names, raw.get_channel_types(), strict=True):
        # Back to the file's own numbers, so that a trigger code is whole and a unit can be given.
        unit = (getattr(raw, "_orig_units", None) or {}).get(name, "V")
        if kind != "stim" and not in_volts:
            row /= volts_in(unit) or 1.0
        channels.append(Channel(name, kind, "V" if in_volts else unit if volts_in(unit) else ""))
    about = str(raw.info["description"]) + _read_own_sidecar(path.with_suffix(".json"))
    return Contents(
        NAMES.get(suffix, f"{suffix or 'Raw'}, through MNE"),
        Header(path.name, "EEG", tuple(channels), sfreq, "double64"),
        data.T,
        [
            named_event(a["onset"] - raw.first_time, a["description"], a["duration"])
            for a in raw.annotations
        ],
        bad_channels=list(raw.info["bads"]),
        warnings=warnings,
        simulated=SIMULATED in about,
        day=raw.info["meas_date"].date().isoformat() if raw.info["meas_date"] else "",
        origin=carried_origin(about, data.shape[1] / sfreq),
        unit="v",
        counts=False,
    )


def _read_own_sidecar(sidecar: Path) -> str:
    """Return the text of a sidecar that psybci wrote. Nothing in any other is used."""
    content = sidecar.read_bytes() if sidecar.is_file() else b""
    if KEY.encode() in content or SIMULATED.encode() in content:
        return read_text(sidecar, MAX_SIDECAR_MB)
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
    given = copy_header(path, scratch, encoding, warnings) if suffix == ".vhdr" else path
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
        if suffix == ".eeg" and not beside(path, f"{path.stem}.21e", f"{path.stem}.pnt"):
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
