"""Finding out what a rig is made of, and asking only for what cannot be found."""

import contextlib
import re
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pylsl
from serial.tools import list_ports

from psybci.acquisition.headers import Header
from psybci.acquisition.rig.profiles import carries_eeg, find_stream_profile
from psybci.acquisition.rig.settings import RigFile
from psybci.acquisition.streams.signal_quality import assess, describe_implausible_size
from psybci.core.channels import are_banks
from psybci.errors import PsybciError
from psybci.sessions.equipment.monitoring import Monitor, make_resting_feed, monitoring
from psybci.sessions.equipment.source_process import restrict_lsl_to_localhost
from psybci.sessions.equipment.trigger_ports import try_lines
from psybci.sessions.sources import Source
from psybci.stimuli.opening import list_monitor_sizes, open_window

LISTEN_S = 3.0
# By USB vendor and product.
_DONGLES = {(0x0403, 0x6015): ("cyton", "cyton-daisy"), (0x2458, 0x0001): ("ganglion",)}


@dataclass(frozen=True)
class Candidate:
    source: str
    title: str
    serial_port: str = ""


@dataclass(frozen=True)
class Prompts:
    """Setup's questions. Without a terminal both are None, and nothing is guessed."""

    choose: Callable[[str, Sequence[str]], int] | None = None
    write: Callable[[str], str] | None = None


@dataclass
class Discovered:
    """What setup found of the equipment. `values` are for the rig file, by their whole keys."""

    values: dict[str, Any] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)


def find_sources() -> list[Candidate]:
    found = []
    for stream in pylsl.resolve_streams(2.0):
        header = Header.from_xml(stream.as_xml())
        if carries_eeg(header):
            make = find_stream_profile(header).title or "An LSL stream"
            about = f"{stream.channel_count()} channels on {stream.hostname()}"
            found.append(Candidate(f"lsl:{stream.name()}", f"{make}, {about}"))
    for port in list_ports.comports():
        for board in _DONGLES.get((port.vid, port.pid), ()):
            found.append(Candidate(f"brainflow:{board}", f"A dongle on {port.device}", port.device))
    return sorted(found, key=lambda candidate: candidate.source)


def survey(rig: RigFile, source: str | None, asking: Prompts) -> Discovered:
    """Find the amplifier, its sites, the mains and the screen. What `rig` says is kept."""
    found = Discovered()
    chosen = _choose_source(source or rig.source, asking)
    found.values["source"] = chosen.source
    amplifier = rig.amplifier
    if chosen.serial_port and not amplifier.serial_port:
        found.values["amplifier.serial_port"] = chosen.serial_port
        amplifier = amplifier.model_copy(update={"serial_port": chosen.serial_port})
    parsed = Source.parse(chosen.source)
    with monitoring(make_resting_feed(parsed, amplifier)) as monitor:
        time.sleep(LISTEN_S)
        monitor.update()
        profile = parsed.find_profile(amplifier) or monitor.profile
        _find_sites(monitor, "" if amplifier.ch_names else profile.naming, asking, found)
        _check_signal(monitor, rig, asking, found)
    try:
        _measure_screen(rig, asking, found)
    except PsybciError as error:
        found.notes.append(f"The screen's rate is not set. {error}")
    if rig.triggers.port:
        try:
            found.notes.append(f"Triggers: {try_lines(rig.triggers)}.")
        except PsybciError as error:
            found.notes.append(str(error))
    return found


def _choose_source(named: str, asking: Prompts) -> Candidate:
    if named:
        source = Source.parse(named)
        restrict_lsl_to_localhost(source)
        # Only an amplifier that psybci opens itself has a port to find.
        has_port = source.is_amplifier and not source.is_external
        ours = [each for each in find_sources() if each.source == named] if has_port else []
        return ours[0] if len(ours) == 1 else Candidate(named, "")
    candidates = find_sources()
    listed = [f"{each.source} ({each.title})" for each in candidates]
    if len(candidates) == 1:
        return candidates[0]
    if candidates and asking.choose:
        return candidates[asking.choose("Which amplifier is this rig's?", listed)]
    names = f": {'; '.join(listed)}" if listed else ""
    raise PsybciError(
        f"{len(candidates)} amplifiers were found{names}. "
        "Start the amplifier's LSL app, or name one with --source, such as brainflow:muse-2."
    )


