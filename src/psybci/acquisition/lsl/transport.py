"""Lab Streaming Layer: finding, reading and publishing streams, with a timeout on every wait."""

import logging
import os
import time
from collections import deque
from collections.abc import Callable
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
import pylsl
from pylsl.util import LostError
from pylsl.util import TimeoutError as LslTimeout

from psybci.acquisition.headers import Header
from psybci.acquisition.rig.profiles import carries_eeg
from psybci.acquisition.sample_clock import LONGEST_DELAY_S
from psybci.core.recording import Floats
from psybci.errors import PsybciError, SourceDown

log = logging.getLogger(__name__)

LOCAL_CONFIG = Path(__file__).parents[1] / "lsl_api.cfg"
FIND_S = 5.0
CONNECT_S = 10.0
FLUSH_S = 0.2
_PULL = 1024
_IDLE_PULL_S = 0.05
MAX_AHEAD_S = 0.25
MAX_DRIFT_S = 0.05
# Longer than it takes to make up for a few stalls in a row.
WATCHED_S = 30
UNIX_FROM = 1e9
_MEND = "Make its app stamp with LSL's local_clock(), or set amplifier.clock=arrival."


def clock() -> float:
    return float(pylsl.local_clock())


def use_local_lsl() -> None:
    """Confine discovery, here and in child processes. Must come before any other LSL call."""
    os.environ["LSLAPICFG"] = str(LOCAL_CONFIG)
    pylsl.set_config_content(LOCAL_CONFIG.read_text(encoding="ascii"))
    # liblsl falls back to site-wide defaults in silence. Those open an IPv6 port; ours do not.
    probe = pylsl.StreamOutlet(pylsl.StreamInfo("psybci-probe", "", source_id="psybci-probe"))
    if ElementTree.fromstring(probe.get_info().as_xml()).findtext("v6data_port") != "0":
        raise PsybciError(
            "LSL was already started with other settings, so it cannot be kept on this machine. "
            f"Set the environment variable LSLAPICFG to {LOCAL_CONFIG} before starting."
        )


def open_outlet(header: Header) -> Any:
    info = pylsl.StreamInfo(
        header.name,
        header.kind,
        len(header.channels),
        header.sfreq,
        header.format,
        header.source_id,
    )
    info.set_channel_labels([channel.label for channel in header.channels])
    if header.sfreq:
        info.set_channel_types([channel.kind for channel in header.channels])
        info.set_channel_units([channel.unit for channel in header.channels])
    node = info.desc().child("channels").child("channel")
    for channel in header.channels:
        if channel.kohm:
            node.append_child_value("impedance", str(channel.kohm))
        node = node.next_sibling()
    for name, kohm in header.other_kohm:
        info.desc().append_child(name.lower()).append_child_value("impedance", str(kohm))
    if header.manufacturer:
        info.desc().append_child_value("manufacturer", header.manufacturer)
    return pylsl.StreamOutlet(info)


def flush(outlet: Any) -> None:
    """Give an outlet's last samples time to leave. liblsl drops what is unsent when it closes."""
    if outlet.have_consumers():
        time.sleep(FLUSH_S)


def find_own(source_id: str, timeout: float = CONNECT_S) -> Any:
    """Find one of psybci's streams. Its id is unique, so another rig's can never answer."""
    found = pylsl.resolve_byprop("source_id", source_id, timeout=timeout)
    if not found:
        raise PsybciError(
            f"psybci cannot find its own LSL stream {source_id}. Let Python through the "
            "firewall, on UDP 16571 and on TCP and UDP 16572-16604."
        )
    return found[0]


def search_streams(select: Callable[[list[Any]], list[Any]]) -> tuple[list[Any], list[Any]]:
    """Look until `select` picks any stream. Return those, and all that are not psybci's own."""
    deadline = time.monotonic() + FIND_S
    while True:
        seen = pylsl.resolve_streams(1.0)
        found = select(seen)
        if found or time.monotonic() > deadline:
            return found, [stream for stream in seen if not stream.name().startswith("psybci-")]


