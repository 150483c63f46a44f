"""Any BrainFlow board, as a feed."""

import contextlib
import logging
import time
import warnings
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from psybci.acquisition.headers import Channel, Header
from psybci.acquisition.rig.profiles import Profile, find_board_profile, normalise_board_name
from psybci.acquisition.rig.settings import AmplifierSettings
from psybci.acquisition.sample_clock import SampleClock
from psybci.core.recording import Floats
from psybci.errors import PsybciError, SourceDown, choices

with warnings.catch_warnings():
    # On Python 3.11 it imports pkg_resources, which warns of its own end.
    warnings.simplefilter("ignore")
    from brainflow import BoardIds, BoardShim, BrainFlowError, BrainFlowInputParams

    BoardShim.disable_board_logger()

log = logging.getLogger(__name__)

_UNIT_NAMES = {
    "auto": "microvolts",
    "uv": "microvolts",
    "v": "volts",
    "mv": "millivolts",
    "nv": "nanovolts",
}
# By BrainFlow's key, in the order of the stream: the stem of their names, and their type.
_KINDS = {
    "analog": ("AUX", "AUX"),
    "other": ("OTHER", "AUX"),
    "ecg": ("ECG", "ECG"),
    "eog": ("EOG", "EOG"),
    "emg": ("EMG", "EMG"),
    "accel": ("Accel", "Accelerometer"),
    "gyro": ("Gyro", "Gyroscope"),
    "magnetometer": ("Mag", "Magnetometer"),
    "rotation": ("Rotation", "Orientation"),
    "eda": ("EDA", "EDA"),
    "ppg": ("PPG", "PPG"),
    "optical": ("Optical", "Optical"),
    "temperature": ("Temperature", "Temperature"),
    "battery": ("Battery", "Battery"),
}
_VOLTAGES = ("ecg", "eog", "emg")
_AXES = ("accel", "gyro", "magnetometer", "rotation")
SILENCE_S = 5.0
# At 16 kHz, an hour of 88 channels takes 40 GB. A board that starts above the first of these rates
# is set to the second.
TOO_FAST_HZ, SLOWER_HZ = 5000.0, 2000.0
# A board's first impedances have not settled, and a Ganglion measures one electrode at a time.
SETTLE_S, IMPEDANCE_S = 1.5, 6.0
_ADDRESSES = (
    "serial_port",
    "mac_address",
    "ip_address",
    "ip_port",
    "serial_number",
    "other_info",
    "file",
)
_RELAYS = (BoardIds.PLAYBACK_FILE_BOARD, BoardIds.STREAMING_BOARD)
BOARDS = {
    board.name.lower().removesuffix("_board").replace("_", "-"): board
    for board in BoardIds
    if board != BoardIds.NO_BOARD
}


def list_board_channels(
    presets: Sequence[Mapping[str, Any]],
    profile: Profile,
    ch_names: Sequence[str] = (),
    unit: str = "auto",
) -> list[dict[int, Channel]]:
    """Return the rows to record of each of a board's descriptions. The first has the EEG.

    A row that BrainFlow lists under several kinds, as a Cyton's EEG is, counts as the first.
    """
    facts = presets[0]
    if not (eeg := facts.get("eeg_channels", [])):
        raise PsybciError(f"The board {facts['name']} has no EEG channels.")
    if ch_names and len(ch_names) != len(eeg):
        raise PsybciError(
            f"The board {facts['name']} has {len(eeg)} EEG channels, and amplifier.ch_names gives "
            f"{len(ch_names)} names."
        )
    names = ch_names or profile.get_ch_names(len(eeg)) or facts.get("eeg_names", "").split(",")
    unit = _UNIT_NAMES[profile.unit if unit == "auto" else unit]
    found: list[dict[int, Channel]] = [{} for _ in presets]
    for row, label in zip(eeg, [*names, *[""] * len(eeg)], strict=False):
        found[0][row] = Channel(label, "EEG", unit)
    counts: Counter[str] = Counter()
    for channels, described in zip(found, presets, strict=True):
        for key, (stem, kind) in _KINDS.items():
            rows = described.get(f"{key}_channels", [])
            if key == "battery" and "battery_channel" in described:
                rows = [described["battery_channel"]]
            for row in [row for row in rows if row not in channels]:
                number = counts[key] = counts[key] + 1
                label = stem + ("XYZ"[number - 1] if key in _AXES and number < 4 else str(number))
                if key == "other" and number <= len(profile.other_names):
                    label = profile.other_names[number - 1]
                channels[row] = Channel(label, kind, unit if key in _VOLTAGES else "")
    return found


