"""The rig file: what a lab's equipment is like, whichever protocol runs on it."""

import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field, ValidationInfo

from psybci.acquisition.rig.profiles import ClockKind, Unit, load_named_profile
from psybci.core.channels import MICROPHONE, PHOTODIODE, tidy_names
from psybci.core.settings import (
    MAX_MB,
    ChannelNames,
    File,
    Line,
    Section,
    edit_toml,
    flatten_sections,
    parse_overrides,
    read_table,
    resolve_path,
    setting,
    validate_table,
)
from psybci.core.textfiles import read_text, write_text
from psybci.errors import PsybciError

VARIABLE = "PSYBCI_RIG"
USUAL_FILE = Path("psybci-rig.toml")
MAX_SIDE_STREAMS = 16


class Certificate(Section):
    """The `certificate` section, which `psybci timing` writes."""

    date: Line = setting("", "The day of the test.")
    page: str = setting("", "The certificate's page.")
    faults: tuple[Line, ...] = setting((), "Why the rig failed. It is empty if the rig passed.")
    protocols: tuple[Line, ...] = setting((), "The protocols under whose load it was tested too.")
    figures: str = setting("", "What was measured, in words.")
    rig: dict[str, str] = setting({}, "What the rig was like.")

    def in_words(self) -> str:
        loads = f" (at rest, and running {' and '.join(self.protocols)})" if self.protocols else ""
        outcome = "failed" if self.faults else "passed"
        faults = f": {'; '.join(self.faults)}" if self.faults else ""
        return f"The rig {outcome} its timing test on {self.date}{loads}{faults}. {self.figures}"


class Screen(Section):
    """The `screen` section: the participant's monitor and window."""

    fullscreen: bool = setting(False, "Fill the monitor. Timing needs it on most desktops.")
    monitor: int = setting(0, "The participant's monitor, counted from 0.", ge=0)
    size: tuple[Annotated[int, Field(ge=320, le=8192)], Annotated[int, Field(ge=240, le=8192)]] = (
        setting((1280, 720), "The window's width and height in pixels.")
    )
    refresh_hz: Annotated[float, Field(ge=24, le=1000)] | None = setting(
        None,
        "The refresh rate that `--display window` must measure. For `paced` and `none`, it is "
        "the rate to use, and the default is 60.",
    )
    photodiode: Literal["off", "top-left", "top-right", "bottom-left", "bottom-right"] = setting(
        "off", "The corner with a patch that is white at each stimulus."
    )
    photodiode_size: float = setting(0.08, "The patch's side, in screen heights.", gt=0, le=0.2)
    font: str = setting(
        "", "A font family or a font file. Installed fonts fill in the symbols that it lacks."
    )
    gamma: float = setting(
        2.2, "The monitor's gamma. The brightness of flicker is corrected for it.", ge=0.5, le=4
    )
    distance_cm: float = setting(0.0, "The distance from the eyes to the screen.", ge=0, le=1000)
    height_cm: float = setting(
        0.0,
        "The height of the screen's visible area, or of the window if it is not full screen.",
        ge=0,
        le=1000,
    )
    width_cm: float = setting(
        0.0,
        "The width of the visible area. It matters only on a screen narrower than 4:3.",
        ge=0,
        le=1000,
    )

    def in_words(self, refresh_hz: float) -> str:
        """Describe the monitor, mode and rate that a measured lag holds for."""
        mode = "full screen" if self.fullscreen else "a window"
        return f"{mode} on monitor {self.monitor} at {refresh_hz:.0f} Hz"


def _check_profile(name: str, info: ValidationInfo) -> str:
    if name.lower().endswith(".toml"):
        name = resolve_path(name, info)
    if name and info.context:
        load_named_profile(name)
    return name


class AmplifierSettings(Section):
    """Corrections to what a stream says about itself, and how to reach a BrainFlow board."""

    profile: Annotated[str, AfterValidator(_check_profile)] = setting(
        "",
        "A built-in profile's name, or a profile's file. Empty recognises the amplifier by its "
        "stream.",
    )
    unit: Unit = setting(
        "auto", "The unit of the samples, if the stream gives none or a wrong one."
    )
    ch_names: ChannelNames = setting(
        (), "The channels' names, if the stream gives none or wrong ones."
    )
    reference: ChannelNames = setting((), "Channels whose mean is subtracted, or `average`.")
    reference_site: Line = setting(
        "", "Where the reference electrode is, for methods texts and BIDS."
    )
    ground_site: Line = setting("", "Where the ground electrode is, for methods texts and BIDS.")
    maker: Line = setting("", "Who made the amplifier, if its profile does not say.")
    electrodes: Literal["auto", "scalp", "ecog"] = setting(
        "auto", "ECoG is exported as iEEG. With `auto`, it is ECoG if the protocol's purpose is."
    )
    clock: ClockKind = setting(
        "auto",
        "The clock that the stream's timestamps come from. Use `arrival` if they cannot be "
        "trusted.",
    )
    also_record: tuple[str, ...] = setting(
        (),
        "Names or types of other LSL streams to record, such as gaze or force.",
        max_length=MAX_SIDE_STREAMS,
    )
    mains_hz: float = setting(
        0.0, "The mains frequency, for the signal check and for BIDS. 0 is unknown.", ge=0, le=400
    )
    lag_s: float = setting(
        0.0,
        "The delay from a screen flip until its light shows in the samples. `psybci timing` "
        "writes it.",
        ge=-1,
        le=1,
    )
    sound_lag_s: float = setting(
        0.0,
        "The delay from a sound's marker until the sound shows in the samples. `psybci timing` "
        "writes it, given a microphone.",
        ge=-1,
        le=1,
    )
    jitter_s: float = setting(0.0, "How much `lag_s` varies. `psybci timing` writes it.", ge=0)
    lag_measured_on: str = setting(
        "", "The equipment that `lag_s` was measured on. `psybci timing` writes it."
    )
    photodiode_channel: Line = setting(
        "", "The photodiode's channel, unless its name tells. `psybci timing` writes it."
    )
    microphone_channel: Line = setting(
        "", "The microphone's channel, unless its name tells, or `none`. `psybci timing` writes it."
    )
    patience_s: float = setting(300.0, "How long a run waits for a lost stream.", ge=0, le=86_400)
    serial_port: str = setting("", "The serial port of a BrainFlow board that needs one.")
    mac_address: str = setting("", "The MAC address of a BrainFlow board that needs one.")
    ip_address: str = setting("", "The IP address of a BrainFlow board that needs one.")
    ip_port: int = setting(0, "The IP port of a BrainFlow board that needs one.", ge=0, le=65_535)
    serial_number: str = setting("", "The serial number of a BrainFlow board that needs one.")
    other_info: str = setting("", "BrainFlow's `other_info`, for a board that needs it.")
    file: File = setting("", "The recording that BrainFlow's playback board plays.")
    master_board: str = setting(
        "", "The board that BrainFlow's playback or streaming board stands for."
    )
    commands: tuple[str, ...] = setting(
        (), "Commands to send to a BrainFlow board before it starts."
    )
    board_hz: float = setting(
        0.0,
        "The rate to set, on a board that has several. 0 keeps its own, or sets 2000 Hz if that is "
        "over 5000.",
        ge=0,
        le=50_000,
    )
    measure_impedance: bool = setting(
        True, "Have a BrainFlow board that can do so measure its impedances before it streams."
    )


