"""What the sensors show of one run, or of another program's recording."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from psybci.acquisition.files.labels import counted
from psybci.acquisition.rig.settings import find_sensors
from psybci.analysis.timing.flicker import MeasuredFlicker, read_flicker
from psybci.analysis.timing.pulses import (
    EARLIEST_S,
    LATEST_S,
    Pulses,
    compute_median,
    find_flashes,
    find_sounds,
    sample_period,
)
from psybci.core.events import BEEP, DARK, ECHO, LIGHT, PATCH_FLICKER, Marker
from psybci.core.recording import Floats, Recording, Series
from psybci.errors import PsybciError
from psybci.stimuli.display import DEFAULT_HZ
from psybci.storage.run import Run

MIN_SEEN, FEWEST = 0.8, 5
# Some programs send their marker again at every frame for as long as the stimulus lasts.
REPEAT_S = 0.04
BRIEF_S = 0.5


class NoSignal(PsybciError):
    """A sensor's channel does not show the stimuli."""


@dataclass(frozen=True)
class Measurement:
    """The light and the sound of one run or recording, on its markers' clock.

    `marked_s` is the time between each flash's two markers, and `feedback_s` the delay of each
    echo. Each is NaN where it is not known. `late_s` is how long after its flip the audio
    engine began each sound, and `n_unread` counts the flickers that could not be read.
    """

    light: Series
    flashes: Pulses
    marked_s: Floats
    frame_s: float = 1 / DEFAULT_HZ
    sound: Series | None = None
    beeps: Pulses | None = None
    late_s: Floats | float = 0.0
    feedback_s: Floats = field(default_factory=lambda: np.empty(0))
    flickers: tuple[MeasuredFlicker, ...] = ()
    n_unread: int = 0
    n_frames: int = 0
    n_dropped: int = 0
    n_lengthened: int = 0
    """The brief flashes that a dropped frame made longer."""
    load: str = ""
    """The protocol that ran meanwhile."""
    lags_by_frame: Mapping[int | None, float] = field(default_factory=dict)
    """The lag of each change of the patch, to white or to black, unless samples were lost there."""

    @property
    def has_sound(self) -> bool:
        """Whether a microphone heard enough to measure."""
        return self.beeps is not None and _is_enough(self.beeps)

    @cached_property
    def sample_s(self) -> float:
        return sample_period(self.light)


def measure_run(run: Run, photodiode: str = "", microphone: str = "") -> Measurement:
    """Measure a run whose screen had the patch. The channels are by default its rig's."""
    manifest, names = run.manifest, run.manifest.rig.eeg.all_names
    amplifier, clock = manifest.protocol.amplifier, run.clock()
    sensors = photodiode or amplifier.photodiode_channel, microphone or amplifier.microphone_channel
    light, *sound = (
        Series(run.sample_times, run.eeg.samples[:, names.index(name)].astype(float))
        for name in filter(None, find_sensors(*sensors, names, "The stream"))
    )
    markers = [replace(m, time=clock.to_stream(m.time) - manifest.rig.lag_s) for m in run.markers]
    has_load = manifest.has_participant or manifest.is_timing_test
    return replace(
        _measure_markers(markers, 1 / manifest.rig.refresh_hz, light, *sound),
        n_frames=len(run.late),
        n_dropped=int(run.late.sum()),
        load=manifest.protocol.name if has_load else "",
    )


def measure_recording(
    recording: Recording,
    photodiode: str,
    microphone: str,
    light_events: str,
    sound_events: str,
) -> Measurement:
    """Measure a file, in which the events that are listed, or else all, have a flash or a sound.

    Its samples are at the times that XDF's readers give them, on a line through their stamps.
    """
    if any(marker.name == LIGHT for marker in recording.markers):
        raise PsybciError(
            f"{recording.name} holds psybci's own runs, whose markers have the lag added. Give a "
            "run's folder, which `psybci import` can make from it."
        )
    channels = _list_channels(recording)
    names = find_sensors(photodiode, microphone, list(channels), recording.name)
    light, sound = channels[names[0]], channels.get(names[1])
    onsets = _find_onsets(recording, light_events)
    flashes = find_flashes(light, onsets)
    advice = (
        f"Check its channel, and name their events with --light-events. {_list_events(recording)}"
    )
    _check_within_reach(flashes, "flashes", advice)
    _check_seen(flashes, "photodiode", "flashes", advice)
    found = Measurement(light, flashes, onsets * np.nan)
    if sound is None:
        return found
    beeps = find_sounds(sound, _find_onsets(recording, sound_events or light_events))
    advice = advice.replace("--light", "--sound")
    _check_within_reach(beeps, "sounds", advice)
    _check_seen(beeps, "microphone", "sounds", advice)
    return replace(found, sound=sound, beeps=beeps)


def _list_channels(recording: Recording) -> dict[str, Series]:
    """Return the amplifier's channels at the times of their stamps, and those of other streams."""
    times = recording.times + recording.source.stamps_late_s
    found = {
        name: Series(times, row)
        for name, row in zip(recording.ch_names, recording.data, strict=True)
    }
    for name, series in recording.read_behaviour().items():
        late_s = recording.source.stamps_late_s if name in recording.source.kinds else 0.0
        found[name] = Series(series.times + late_s, series.values)
    return found