def _find_sites(monitor: Monitor, naming: str, asking: Prompts, found: Discovered) -> None:
    """Ask where the electrodes are, unless the channels' names tell."""
    names = monitor.layout.ch_names
    found.notes += filter(None, [monitor.layout.in_words(), monitor.profile.wiring])
    if all(name.removeprefix("Ch").isdecimal() for name in names):
        naming = "The channels have no names. Give them in amplifier.ch_names."
    elif are_banks(names):
        naming = "The channels are named by bank. Give their sites in amplifier.ch_names."
    if not naming:
        return
    question = (
        f"The channels are called {', '.join(names):.60}. Where are the {len(names)} electrodes, "
        "in order? Such as Fz,Cz,Pz, or a cap such as biosemi64. Enter skips"
    )
    while asking.write:
        typed = asking.write(question).replace(",", " ").split()
        if not typed:
            break
        cap = " ".join(typed).lower()
        if re.fullmatch(r"biosemi(16|32|64)", cap):
            import mne

            typed = mne.channels.make_standard_montage(cap).ch_names
        if len(typed) == len(names):
            found.values["amplifier.ch_names"] = typed
            return
    found.notes.append(naming)


def _check_signal(monitor: Monitor, rig: RigFile, asking: Prompts, found: Discovered) -> None:
    if warning := describe_implausible_size(monitor.volts):
        units = ("uV", "V", "mV", "nV")
        if asking.choose:
            found.values["amplifier.unit"] = units[asking.choose(f"{warning} Its unit is", units)]
        else:
            found.notes.append(f"{warning} Set amplifier.unit.")
        return
    found.notes += monitor.settled_quality().faults()
    if not rig.amplifier.mains_hz:
        _find_mains(monitor, asking, found)


def _find_mains(monitor: Monitor, asking: Prompts, found: Discovered) -> None:
    layout = monitor.layout

    def measure_hum(hz: int) -> float:
        quality = assess(monitor.volts, layout.sfreq, layout.ch_names, hz, 0, 0)
        return float(np.median([channel.mains_microvolts for channel in quality.channels]))

    low, high = measure_hum(50), measure_hum(60)
    if layout.sfreq > 130 and max(low, high) > 3 * min(low, high):
        found.values["amplifier.mains_hz"] = 50 if low > high else 60
    elif asking.choose:
        answer = asking.choose("The mains frequency is", ("50 Hz", "60 Hz"))
        found.values["amplifier.mains_hz"] = (50, 60)[answer]
    else:
        found.notes.append(
            "Most channels show no mains hum, so both 50 and 60 Hz are filtered out."
        )


def _measure_screen(rig: RigFile, asking: Prompts, found: Discovered) -> None:
    sizes, given = list_monitor_sizes(), rig.screen.model_fields_set
    listed = [f"monitor {n}: {width} x {height}" for n, (width, height) in enumerate(sizes)]
    number = rig.screen.monitor
    if "monitor" not in given and len(sizes) > 1:
        if asking.choose:
            number = asking.choose("Which is the participant's screen?", listed)
        else:
            found.notes.append(f"Set screen.monitor to the participant's: {'; '.join(listed)}.")
    chosen = {"monitor": number, "fullscreen": rig.screen.fullscreen or "fullscreen" not in given}
    found.values |= {f"screen.{key}": value for key, value in chosen.items()}
    screen = rig.screen.model_copy(update=chosen | {"refresh_hz": None})
    with contextlib.closing(open_window(screen, time.perf_counter, paced=False)) as window:
        found.values["screen.refresh_hz"] = round(window.refresh_hz, 2)