NO_CORRECTIONS = AmplifierSettings()


def _format_address(port: Any) -> Any:
    """Return a port's address as text, since TOML reads a bare 0x378 as a number."""
    return hex(port) if isinstance(port, int) and port >= 0x100 else port


class Triggers(Section):
    """The `triggers` section: the port and its codes.

    `codes` gives a byte to a trial type or an event. Without it, there are the usual ones.
    """

    port: Annotated[str, BeforeValidator(_format_address)] = setting(
        "",
        "The port for TTL triggers: a serial one such as COM3 or /dev/ttyUSB0, or a parallel one "
        "such as 0x378 or /dev/parport0. Empty sends none.",
    )
    baudrate: int = setting(115_200, "A serial port's baud rate.", gt=0)
    pulse_s: float = setting(
        0.01, "How long each code is held. It is at least 2.5 samples.", ge=0.001, le=0.1
    )
    codes: dict[str, Annotated[int, Field(ge=1, le=255)]] = setting(
        {},
        "A trigger code for each trial type, condition or event. Leave it empty for the default "
        "codes.",
    )


class RigFile(Section):
    """A rig file: a lab's source, amplifier, screen and triggers, and their certificate."""

    source: str = setting("", "Where the EEG comes from, as `--source` takes it.")
    amplifier: AmplifierSettings = AmplifierSettings()
    screen: Screen = Screen()
    triggers: Triggers = Triggers()
    certificate: Certificate = Certificate()


def find_rig(path: Path | None) -> Path | None:
    """Return `path`, or else PSYBCI_RIG, or else the usual file in this folder if it is there."""
    if path is None and os.environ.get(VARIABLE):
        return Path(os.environ[VARIABLE])
    return path or (USUAL_FILE if USUAL_FILE.is_file() else None)


def load_rig(path: Path | None) -> RigFile:
    """Load the rig file that `find_rig` finds, or else the defaults."""
    if not (path := find_rig(path)):
        return RigFile()
    return validate_table(RigFile, read_table(path), f"The rig file {path}", path.parent)


def collect_overridden(rig: RigFile, overrides: Sequence[str]) -> dict[str, Any]:
    """Return what `overrides` have set in a rig, by whole keys and with their types."""
    values = flatten_sections(rig.model_dump(mode="json")) | {"source": rig.source}
    return {key: values[key] for key in parse_overrides(overrides, RigFile)}


def store_rig(path: Path, values: Mapping[str, Any]) -> None:
    """Write values to a rig file, by their whole keys. All else stays, comments included."""
    write_text(path, edit_toml(read_text(path, MAX_MB) if path.exists() else "", values))


def find_sensors(
    photodiode: str, microphone: str, names: Sequence[str], where: str
) -> tuple[str, str]:
    """Return the names of the two channels. One that is not given is known by its name.

    There need be no microphone, and its name is then empty.
    """
    light = _find_sensor(photodiode, PHOTODIODE, names, where)
    if not light:
        raise PsybciError(
            f"Name the photodiode's channel with --channel. {where} has {', '.join(names)}."
        )
    sound = (
        "" if microphone.lower() == "none" else _find_sensor(microphone, MICROPHONE, names, where)
    )
    if sound == light:
        raise PsybciError(f"The photodiode and the microphone cannot both be on {light}.")
    return light, sound


def has_photodiode(photodiode: str, names: Sequence[str]) -> bool:
    return bool(photodiode) or any(map(PHOTODIODE.search, names))


def _find_sensor(given: str, usual: re.Pattern[str], names: Sequence[str], where: str) -> str:
    if not given:
        likely = [name for name in names if usual.search(name)]
        return likely[0] if len(likely) == 1 else ""
    wanted = given.strip().casefold(), tidy_names([given])[0].casefold()
    if found := [name for name in names if name.casefold() in wanted]:
        return found[0]
    raise PsybciError(f"{where} has no channel {given}. It has {', '.join(names)}.")
