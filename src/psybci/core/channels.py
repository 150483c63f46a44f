"""Electrodes: one spelling for each, finding them by name, and where they lie on a head."""

import functools
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from psybci.core.recording import Floats
from psybci.errors import PsybciError

_DECORATION = re.compile(r"^eeg[\s_:.-]+|[\s_-]+ref$|\.+$", re.IGNORECASE)
_TRIGGER = r".*(trig|marker)|trg|sti[\s_m]|sti\d|status|event|(label|class)$"
_COUNTER = r".*counter|pack(et|age)|sample[\s_]?(index|num)"
PHOTODIODE = re.compile("photo|diode|light", re.IGNORECASE)
MICROPHONE = re.compile("microphone|(?<![a-z])mic(?![a-z])|audio|sound", re.IGNORECASE)
_NOT_EEG = re.compile(
    rf"{_TRIGGER}|{_COUNTER}|.*(aux|eog|ecg|ekg|emg|{PHOTODIODE.pattern}|{MICROPHONE.pattern})"
    r"|acc|gyr|mag[\s_]?[xyz]|[xyz]_dir"
    r"|batt|time|valid|interpol|sync|.*timestamp|(row )?index$|sample$"
    r"|(raw_?)?[ce]q([\s_.]|$)|mot\.|pow\.|gsr|eda\d*\b|erg\d|resp|plet"
    r"|ppg|spo2|pulse|temp(erature)?\d*$|analog|digital|aib\d|other|exg?\s?\d+$|impedance"
    r"|bip|(pol )?dc[\s_]?\d|osat|sao2|oxi|pr$|hr$|heart|[lr]oc$|chin|snore|flow|thor|abd|misc"
    r"|rotation|optical",
    re.IGNORECASE,
)
_EXTERNAL = re.compile(r"exg?\s?\d+$", re.IGNORECASE)
# The types of BIDS, MNE and XDF that are not among those names.
_OTHER_KIND = re.compile(
    r"stim|ref|gnd|ground|bio$|seeg|dbs|meg|mag|grad|csd|f?nirs|hb[or]|eye|gaze|pupil|audio|adc"
    r"|dac|sys|chpi|hlu|exci|ias|dipole|gof|fiterr|pd$|pos|orient|ornt|vel|force|mocap|control",
    re.IGNORECASE,
)

_SITE = re.compile(
    r"(fp|af|f|ft|fc|t|c|tp|cp|p|po|o|i|n|a|m|cb){1,2}(z|\d\d?h?)(-.*)?", re.IGNORECASE
)
_BANK = re.compile(r"[A-H]\d\d?")
_NEWER_NAMES = {"t3": "t7", "t4": "t8", "t5": "p7", "t6": "p8"}
MONTAGE = "colin27_1005"


def fold_channel(name: str) -> str:
    """Return an electrode's name as it is compared: in lower case, and T3 as its newer T7."""
    return _NEWER_NAMES.get(name.casefold(), name.casefold())


def _index_channels(present: Sequence[str]) -> dict[str, int]:
    """Return each channel's place by its name in lower case, and by any other name of its site."""
    index = {name.casefold(): i for i, name in enumerate(present)}
    for pair in _NEWER_NAMES.items():
        for name, other in (pair, pair[::-1]):
            if other in index:
                index.setdefault(name, index[other])
    return index


def tidy_names(labels: Sequence[str]) -> tuple[str, ...]:
    """Tidy labels: `EEG C3-REF` and `C3..` become `C3`, blanks are numbered, repeats get `#2`."""
    names: list[str] = []
    seen: dict[str, int] = {}
    for number, label in enumerate(labels, 1):
        name = _DECORATION.sub("", label.strip()) or f"Ch{number}"
        count = seen[name.casefold()] = seen.get(name.casefold(), 0) + 1
        names.append(name if count == 1 else f"{name}#{count}")
    return tuple(names)


def is_eeg(name: str, kind: str) -> bool:
    """Tell whether a channel is brain signal. Many amplifiers type every channel as EEG."""
    return kind.casefold() in ("", "eeg", "ecog") and not _NOT_EEG.match(name)


def is_site(name: str) -> bool:
    """Tell whether a channel is named after a place on the scalp."""
    return _SITE.fullmatch(name) is not None


def find_eeg_columns(names: Sequence[str], kinds: Sequence[str] = ()) -> list[int]:
    """Return the places of the EEG among a stream's channels.

    A type that names no kind of signal, such as OpenViBE's `signal`, leaves it to the name. Beside
    channels that are typed as EEG, that name must be a site.
    """
    kinds = kinds or [""] * len(names)
    some_are_typed = any(kind.casefold() in ("eeg", "ecog") for kind in kinds)
    columns, typed_misc, external = [], [], []
    for column, (name, kind) in enumerate(zip(names, kinds, strict=True)):
        says_nothing = not (_NOT_EEG.match(kind) or _OTHER_KIND.match(kind))
        goes_by_name = says_nothing and (is_site(name) or not some_are_typed)
        if is_eeg(name, "" if goes_by_name else kind):
            columns.append(column)
        elif kind.casefold() == "misc" and is_site(name):
            typed_misc.append(column)
        elif _EXTERNAL.match(name):
            external.append(column)
    # MNE's default type, and loose electrodes named EXG1 and so on, count where nothing else does.
    return columns or typed_misc or external