def find_board_id(name: str) -> Any:
    key = normalise_board_name(name)
    if key not in BOARDS:
        raise PsybciError(f"BrainFlow has no board {name!r}. {choices(key, sorted(BOARDS))}")
    return BOARDS[key]


def describe_board(name: str) -> Any:
    return BoardShim.get_board_descr(find_board_id(name))


def describe_presets(name: str) -> dict[int, Any]:
    """Return the description of each of a board's sets of rows. Set 0 has the EEG."""
    kind = find_board_id(name)
    return {
        n: BoardShim.get_board_descr(kind, n) for n in sorted(BoardShim.get_board_presets(kind))
    }


def choose_board_rate(name: str, settings: AmplifierSettings) -> float:
    """Return the rate at which a board will send, in Hz."""
    if settings.board_hz:
        return settings.board_hz
    real = _resolve_board(name, settings)
    own = float(describe_board(real)["sampling_rate"])
    can_be_set = real == name and find_board_profile(name, settings.profile).rate_command
    return SLOWER_HZ if own > TOO_FAST_HZ and can_be_set else own


def _resolve_board(name: str, settings: AmplifierSettings) -> str:
    if find_board_id(name) not in _RELAYS:
        return name
    if not settings.master_board or find_board_id(settings.master_board) in _RELAYS:
        raise PsybciError(f"The board {name} needs amplifier.master_board: the real one.")
    return settings.master_board


def list_board_commands(name: str, settings: AmplifierSettings) -> list[str]:
    """Return what is sent to a board before it streams."""
    if find_board_id(name) in _RELAYS:
        # It was set up by whoever recorded it.
        return list(settings.commands)
    profile, rate = find_board_profile(name, settings.profile), choose_board_rate(name, settings)
    commands = list(settings.commands or profile.commands)
    if profile.impedance.on and profile.impedance.on in commands:
        raise PsybciError(
            f"The command {profile.impedance.on!r} would make the board {name} send impedances in "
            "place of EEG. Take it out of amplifier.commands: psybci measures them itself."
        )
    if profile.rate_command and (
        settings.board_hz or rate != describe_board(name)["sampling_rate"]
    ):
        commands.append(profile.rate_command.replace("{}", f"{rate:g}"))
    return commands


