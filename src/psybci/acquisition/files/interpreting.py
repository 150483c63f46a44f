"""From a file's contents to a recording, by the rules that a live stream goes through."""

from dataclasses import replace
from itertools import chain
from pathlib import Path

import numpy as np

from psybci.acquisition.counters import number_samples
from psybci.acquisition.files.base import FileContents, make_events
from psybci.acquisition.files.labels import decode_triggers, merge_sources
from psybci.acquisition.rig.profiles import Profile, find_stream_profile, load_named_profile
from psybci.acquisition.streams.behaviour import read_other_channels
from psybci.acquisition.streams.layout import EegLayout, parse_voltage_unit
from psybci.acquisition.streams.retiming import Retimer, find_contradicting_rate, read_counter
from psybci.acquisition.streams.signal_quality import describe_implausible_size
from psybci.core.channels import (
    are_banks,
    find_eeg_columns,
    find_non_sites,
    is_counter,
    is_trigger,
    tidy_names,
)
from psybci.core.events import Marker, is_bad
from psybci.core.options import ReadOptions
from psybci.core.recording import FileInfo, Floats, Recording, format_reference
from psybci.errors import PsybciError

MAX_SFREQ = 100_000
# A trigger and an annotation that are this close, nearly every time, are one event.
SAME_EVENT_SAMPLES = 1.5


def interpret(path: Path, contents: FileContents, how: ReadOptions) -> Recording:
    """Make a recording whose times begin at 0. Warnings are added to the contents'."""
    header, warnings = contents.header, contents.warnings
    if how.profile:
        profile = load_named_profile(how.profile)
    else:
        profile = contents.profile or find_stream_profile(header)
    sfreq = how.sfreq or header.sfreq or _measure_rate(contents)
    if len(contents.samples) < 2 or not 1 <= sfreq <= MAX_SFREQ:
        raise PsybciError(f"{path} holds no samples of EEG, or no rate for them. Record it again.")
    if how.sfreq and header.sfreq and abs(how.sfreq / header.sfreq - 1) > 1e-3:
        warnings.append(
            f"It is read at {sfreq:g} Hz, as --sfreq says, and not its own {header.sfreq:g} Hz."
        )
    corrected = how.ch_names or how.unit or how.sfreq or how.reference or how.profile
    layout = None if corrected else contents.layout
    if layout is None:
        layout = _make_layout(
            path, replace(contents, header=replace(header, sfreq=sfreq)), profile, how
        )
    layout, times = _time_samples(contents, layout, bool(how.sfreq))
    referencer = layout.new_referencer()
    volts, start = layout.to_volts(contents.samples, referencer=referencer), float(times[0])
    warnings += layout.list_left_out(referencer)
    if warning := describe_implausible_size(volts):
        warnings.append(f"{warning} If the file's unit is wrong or missing, give --unit.")
    if (profile.reference or contents.format == "BDF") and not (how.reference or layout.reference):
        warnings.append(
            f"{profile.title if profile.reference else 'BioSemi'} records without a reference. "
            "If this is raw, give --reference average."
        )
    # Annotations are in the header's seconds.
    is_untimed = contents.stamps is None and contents.times is None
    stretch = header.sfreq / sfreq if is_untimed and header.sfreq else 1
    noted = [replace(marker, time=marker.time * stretch) for marker in contents.markers]
    triggers = _read_triggers(contents, layout, profile, times)
    markers = _merge_events(contents, noted, triggers, layout.sfreq)
    bad = {name.casefold() for name in tidy_names(contents.bad_channels)}
    own = header.names
    behaviour = read_other_channels(layout, contents.samples, times - start) | {
        name: series._replace(times=series.times - start)
        for name, series in contents.behaviour.items()
    }
    origin = contents.origin
    if how.reference or profile.reference or contents.layout:
        origin = origin.model_copy(update={"reference": format_reference(layout.reference)})
    return Recording(
        str(path),
        volts,
        times - start,
        layout.sfreq,
        layout.ch_names,
        tuple(replace(m, time=m.time - start) for m in sorted(markers, key=lambda m: m.time)),
        contents.simulated or layout.simulated,
        origin,
        marked_bad=tuple(layout.all_names[i] for i in layout.columns if own[i].casefold() in bad),
        source=_describe_file(contents, layout, profile, times),
        read_behaviour=behaviour.copy,
    )


def _measure_rate(contents: FileContents) -> float:
    """Return the rate of the stamps, for a stream that calls itself irregular."""
    stamps = contents.stamps
    if stamps is None or not stamps[-1] - stamps[0] > 0:
        return 0.0
    contents.warnings.append("It gives no rate, so that of its stamps is used.")
    return round(float((len(stamps) - 1) / (stamps[-1] - stamps[0])), 1)