def is_trigger(name: str, kind: str = "") -> bool:
    return bool(re.match(_TRIGGER, name, re.I) or re.match(_TRIGGER + "|stim$", kind, re.I))


def is_counter(name: str) -> bool:
    return re.match(_COUNTER, name, re.IGNORECASE) is not None


def find_channels(wanted: Sequence[str], present: Sequence[str], where: str) -> list[int]:
    """Return the index in `present` of each wanted channel, in any case. All must be there."""
    index = _index_channels(present)
    names = [tidy_names([name])[0] for name in wanted]
    missing = [name for name in names if name.casefold() not in index]
    if missing:
        raise PsybciError(
            f"{where} lacks the channels {', '.join(missing)}. It has {', '.join(present)}. "
            "Use the same montage, or calibrate on the channels that it has."
        )
    ambiguous = all(re.fullmatch(r"[CF]([1-9]|10)", name, re.I) for name in names)
    if names and ambiguous and are_banks(present):
        raise PsybciError(
            f"{where} names its channels by bank, so its {names[0]} is not the site {names[0]}. "
            "Give the sites in amplifier.ch_names, or for a file in --ch-names."
        )
    return list(dict.fromkeys(index[name.casefold()] for name in names))


def are_banks(names: Sequence[str]) -> bool:
    """Tell whether channels are named by bank, A1 to H32. Bank C's C3 is then no site."""
    banked = [name for name in names if _BANK.fullmatch(name)]
    return {"A3", "A4"} <= set(names) and len(banked) > len(names) / 2


def find_non_sites(names: Sequence[str]) -> list[str]:
    """Return the names that are no place on the scalp, among channels of which most are."""
    others = [name for name in names if not is_site(name)]
    return others if len(others) < len(names) / 2 and not are_banks(names) else []


def locate_channels(wanted: Sequence[str], present: Sequence[str]) -> list[int]:
    """Return the index in `present` of each wanted channel, in any case, or -1."""
    index = _index_channels(present)
    return [index.get(name.casefold(), -1) for name in wanted]


def take_rows(data: np.ndarray, places: Sequence[int]) -> np.ndarray:
    """Return the rows at these places, with NaN for -1."""
    rows: np.ndarray = data[list(places)]
    if min(places) < 0:
        rows[np.less(places, 0)] = np.nan
    return rows


@functools.cache
def load_electrode_positions() -> dict[str, Floats]:
    """Return positions in metres, by 10-5 name in lower case: x to the right, y forward, z up."""
    import mne

    montage = mne.channels.make_standard_montage(MONTAGE).get_positions()["ch_pos"]
    return {name.casefold(): position for name, position in montage.items()}


def project_electrodes(ch_names: Sequence[str]) -> dict[str, tuple[float, float]]:
    """Project the known electrodes onto a plane, nose up, with the ears' level near radius 1."""
    places, found = load_electrode_positions(), {}
    if are_banks(ch_names):
        return {}
    for name in (name for name in ch_names if name.casefold() in places):
        x, y, z = places[name.casefold()] - (0, -0.018, -0.005)
        scale = np.arctan2(np.hypot(x, y), z) / 1.65 / (np.hypot(x, y) + 1e-9)
        found[name] = float(scale * x), float(scale * y)
    return found


def list_placed(ch_names: Sequence[str]) -> list[str]:
    """Return one name for each known place. MNE refuses two at one place, such as T3 and T7."""
    return list({place: name for name, place in project_electrodes(ch_names).items()}.values())


def make_info(ch_names: Sequence[str], sfreq: float = 1.0) -> Any:
    """Return an `mne.Info` of EEG channels, with the places of those that are known."""
    import mne

    info = mne.create_info(list(ch_names), sfreq, "eeg")
    return info.set_montage(MONTAGE, match_case=False, on_missing="ignore", verbose="error")


def find_twins(ch_names: Sequence[str]) -> dict[str, str]:
    """Return each site of the right side whose mirror image is there too, as in `{"C4": "C3"}`."""
    known = {name.casefold(): name for name in project_electrodes(ch_names)}
    twins = {}
    for right, name in known.items():
        left = re.sub(r"\d*[02468](?=h?$)", lambda even: str(int(even[0]) - 1), right)
        if left != right and left in known:
            twins[name] = known[left]
    return twins