def _measure_markers(
    markers: Sequence[Marker], frame_s: float, light: Series, sound: Series | None = None
) -> Measurement:
    lit = [marker for marker in markers if marker.name == LIGHT]
    dark = [marker for marker in markers if marker.name == DARK]
    spans = dict(zip((on.frame for on in lit), zip(lit, dark, strict=False), strict=False))
    flickering = [(m, spans.pop(m.frame, None)) for m in markers if m.name == PATCH_FLICKER]
    if len(spans) < FEWEST:
        raise PsybciError(f"The patch flashed {len(spans)} times, which is too few to measure.")
    onsets, offsets = np.array([(on.time, off.time) for on, off in spans.values()]).T
    n_frames = np.array([(off.frame or 0) - (on.frame or 0) for on, off in spans.values()])
    pulses = find_flashes(light, onsets, offsets)
    echoes = {marker.frame for marker in markers if marker.name == ECHO}
    is_echo = np.array([frame in echoes for frame in spans])
    flashes = pulses.pick(~is_echo)
    advice = "Put it on the patch, shield it from room light, and check its channel."
    _check_seen(flashes, "photodiode", "flashes", advice)
    # A screen goes dark at another pace than it lights up, which is no fault of a marker.
    longer = pulses.durations - (offsets - onsets)
    ends = pulses.lags + longer - compute_median(longer)
    rising = light._replace(values=pulses.sign * light.values)
    flickers = [
        read_flicker(rising, marker, span[1].time - marker.time, flashes.lag_s, frame_s)
        for marker, span in flickering
        if span
    ]
    between_s, drawn_s = (offsets - onsets)[~is_echo], frame_s * n_frames[~is_echo]
    found = Measurement(
        light,
        flashes,
        between_s,
        frame_s,
        n_lengthened=int(np.sum((between_s < BRIEF_S) & (between_s > drawn_s + frame_s / 2))),
        feedback_s=pulses.durations[is_echo & ~pulses.lost],
        flickers=tuple(filter(None, flickers)),
        n_unread=flickers.count(None),
        lags_by_frame={
            marker.frame: lag
            for n, (on, off) in enumerate(spans.values())
            for marker, lag in ((on, pulses.lags[n]), (off, ends[n]))
            if not pulses.lost[n]
        },
    )
    heard = [marker for marker in markers if marker.name == BEEP]
    if sound is None or not heard:
        return found
    return replace(
        found,
        sound=sound,
        beeps=find_sounds(sound, np.array([marker.time for marker in heard])),
        late_s=np.array([marker.data.get("sound_delay_s", 0.0) for marker in heard]),
    )


def _check_within_reach(pulses: Pulses, what: str, advice: str) -> None:
    if pulses.farther_s is not None:
        raise NoSignal(
            f"The {what} fit the events best {1e3 * pulses.farther_s:+.0f} ms away, and a lag lies "
            f"from {1e3 * EARLIEST_S:.0f} to {1e3 * LATEST_S:.0f} ms. {advice}"
        )


def _is_enough(pulses: Pulses) -> bool:
    return bool(pulses.seen.sum() >= max(MIN_SEEN * np.sum(~pulses.lost), FEWEST))


def _check_seen(pulses: Pulses, sensor: str, what: str, advice: str) -> None:
    if not _is_enough(pulses):
        n_seen, n_due = pulses.seen.sum(), np.sum(~pulses.lost)
        lost = f", and samples are missing at {pulses.lost.sum()} more" if pulses.lost.any() else ""
        cause = "" if n_seen else " Nothing there stands out from its noise and hum."
        raise NoSignal(f"The {sensor} shows {n_seen} of {n_due} {what}{lost}.{cause} {advice}")


def _find_onsets(recording: Recording, listed: str) -> Floats:
    """Return when the events in a list with commas began. With no list, all count."""
    known = {name.casefold() for name in counted(recording.markers)}
    parts = [listed] if listed.strip().casefold() in known else listed.split(",")
    names = [part.strip() for part in parts if part.strip()]
    if unknown := [name for name in names if name.casefold() not in known]:
        raise PsybciError(
            f"{recording.name} has no event {unknown[0]!r}. {_list_events(recording)}"
        )
    wanted = {name.casefold() for name in names} or known
    chosen = (m for m in recording.markers if str(m.data.get("trial_type")).casefold() in wanted)
    times = np.array([marker.time for marker in chosen])
    onsets = times[np.diff(times, prepend=-np.inf) > REPEAT_S]
    if len(onsets) < FEWEST:
        raise PsybciError(
            f"Fewer than {FEWEST} of those events stand apart. Name those that begin a stimulus "
            f"with --light-events and --sound-events. {_list_events(recording)}"
        )
    return np.asarray(onsets)


def _list_events(recording: Recording) -> str:
    listed = ", ".join(f"{name} ({n})" for name, n in counted(recording.markers).items())
    return f"It has {listed or 'none':.300}."
