"""Reading a study one person at a time, and keeping only what the paper needs of each."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from psybci.acquisition.files.base import ReadOptions
from psybci.analysis.report.methods import stimuli_in_words
from psybci.calibration.registry import family_of
from psybci.calibration.training import train
from psybci.data.privacy import redact_markers, redact_recording
from psybci.data.recording import Recording
from psybci.decoding.rates import wolpaw_bits
from psybci.errors import PsybciError, quietly
from psybci.paper.responses import RECIPES, Average, averages_of, classes_of
from psybci.progress import Progress, silent
from psybci.register.ids import id_key
from psybci.runs.folder import Run
from psybci.runs.items import Item, RunItem
from psybci.runs.recordings import open_recordings, settings_for
from psybci.studies.analysis_plan import Analysis
from psybci.studies.statistics import Rows


class Place(NamedTuple):
    """Whose response an average is, and where in the study."""

    kind: str
    condition: str
    group: str
    subject: str
    visit: int

    def columns(self) -> dict[str, object]:
        """What a table's row says of it."""
        return {key: getattr(self, key) for key in ("subject", "group", "condition", "visit")}


@dataclass
class Gathered:
    """The averages, selections and curves of a whole study, and what its methods must state."""

    averages: dict[Place, dict[str, Average]] = field(default_factory=lambda: defaultdict(dict))
    files: dict[Place, list[Path]] = field(default_factory=lambda: defaultdict(list))
    spelling: dict[str, str] = field(default_factory=dict)
    selections: Rows = field(default_factory=list)
    curves: Rows = field(default_factory=list)
    stimuli: dict[str, str] = field(default_factory=dict)
    amplifiers: Counter[str] = field(default_factory=Counter)
    simulated: bool = False
    warnings: list[str] = field(default_factory=list)


@dataclass
class Reader:
    """What decides how each recording is read and averaged."""

    plan: Analysis
    how: ReadOptions
    family: str | None
    classes: Sequence[str]

    def gather(self, sources: Sequence[Item], progress: Progress) -> Gathered:
        found, people = Gathered(), defaultdict(list)
        for source in sources:
            people[id_key(source.subject)].append(source)
        for number, own in enumerate(people.values()):
            progress("Averaging", number, len(people))
            self._person(own, found)
        progress("Averaging", len(people), len(people))
        return found

    def _person(self, sources: Sequence[Item], found: Gathered) -> None:
        days = sorted({s.visit for s in sources}, key=lambda day: (len(day), day))
        calibrations: dict[Place, list[Recording]] = defaultdict(list)
        for source in sources:
            study = source.manifest.study if isinstance(source, RunItem) else None
            visit = study.visit if study else days.index(source.visit) + 1
            place = Place("", source.condition, source.group, sources[0].subject, visit)
            try:
                recording = self._read(source, place, found)
                kind = family_of(settings_for(recording, self.family)).response
                if kind and (classes := classes_of(recording, kind, self.classes)):
                    self._average(recording, source, place._replace(kind=kind), classes, found)
                elif not isinstance(source, RunItem):
                    raise PsybciError("It has no classes whose EEG can be averaged.")
            except PsybciError as error:
                found.warnings.append(f"Left out of the EEG: {source.path.name}: {error}")
                continue
            selects = any({"symbols", "frequency", "code"} & set(m.data) for m in recording.markers)
            if selects and visit == 1 and recording.origin.phase != "online":
                calibrations[place].append(recording)
        for place, recordings in calibrations.items():
            try:
                with quietly():
                    found.curves += [place.columns() | row for row in self._curve(recordings)]
            except PsybciError as error:
                found.warnings.append(
                    f"Left out of the accuracy curves: {place.subject}, {place.condition}: {error}"
                )

    def _read(self, source: Item, place: Place, found: Gathered) -> Recording:
        if not isinstance(source, RunItem):
            (recording,) = open_recordings([source.path], silent, self.how)
        else:
            run, manifest = Run(source.path), source.manifest
            recording = run.recording()
            ms = {k: f"{1e3 * v['achieved_s']:.0f} ms" for k, v in manifest.durations.items()}
            if run.markers and (
                manifest.phase == "online" or source.condition not in found.stimuli
            ):
                found.stimuli[source.condition] = stimuli_in_words(run, ms)
            found.selections += [
                place.columns()
                | {"run": source.path.name, "complete": run.complete}
                | {key: m.data.get(key) for key in ("selection", "target", "symbol")}
                | {"time_s": round(m.time - run.markers[0].time, 3)}
                for m in redact_markers(run.markers)
                if m.name in ("feedback", "command") and manifest.phase == "online"
            ]
        found.simulated |= recording.simulated
        found.amplifiers[f"{len(recording.ch_names)} channels at {recording.sfreq:g} Hz"] += 1
        return redact_recording(recording)

    def _average(
        self,
        recording: Recording,
        source: Item,
        place: Place,
        classes: Sequence[str],
        found: Gathered,
    ) -> None:
        averages, bad = averages_of(
            recording, place.kind, RECIPES[place.kind].under(self.plan), classes
        )
        for name, average in averages.items():
            found.averages[place].setdefault(name, Average()).add(average)
        found.files[place].append(source.path)
        found.spelling |= {name.casefold(): name for name in recording.ch_names}
        if bad:
            found.warnings.append(f"{source.path.name}: bad channels left out: {', '.join(bad)}.")

    def _curve(self, recordings: Sequence[Recording]) -> Iterator[dict[str, object]]:
        """Cross-validated accuracy and ITR, by the seconds of stimulation."""
        settings = settings_for(recordings[0], self.family)
        if settings.name == "ensemble" and not recordings[0].origin.family:
            settings = settings.model_copy(update={"name": "toeplitz-lda"})
        found = train(recordings, settings).diagnostics.to_json()
        points: list[Any] = [(None, *point) for point in found.get("accuracy_by_seconds") or ()]
        n_choices = found.get("n_keys", 0)
        if right := found.get("correct_by_repetition"):
            flashes = [m for r in recordings for m in r.markers if "symbols" in m.data]
            n_choices = len({symbol for m in flashes for symbol in m.data["symbols"]})
            n_flashes = np.median(
                [
                    *Counter(
                        (m.data.get("selection"), id(r))
                        for r in recordings
                        for m in r.markers
                        if "symbols" in m.data
                    ).values()
                ]
            )
            round_s = np.median(np.diff([m.time for m in flashes])) * n_flashes / len(right)
            points = [(n, n * round_s, k / found["n_selections"]) for n, k in enumerate(right, 1)]
        for repetitions, seconds, accuracy in points:
            yield {
                "decoder": settings.name,
                "repetitions": repetitions,
                "seconds": round(float(seconds), 2),
                "accuracy": accuracy,
                "itr_bits_per_min_no_pauses": 60 * wolpaw_bits(n_choices, accuracy) / seconds,
            }