class Board:
    """A BrainFlow board as a feed of samples.

    `settings.ch_names` are for the EEG rows. All other rows follow those. A sensor with a rate of
    its own gives each sample of the EEG its latest value.
    """

    def __init__(self, name: str, settings: AmplifierSettings) -> None:
        self._name = name
        real = _resolve_board(name, settings)
        parameters = BrainFlowInputParams()
        for key in _ADDRESSES:
            setattr(parameters, key, getattr(settings, key))
        if real != name:
            parameters.master_board = find_board_id(real)
        self._presets = describe_presets(real)
        self._facts = facts = self._presets[0]
        self._profile = profile = find_board_profile(real, settings.profile)
        described = [*self._presets.values()]
        found = list_board_channels(described, profile, settings.ch_names, settings.unit)
        self._rows = {preset: list(rows) for preset, rows in zip(self._presets, found, strict=True)}
        self._channels = [channel for rows in found for channel in rows.values()]
        self._latest = {n: np.full((len(rows), 1), np.nan) for n, rows in self._rows.items() if n}
        self._counter = None if profile.counter == "none" else facts.get("package_num_channel")
        self._sfreq, self._commands = (
            choose_board_rate(name, settings),
            list_board_commands(name, settings),
        )
        self._shim = BoardShim(find_board_id(name), parameters)
        self._heard: float | None = None
        self._other_kohm: tuple[tuple[str, float], ...] = ()
        self._open(measure=settings.measure_impedance and real == name)

    def header(self, source_id: str) -> Header:
        channels, maker = tuple(self._channels), self._profile.maker
        return Header(
            "psybci-brainflow",
            "EEG",
            channels,
            self._sfreq,
            "double64",
            source_id,
            maker,
            self._other_kohm,
        )

    def read(self, now: float) -> tuple[np.ndarray, Floats]:
        """Return new samples, timed from `now`. BrainFlow stamps by the wall clock, which jumps."""
        self._heard = self._heard or now
        with contextlib.suppress(BrainFlowError):
            data = self._shim.get_board_data()
            if data.shape[1]:
                self._heard = now
                counts = None if self._counter is None else data[self._counter]
                came = data[self._facts["timestamp_channel"]]
                rows = [
                    data[self._rows[0]],
                    *(self._read_other_sensors(n, came) for n in self._latest),
                ]
                return self._clock.push(np.vstack(rows).T, np.full(data.shape[1], now), counts)
        if now - self._heard <= SILENCE_S:
            return np.empty((0, len(self._channels))), np.empty(0)
        log.warning("The board %s is silent. Connecting again.", self._name)
        held = self._clock.finish()
        self.close()
        with contextlib.suppress(PsybciError):
            self._open(measure=False)
        self._heard = None
        return held

    def close(self) -> None:
        with contextlib.suppress(BrainFlowError):
            self._shim.release_session()

    def _read_other_sensors(self, preset: int, came: Floats) -> Floats:
        """Return the values that a set of other sensors had when each sample of the EEG came."""
        values, stamps = self._latest[preset], np.empty(0)
        # A board that is played back or streamed has only the EEG's set.
        with contextlib.suppress(BrainFlowError):
            data = self._shim.get_board_data(preset=preset)
            values = np.hstack([values, data[self._rows[preset]]])
            stamps = data[self._presets[preset]["timestamp_channel"]]
        self._latest[preset] = values[:, -1:]
        return values[:, np.searchsorted(stamps, came, "right")]

    def _open(self, measure: bool) -> None:
        self._clock = SampleClock(self._sfreq, self._profile.cycles)
        try:
            self._shim.prepare_session()
            self._configure(self._commands, "amplifier.commands and amplifier.board_hz")
            if measure:
                self._measure_impedances()
            self._shim.start_stream()
        except BrainFlowError as error:
            self.close()
            raise SourceDown(
                f"BrainFlow cannot open the board {self._name} ({str(error).split(':')[0]}). Check "
                "that it is on and that no other program holds it, and give what it needs of "
                "amplifier.serial_port, mac_address, ip_address, ip_port and file."
            ) from error

    def _measure_impedances(self) -> None:
        """Put impedances in the header. The mode ends before the EEG starts, or on closing."""
        mode, rows = self._profile.impedance, self._facts.get("resistance_channels")
        if not (mode.on and rows):
            return
        remedy = "the board, or set amplifier.measure_impedance=false"
        self._configure([] if mode.while_streaming else [mode.on], remedy)
        self._shim.start_stream()
        self._configure([mode.on] if mode.while_streaming else [], remedy)
        kohm = mode.kohm_per_unit * self._await_impedances(rows)
        self._configure([mode.off] if mode.while_streaming else [], remedy)
        self._shim.stop_stream()
        self._configure([] if mode.while_streaming else [mode.off], remedy)
        # On some boards they lie in the EEG's own rows.
        self._shim.get_board_data()
        if not kohm.any():
            log.warning("The board %s gave no impedances in %g s.", self._name, IMPEDANCE_S)
        n_eeg = len(self._facts["eeg_channels"])
        for column, value in enumerate(kohm[:n_eeg].tolist()):
            self._channels[column] = replace(self._channels[column], kohm=value)
        self._other_kohm = tuple(zip(("Reference", "Ground"), kohm[n_eeg:].tolist(), strict=False))

    def _await_impedances(self, rows: list[int]) -> Floats:
        """Return the latest value of each row, or 0 for one that gave none."""
        start, values = time.monotonic(), np.zeros(len(rows))
        while time.monotonic() < start + (SETTLE_S if values.all() else IMPEDANCE_S):
            time.sleep(0.05)
            for sample in self._shim.get_board_data()[rows].T:
                values = np.where(sample > 0, sample, values)
        return values

    def _configure(self, commands: Sequence[str], to_check: str) -> None:
        for command in commands:
            try:
                self._shim.config_board(command)
            except UnicodeDecodeError:
                pass  # It was taken, and only its answer is garbled.
            except BrainFlowError as error:
                self.close()
                raise PsybciError(
                    f"The board {self._name} refused the command {command!r} "
                    f"({str(error).split(':')[0]}). Check {to_check}."
                ) from error
