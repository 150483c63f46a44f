"""Reading the impedances that an amplifier's app puts on LSL."""

import contextlib
import logging
import time
from dataclasses import replace
from typing import Any

import numpy as np
import pylsl

from psybci.acquisition.headers import Header
from psybci.acquisition.lsl import transport as lsl
from psybci.acquisition.rig.profiles import Profile
from psybci.acquisition.streams.impedances import (
    Impedances,
    collect_impedances,
    find_impedance_columns,
    is_impedance_type,
    name_electrode,
    parse_impedance_unit,
)
from psybci.acquisition.streams.layout import EegLayout
from psybci.core.channels import tidy_names
from psybci.errors import PsybciError

log = logging.getLogger(__name__)

# EGI's app sends them once a second.
FIRST_VALUES_S = 2.5


class ImpedanceMeter:
    """A reader of impedances from an EEG stream's header or channels, or from a stream beside it.

    That stream must come from the same computer, and name the same electrodes.
    """

    def __init__(self, eeg: lsl.Inlet, layout: EegLayout, profile: Profile) -> None:
        self._layout, self._host, self._profile = layout, eeg.host, profile
        header = eeg.header
        # The rig file may have renamed the electrodes.
        self._names = dict(zip(map(str.casefold, header.names), layout.all_names, strict=True))
        self._in_eeg = self._list_readable(header)
        self._side: lsl.Inlet | None = None
        self._in_side: list[tuple[int, str, float]] = []
        self._tried: set[str] = set()
        self._heard = -np.inf
        # psybci's own sources have no stream beside them.
        self._resolver = pylsl.ContinuousResolver() if layout.retimed else None
        told = [(n, c.kohm) for n, c in zip(layout.all_names, header.channels, strict=True)]
        told += header.other_kohm
        self._latest = layout.impedances
        if not self._latest and collect_impedances(told):
            self._latest = collect_impedances(told, eeg.age_s())

    def read(self, samples: np.ndarray, wait: bool = False) -> Impedances | None:
        """Return the latest impedances, given the EEG's new samples. `wait` for a new stream's."""
        self._take(samples, self._in_eeg)
        self._side = self._side or self._find_side_stream()
        deadline = time.monotonic() + (FIRST_VALUES_S if wait else 0)
        try:
            while self._side:
                values, _ = self._side.drain()
                if len(values):
                    self._take(values, self._in_side)
                    self._heard = time.monotonic()
                if len(values) or time.monotonic() >= deadline:
                    break
                time.sleep(0.02)
        except PsybciError:
            # Its app has stopped measuring. The last values stay, with their time.
            self._side, self._heard = None, -np.inf
        is_on = self._profile.impedance_disturbs and time.monotonic() < self._heard + FIRST_VALUES_S
        return self._latest and replace(self._latest, mode_on=is_on)

    def close(self) -> None:
        if self._side:
            self._side.close()
        self._side = self._resolver = None

    def _take(self, samples: np.ndarray, readable: list[tuple[int, str, float]]) -> None:
        if len(samples):
            values = ((name, size * samples[-1, column]) for column, name, size in readable)
            self._latest = collect_impedances(values) or self._latest

    def _list_readable(self, header: Header) -> list[tuple[int, str, float]]:
        """Return each column of impedances, with its electrode and the kilohms in its unit."""
        columns, eeg = find_impedance_columns(header), self._layout.ch_names
        channels = [header.channels[column] for column in columns]
        labels = tidy_names([name_electrode(channel) for channel in channels])
        names = [self._names.get(label.casefold(), label) for label in labels]
        if len(names) == len(eeg) and not any(channel.label for channel in channels):
            names = list(eeg)
        if not set(names) & set(eeg) or header.format == "string":
            return []
        # Kilohms are the XDF convention.
        sizes = [parse_impedance_unit(channel.unit or "kohm") or 0.0 for channel in channels]
        if not all(sizes):
            unit = channels[sizes.index(0)].unit
            log.warning("%r gives impedances in %r, so they are not read.", header.name, unit)
            return []
        return list(zip(columns, names, sizes, strict=True))

    def _find_side_stream(self) -> lsl.Inlet | None:
        seen: list[Any] = self._resolver.results() if self._resolver else []
        found = []
        for info in seen:
            is_new = info.uid() not in self._tried
            if is_new and info.hostname() == self._host and is_impedance_type(info.type()):
                self._tried.add(info.uid())
                # One that has just ended is still listed for some seconds.
                with contextlib.suppress(PsybciError):
                    found.append(lsl.Inlet(info))
        fitting = [
            (inlet, names) for inlet in found if (names := self._list_readable(inlet.header))
        ]
        if len(fitting) > 1:
            log.warning("%d streams of impedances fit this EEG, so none is read.", len(fitting))
        chosen, self._in_side = fitting[0] if len(fitting) == 1 else (None, [])
        for inlet in found:
            if inlet is not chosen:
                inlet.close()
        return chosen
