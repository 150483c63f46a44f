"""BCI2000's .dat files. MNE's reader gives neither their states nor a speller's matrix."""

import re
from collections import Counter
from pathlib import Path
from urllib.parse import unquote_to_bytes

import numpy as np

from psybci.acquisition.files.base import (
    FileContents,
    check_size,
    find_embedded_encoding,
    make_events,
)
from psybci.acquisition.headers import Channel, Header
from psybci.core.channels import tidy_names
from psybci.core.events import Marker, MarkerData
from psybci.core.options import ReadOptions
from psybci.core.recording import Floats
from psybci.errors import PsybciError

_FORMATS = {"int16": "<i2", "int32": "<i4", "float32": "<f4"}
_PREFIXES = {"": 1.0, "muv": 1.0, "uv": 1.0, "mv": 1e3, "v": 1e6, "nv": 1e-3, "hz": 1.0, "khz": 1e3}

Parameters = dict[str, list[str]]


def read_bci2000(path: Path, how: ReadOptions) -> FileContents:
    with path.open("rb") as file:
        first = dict(re.findall(r"(\w+)= *(\S+)", file.readline(500).decode("latin-1")))
        if "HeaderLen" not in first:
            raise PsybciError(
                f"{path} is not a BCI2000 file, and has no BrainVision header of the same name. "
                "Put its .vhdr file beside it, or convert it to EDF."
            )
        check_size(path, 4 * path.stat().st_size)
        file.seek(0)
        length = min(int(first["HeaderLen"]), path.stat().st_size)
        states, parameters = _parse_header(file.read(length).decode("latin-1"))
        n_channels = int(first["SourceCh"])
        n_state = int(first.get("StatevectorLen") or first["StateVectorLength"])
        if not 0 < n_channels + n_state < path.stat().st_size:
            raise ValueError("its rows are longer than the file")
        row = np.dtype(
            [
                ("eeg", _FORMATS[first.get("DataFormat", "int16")], (n_channels,)),
                ("states", "u1", (n_state,)),
            ]
        )
        content = file.read()
    rows = np.frombuffer(content, row, len(content) // row.itemsize)
    offsets, gains = (
        np.array([*map(_parse_number, _list_items(parameters[key]))][:n_channels])
        for key in ("SourceChOffset", "SourceChGain")
    )
    encoding = find_embedded_encoding(how) or "latin-1"
    labels = [
        _decode_text(word, encoding) for word in _list_items(parameters.get("ChannelNames", ["0"]))
    ]
    names = tidy_names((labels + [""] * n_channels)[:n_channels])
    sfreq = _parse_number(parameters["SamplingRate"][0])
    times = np.arange(len(rows)) / sfreq
    values = {
        name: _unpack_state(rows["states"], *place)
        for name, place in states.items()
        if name.startswith(("Stim", "Target", "Phase", "Flash"))
    }
    if "NumMatrixRows" in parameters:
        markers = _read_flashes(values, parameters, times, path, encoding)
    else:
        markers = _read_cues(values, times)
    header = Header(path.name, "EEG", tuple(map(Channel, names)), sfreq, "double64")
    contents = FileContents(
        "BCI2000", header, (rows["eeg"] - offsets) * gains, markers, counts=False
    )
    if len(content) % row.itemsize:
        contents.warnings.append(
            f"It is cut short, in the middle of a sample at {len(rows) / sfreq:g} s."
        )
    return contents


def _parse_header(header: str) -> tuple[dict[str, tuple[int, int]], Parameters]:
    """Return each state's first bit and length, and each parameter's words."""
    above, _, below = header.partition("[ Parameter Definition ]")
    found = re.findall(r"^(\w+) (\d+) \d+ (\d+) (\d+)\s*$", above, re.MULTILINE)
    states = {name: (8 * int(byte) + int(bit), int(length)) for name, length, byte, bit in found}
    lines = re.findall(r"^\S+ \w+ (\w+)= (.*?)(?: //.*)?$", below, re.MULTILINE)
    return states, {name: re.findall(r"[{}]|[^\s{}]+", words) for name, words in lines}


def _split_length(words: list[str]) -> tuple[int, list[str]]:
    """Return a dimension, which is a count or labels in braces, and the words after it."""
    if words[0] != "{":
        return int(words[0]), words[1:]
    end = words.index("}")
    return end - 1, words[end + 1 :]


def _list_items(words: list[str]) -> list[str]:
    count, rest = _split_length(words)
    return rest[:count]


def _decode_text(word: str, encoding: str) -> str:
    """Return the text of a word whose special bytes are escaped, as in a URL."""
    if word in ("%", "%0", "%00"):
        return ""
    return unquote_to_bytes(word.replace("%%", "%25").encode("latin-1")).decode(encoding)


def _parse_number(word: str) -> float:
    digits = word.rstrip("uVvmnHhZzk")
    return float(digits) * _PREFIXES[word[len(digits) :].lower()]


def _unpack_state(vectors: np.ndarray, first: int, length: int) -> np.ndarray:
    bits = np.unpackbits(
        vectors[:, first // 8 : (first + length + 7) // 8], axis=1, bitorder="little"
    )
    return np.asarray(bits[:, first % 8 : first % 8 + length] @ 2 ** np.arange(length))


def _find_onsets(values: np.ndarray) -> list[int]:
    return [int(n) for n in np.flatnonzero((np.diff(values, prepend=0) != 0) & (values != 0))]


def _read_cues(states: dict[str, np.ndarray], times: Floats) -> list[Marker]:
    for name in ("StimulusCode", "TargetCode"):
        if name in states and states[name].any():
            return make_events((times[n], states[name][n]) for n in _find_onsets(states[name]))
    return []


def _read_flashes(
    states: dict[str, np.ndarray], parameters: Parameters, times: Floats, path: Path, encoding: str
) -> list[Marker]:
    """Return a speller's flashes. Codes number the rows first, but in BCI2000 1.x the columns."""
    grid = _read_matrix(parameters, path, encoding)
    rows, columns = [*map(list, grid)], [*map(list, zip(*grid, strict=True))]
    groups = rows + columns if "TargetDefinitions" in parameters else columns + rows
    codes, kinds = states["StimulusCode"], states["StimulusType"]
    if codes.max() > len(groups):
        raise PsybciError(f"{path} flashes groups that are not its matrix's rows and columns.")
    onsets = np.array(_find_onsets(codes), int)
    if "PhaseInSequence" in states:
        breaks = np.diff(np.cumsum(states["PhaseInSequence"] != 2)[onsets]) > 0
    else:
        breaks = np.diff(onsets) > 3 * np.median(np.diff(onsets))
    markers = []
    for selection, part in enumerate(np.split(onsets, np.flatnonzero(breaks) + 1)):
        # The wanted symbol is the one that every flash of its kind holds.
        held = [set(groups[codes[n] - 1]) for n in part if kinds[n]]
        wanted = set.intersection(*held) if held else set()
        for n in part:
            data: MarkerData = {"selection": selection, "symbols": groups[codes[n] - 1]}
            if len(wanted) == 1:
                data |= {"target": min(wanted), "trial_type": "target" if kinds[n] else "nontarget"}
            markers.append(Marker("flash", float(times[n]), data))
    return markers


def _read_matrix(parameters: Parameters, path: Path, encoding: str) -> list[list[str]]:
    sizes = (parameters[key] for key in ("NumMatrixRows", "NumMatrixColumns"))
    n_rows, n_columns = (int(words[1] if len(words) > 4 else words[0]) for words in sizes)
    n_keys, words = _split_length(
        parameters.get("TargetDefinitions") or parameters["TargetDefinitionMatrix"]
    )
    n_fields, words = _split_length(words)
    if n_keys != n_rows * n_columns or words[0] == "{":
        raise PsybciError(f"{path} has several speller matrices, and psybci reads only one.")
    first = int("TargetDefinitions" not in parameters)
    seen: Counter[str] = Counter()
    keys = []
    for word in words[first : n_keys * n_fields : n_fields]:
        key = "_".join(_decode_text(word, encoding).split()) or "_"
        seen[key] += 1
        keys.append(key if seen[key] == 1 else f"{key}#{seen[key]}")
    return [keys[row * n_columns : (row + 1) * n_columns] for row in range(n_rows)]