def find_eeg(name: str) -> Any:
    """Find the stream called `name`, or with no name the only one of type EEG. Never guess."""

    def select(seen: list[Any]) -> list[Any]:
        named = [stream for stream in seen if not name or stream.name() == name]
        # An app may give all of a device's streams one name.
        eeg = [stream for stream in named if carries_eeg(Header.from_xml(stream.as_xml()))]
        return named if name and not eeg else eeg

    found, others = search_streams(select)
    wanted = f"named {name!r}" if name else "of type EEG"
    if len(found) > 1:
        raise PsybciError(
            f"There are {len(found)} LSL streams {wanted}: {describe_streams(found)}. "
            + ("Close or rename the others." if name else "Choose one with --source lsl:NAME.")
        )
    if not found:
        remedy = "Start the amplifier's LSL app, and check the name and the firewall."
        if os.environ.get("LSLAPICFG") == str(LOCAL_CONFIG):
            remedy += " This process sees only this computer, since it has used a simulated source."
        raise SourceDown(
            f"No LSL stream {wanted} was found in {FIND_S:g} s. "
            f"Found: {describe_streams(others)}. {remedy}"
        )
    return found[0]


def describe_streams(streams: list[Any]) -> str:
    described = (
        f"{s.name()!r} ({s.type()}, {s.channel_count()} channels, on {s.hostname()})"
        for s in streams
    )
    return "; ".join(sorted(described)) or "none"


class Inlet:
    """An LSL inlet that gives stamps as they were sent, and reports a lost stream."""

    def __init__(self, info: Any, recover: bool = False) -> None:
        self._name, self.host = info.name(), info.hostname()
        self._began = info.created_at()
        # For EEG, recovery would hide an outage.
        self._inlet = pylsl.StreamInlet(info, recover=recover, as_numpy=True)
        try:
            self.xml: str = self._inlet.info(CONNECT_S).as_xml()
            self._inlet.open_stream(CONNECT_S)
        except (LostError, LslTimeout) as error:
            raise PsybciError(
                f"The LSL stream {self._name!r} was found but does not answer. Check that its "
                "app still runs, and that the firewall lets TCP 16572-16604 through."
            ) from error
        self.header = Header.from_xml(self.xml)
        self._nothing: tuple[np.ndarray, Floats] | None = None
        self._pull_due = 0.0

    def drain(self) -> tuple[np.ndarray, Floats]:
        """Return all (n_times, n_columns) samples that have arrived, and their stamps."""
        # Pulling costs far more than asking, but only pulling tells of a lost stream.
        if self._nothing and not self._inlet.samples_available() and clock() < self._pull_due:
            return self._nothing
        self._pull_due = clock() + _IDLE_PULL_S
        chunks: list[tuple[np.ndarray, Floats]] = []
        try:
            while not chunks or len(chunks[-1][1]) == _PULL:
                chunks.append(self._inlet.pull_chunk(0.0, _PULL))
        except LostError as error:
            if not chunks:
                raise self._lost() from error
        samples, stamps = zip(*chunks, strict=True)
        self._nothing = samples[0][:0], stamps[0][:0]
        return np.concatenate(samples), np.concatenate(stamps)

    def drain_text(self) -> list[tuple[str, float]]:
        samples, stamps = self.drain()
        return [(row[0].decode(), t) for row, t in zip(samples, stamps.tolist(), strict=True)]

    def clock_offset(self, timeout: float = CONNECT_S) -> tuple[float, float]:
        """Return the stream's time now, and what to add to it to get this computer's."""
        try:
            offset = float(self._inlet.time_correction(timeout))
        except (LostError, LslTimeout) as error:
            raise self._lost() from error
        return clock() - offset, offset

    def age_s(self) -> float:
        """Return how long ago the stream began."""
        return float(self.clock_offset()[0] - self._began)

    def close(self) -> None:
        self._inlet.close_stream()

    def _lost(self) -> PsybciError:
        return PsybciError(f"The LSL stream {self._name!r} was lost. Check its app and cables.")