def _make_layout(
    path: Path, contents: FileContents, profile: Profile, how: ReadOptions
) -> EegLayout:
    header = contents.header
    if not how.ch_names and not find_eeg_columns(header.names, header.kinds):
        raise PsybciError(
            f"{path} has no EEG channel among {header.describe_channels():.300}. If they are EEG, "
            "name them all with --ch-names."
        )
    if how.unit and not parse_voltage_unit(how.unit):
        raise PsybciError(f"--unit is {how.unit!r}. Give V, mV, uV or nV.")
    # A file is never re-referenced unasked, and its reader knows its unit better than a profile.
    unit = profile.unit if contents.unit == "uv" and profile.unit != "auto" else contents.unit
    plain = profile.model_copy(
        update={"reference": (), "unit": profile.unit if contents.format == "XDF" else "auto"}
    )
    if len(how.ch_names) not in (0, len(header.channels)):
        n_eeg = len(EegLayout.of(header, quiet=True, profile=plain).columns)
        if len(how.ch_names) != n_eeg:
            raise PsybciError(
                f"{path} has {n_eeg} EEG channels, but --ch-names gives {len(how.ch_names)}."
            )
    layout = EegLayout.of(
        header,
        how.unit,
        how.ch_names,
        quiet=True,
        profile=plain,
        reference=how.reference,
        usual_unit=unit,
    )
    if all(name.removeprefix("Ch").isdecimal() for name in layout.ch_names):
        contents.warnings.append("It does not name its channels. Give --ch-names.")
    elif others := find_non_sites(layout.ch_names):
        contents.warnings.append(
            f"{', '.join(others):.200}: read as EEG, but not named as scalp sites. If they are "
            "other inputs, choose the EEG with --channels where you train or analyse."
        )
    if are_banks(layout.ch_names):
        contents.warnings.append("Its channels are named by bank. Give their sites in --ch-names.")
    return layout if contents.counts else replace(layout, counter=None)


def _time_samples(
    contents: FileContents, layout: EegLayout, rate_is_given: bool
) -> tuple[EegLayout, Floats]:
    if contents.times is not None:
        return layout, contents.times
    counts, stamps = read_counter(layout, contents.samples), contents.stamps
    if counts is None:
        numbers = np.arange(len(contents.samples))
    else:
        numbers = number_samples(counts, layout.cycles)
    if stamps is None:
        return layout, numbers / layout.sfreq
    if not np.isfinite(stamps).all():
        raise ValueError("its stamps are not numbers")
    if rate := find_contradicting_rate(stamps, layout.sfreq, numbers):
        rate, seconds = float(f"{rate:.4g}"), stamps[-1] - stamps[0]
        told = f"Its stamps give {rate:g} Hz ({seconds:.0f} s), but its header {layout.sfreq:g} Hz."
        if rate_is_given:
            contents.warnings.append(f"{told} They must agree for the events to be right.")
        else:
            contents.warnings.append(f"{told} It is read at the first.")
            layout = replace(layout, sfreq=rate)
    retimer = Retimer(layout)
    times = retimer.times(stamps, counts)
    for step in retimer.clock.steps_s[:3]:
        contents.warnings.append(
            f"Its stamps step by {step:+.2f} s, with no samples lost. That is taken out."
        )
    return layout, times


def _read_triggers(
    contents: FileContents, layout: EegLayout, profile: Profile, times: Floats
) -> list[Marker]:
    channels = {
        name: contents.samples[:, n].astype(float)
        for n, name in enumerate(layout.all_names)
        if n not in layout.columns
        and (is_trigger(name, contents.header.channels[n].kind) or name == profile.trigger)
    }
    found = [*decode_triggers(channels, layout.sfreq, contents.warnings), *contents.worded]
    return make_events((times[n], code) for n, code in found)


def _merge_events(
    contents: FileContents, noted: list[Marker], triggers: list[Marker], sfreq: float
) -> list[Marker]:
    """Return the annotations, the streams' markers and the triggers, with each event once."""
    sources = contents.marker_streams
    known = np.sort([m.time for m in chain(noted, *sources.values()) if not is_bad(m)])
    reach, onsets = SAME_EVENT_SAMPLES / sfreq, np.array([m.time for m in triggers])
    twins = np.searchsorted(known, onsets + reach) > np.searchsorted(known, onsets - reach)
    if len(twins) and twins.mean() > 0.5:
        # The triggers repeat another source, so a code means the same in both.
        missed = [marker for marker, twin in zip(triggers, twins, strict=True) if not twin]
        return merge_sources(noted, sources, contents.warnings) + missed
    name = "trigger-channel" if "trigger" in sources else "trigger"
    return merge_sources(noted, {**sources, name: triggers}, contents.warnings)


def _describe_file(
    contents: FileContents, layout: EegLayout, profile: Profile, times: Floats
) -> FileInfo:
    kinds = {}
    for n, (name, kind) in enumerate(zip(layout.all_names, contents.header.kinds, strict=True)):
        if n in layout.columns:
            kinds[name] = "EEG"
        elif is_trigger(name, kind):
            kinds[name] = "trigger"
        elif is_counter(name):
            kinds[name] = "counter"
        else:
            kinds[name] = "other" if kind.lower() in ("", "eeg", "ecog") else kind.lower()
    size = layout.volts_per_unit[0]
    unit = {1.0: "V", 1e-3: "mV", 1e-6: "uV", 1e-9: "nV"}.get(size, f"{1e6 * size:g} uV")
    late_s = 0.0 if contents.stamps is None else float(np.mean(contents.stamps - times))
    return FileInfo(
        contents.format, profile.title, unit, kinds, day=contents.day, stamps_late_s=late_s
    )
