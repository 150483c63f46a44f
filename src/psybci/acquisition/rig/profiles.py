"""What is known of a make of amplifier. Each is a TOML file, and a lab can write its own."""

import functools
import re
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, model_validator

from psybci.acquisition.counters import Cycle
from psybci.acquisition.headers import Header
from psybci.core.settings import Line, Paragraphs, Section, read_table, setting, validate_table
from psybci.errors import PsybciError, choices

BUILT_IN = Path(__file__).with_name("amplifiers")
Unit = Literal["auto", "v", "mv", "uv", "nv"]
ClockKind = Literal["auto", "lsl", "unix", "arrival"]


def _check_pattern(pattern: str) -> str:
    try:
        re.compile(pattern)
    except re.error as error:
        raise ValueError(f"it is not a regular expression: {error}") from error
    return pattern


Pattern = Annotated[Line, AfterValidator(_check_pattern)]


class Match(Section):
    """The conditions by which a stream or a file is recognised as one make's.

    All that is given must hold. Texts are regular expressions for the whole, in any case.
    """

    boards: tuple[Pattern, ...] = setting(
        (), "The board names that BrainFlow uses for this amplifier."
    )
    stream: Pattern = setting("", "A regular expression for the stream's name.")
    kind: Pattern = setting("", "A regular expression for the stream's type.")
    source_id: Pattern = setting("", "A regular expression for the stream's source id.")
    manufacturer: Pattern = setting("", "A regular expression for the stream's manufacturer.")
    labels: tuple[str, ...] = setting((), "Channel names that the stream must have.")
    n_channels: int = setting(0, "The stream's number of channels. 0 matches any.")
    sfreq: float = setting(0.0, "The stream's sampling rate. 0 matches any.")

    def fits(self, header: Header) -> bool:
        texts = (
            (self.stream, header.name),
            (self.kind, header.kind),
            (self.source_id, header.source_id),
            (self.manufacturer, header.manufacturer),
        )
        present = {channel.label.casefold() for channel in header.channels}
        return (
            not self.boards
            and all(_matches(pattern, text) for pattern, text in texts if pattern)
            and all(label.casefold() in present for label in self.labels)
            and self.n_channels in (0, len(header.channels))
            and self.sfreq in (0, header.sfreq)
        )


class ImpedanceMode(Section):
    """How a BrainFlow board is made to measure impedances.

    Its rows of resistances are those of the EEG, then of the reference, and then of the ground.
    """

    on: str = setting("", "The command that starts a BrainFlow board's impedance mode.")
    off: str = setting("", "The command that ends it.")
    while_streaming: bool = setting(False, "The commands are sent while the board streams.")
    kohm_per_unit: float = setting(1e-3, "The kilohms in one unit of its values.", gt=0)

    @model_validator(mode="after")
    def _can_end(self) -> Self:
        if bool(self.on) != bool(self.off):
            raise ValueError("an impedance mode needs both commands, on and off")
        return self


class Profile(Section):
    title: Line = setting("", "The amplifier's name.")
    maker: Line = setting("", "The amplifier's manufacturer.")
    source: Paragraphs = setting("", "Where these facts come from.")
    wiring: Paragraphs = setting("", "Where reference and ground go. `psybci setup` prints it.")
    match: tuple[Match, ...] = setting(
        (), "Rules that recognise the amplifier. At least one must match."
    )
    ch_names: tuple[tuple[str, ...], ...] = setting(
        (), "Lists of names, for a stream that gives none. The one of the right length is used."
    )
    not_eeg: tuple[str, ...] = setting((), "Channels that are recorded and not decoded.")
    other_names: tuple[str, ...] = setting((), "Names for the further rows of a BrainFlow board.")
    unit: Unit = setting(
        "auto", "The unit of the samples. It overrides the unit that the stream declares."
    )
    true_units: tuple[str, ...] = setting(
        (), "Declared units that are trusted, and that `unit` does not override."
    )
    naming: Paragraphs = setting("", "Why its channels' names may not be the electrodes' sites.")
    sfreq: float = setting(0.0, "The rate, for a stream that gives none.", ge=0, le=50_000)
    counter: str = setting("", "The channel that counts packets.")
    cycles: tuple[Cycle, ...] = setting(
        (), "The ranges and steps in which the packet counter is known to count."
    )
    clock: ClockKind = setting("auto", "The clock that its timestamps come from.")
    stamps_early: bool = setting(
        False, "Its app stamps each chunk with the time at which the one before it came."
    )
    reference: tuple[str, ...] = setting(
        (), "Channels whose mean is subtracted from a live stream, or `average`."
    )
    reference_site: Line = setting("", "Where its reference electrode is.")
    trigger: str = setting("", "The channel with trigger codes.")
    photodiode: str = setting("", "The channel that `psybci timing` reads.")
    commands: tuple[str, ...] = setting(
        (), "Commands to send to a BrainFlow board before it starts."
    )
    rate_command: str = setting("", "The command that sets a board's rate, with {} for the rate.")
    impedance: ImpedanceMode = ImpedanceMode()
    impedance_disturbs: bool = setting(
        False, "Its EEG is of no use while its app sends a stream of impedances."
    )

    def get_ch_names(self, n_channels: int) -> tuple[str, ...]:
        return next((names for names in self.ch_names if len(names) == n_channels), ())


UNKNOWN_MAKE = Profile()


@functools.cache
def load_built_in_profiles() -> dict[str, Profile]:
    return {path.stem: _read(path) for path in sorted(BUILT_IN.glob("*.toml"))}


def load_named_profile(name: str) -> Profile:
    """Load a profile by a built-in name, by a file's path, or by `none`."""
    known = {"none": UNKNOWN_MAKE} | load_built_in_profiles()
    if name.lower() in known:
        return known[name.lower()]
    if name.lower().endswith(".toml"):
        return _read(Path(name))
    raise PsybciError(f"There is no amplifier profile {name!r}. {choices(name, known)}")


def find_stream_profile(header: Header, named: str = "") -> Profile:
    if named:
        return load_named_profile(named)
    known = load_built_in_profiles().values()
    return next((p for p in known if any(match.fits(header) for match in p.match)), UNKNOWN_MAKE)


def carries_eeg(header: Header) -> bool:
    """Tell whether a stream is EEG, by its type or by the profile of its app."""
    typed = header.kind.casefold()
    return typed in ("eeg", "ecog") or (
        typed == "data" and find_stream_profile(header) is not UNKNOWN_MAKE
    )


def normalise_board_name(name: str) -> str:
    key = name.strip().lower().replace("_", "-").replace(" ", "-").removesuffix("-board")
    return {"playback": "playback-file"}.get(key, key)


def find_board_profile(board: str, named: str = "") -> Profile:
    if named:
        return load_named_profile(named)
    for profile in load_built_in_profiles().values():
        patterns = [pattern for match in profile.match for pattern in match.boards]
        if any(_matches(pattern, normalise_board_name(board)) for pattern in patterns):
            return profile
    return UNKNOWN_MAKE


def _matches(pattern: str, text: str) -> bool:
    return re.fullmatch(pattern, text, re.IGNORECASE) is not None


def _read(path: Path) -> Profile:
    table = {"title": path.stem} | read_table(path)
    return validate_table(Profile, table, f"The amplifier profile {path}", path.parent)