class StreamClock:
    """The clock that a live stream is stamped by.

    A sample's age is how long ago its stamp says it was taken, as it arrives. `kind` is lsl, unix,
    or arrival for a clock that is known only from the least age.
    """

    def __init__(self, inlet: Inlet, kind: str) -> None:
        self._inlet, self.kind, self._name = inlet, kind, inlet.header.name
        self._offset = self._stepped = self._rebased = 0.0
        self._last: float | None = None
        self._least: deque[tuple[int, float]] = deque(maxlen=WATCHED_S)
        self._usual_age: float | None = None
        self._trusted = self._warned = False

    @property
    def age(self) -> float:
        """The least age of the recent samples."""
        return min(lag for _, lag in self._least) - self._offset

    def update(self, stamps: Floats) -> Floats:
        """Take in new stamps, and return them without any jump that their clock has made."""
        stamps, now = stamps + self._stepped + self._rebased, clock()
        if self._last is None:
            self._recognise(stamps[-1], now)
        elif self._trusted:
            stamps = self._remove_jump(stamps, self._last, now)
        self._last, lag = stamps[-1], now - stamps[-1]
        if self._least and self._least[-1][0] == int(now):
            lag = min(lag, self._least.pop()[1])
        elif self._trusted and len(self._least) == WATCHED_S:
            self._warn_of_drift()
        self._least.append((int(now), lag))
        return stamps

    def measure(self) -> tuple[float, float]:
        """Return the stream's time now, and what to add to it to get this computer's."""
        if self.kind == "arrival":
            self._offset += self.age
        elif self.kind == "unix":
            self._offset = _measure_unix_offset() - self._stepped - self._rebased
        else:
            self._offset = self._inlet.clock_offset()[1] - self._rebased
        return clock() - self._offset, self._offset

    def check(self) -> None:
        """Refuse a clock that is far off. From then on, an impossible stamp counts as a jump."""
        self.measure()
        if self.kind == "unix" and not -MAX_AHEAD_S <= self.age <= LONGEST_DELAY_S:
            log.warning(
                "The stream %r has another computer's time of day, so it is timed by arrival. "
                "Measure the lag with `psybci timing`.",
                self._name,
            )
            self.kind = "arrival"
            self.measure()
        if not -MAX_AHEAD_S <= self.age <= LONGEST_DELAY_S:
            raise PsybciError(
                f"{self._describe_age(self.age)}, so markers would miss their samples. {_MEND}"
            )
        self._trusted = True

    def follow_on(self, before: "StreamClock") -> float:
        """Go on with the stamps of a stream that this one replaces, and return what that adds."""
        added = self._offset - before._offset
        self._rebased, self._offset = self._rebased + added, before._offset
        self._least = deque(((second, lag - added) for second, lag in self._least), WATCHED_S)
        self._last = (self._last or 0.0) + added
        return added

    def _recognise(self, stamp: float, now: float) -> None:
        if self.kind == "auto":
            self.kind = "unix" if stamp > UNIX_FROM else "lsl"
        self._least.append((int(now), now - stamp))
        self.measure()

    def _remove_jump(self, stamps: Floats, last: float, now: float) -> Floats:
        """Undo a jump that puts a sample in the future, or long before the one before it."""
        steps = np.diff(stamps, prepend=last) - 1 / self._inlet.header.sfreq
        too_old = now - stamps[-1] - self._offset - self.age
        if too_old < -MAX_AHEAD_S and steps.max() > MAX_AHEAD_S:
            place = int(steps.argmax())
        elif too_old > MAX_AHEAD_S and steps.min() < -LONGEST_DELAY_S:
            place = int(steps.argmin())
        else:
            return stamps
        # Across an outage, only the arrival tells how far the clock jumped.
        back = -steps[place] if too_old + steps[place] < LONGEST_DELAY_S else too_old
        log.warning("The stamps of %r jumped by %+.2f s. That is taken out.", self._name, -back)
        self._stepped += back
        return np.concatenate([stamps[:place], stamps[place:] + back])

    def _warn_of_drift(self) -> None:
        if self._usual_age is None:
            self._usual_age = self.age
        moved = self.age - self._usual_age
        if self.kind != "arrival" and abs(moved) > MAX_DRIFT_S and not self._warned:
            self._warned = True
            log.warning(
                "%s, which is %.0f ms from how it began. Markers may be off by as much. %s",
                self._describe_age(self.age),
                1e3 * abs(moved),
                _MEND,
            )

    def _describe_age(self, age: float) -> str:
        side = "behind" if age > 0 else "ahead of"
        return f"The stream {self._name!r} is stamped {abs(age):.2f} s {side} the LSL clock"


def _measure_unix_offset() -> float:
    # Windows moves the time of day on in steps of up to 16 ms, so it is read as it steps.
    before = time.time()
    while (wall := time.time()) == before:
        pass
    return clock() - wall
