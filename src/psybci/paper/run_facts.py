"""What a group analysis needs of each run besides its score and its EEG."""

import contextlib
from collections.abc import Sequence
from dataclasses import dataclass, field

from psybci.analysis.privacy import is_private
from psybci.analysis.report.methods import describe_stimuli
from psybci.calibration.registry import family_of
from psybci.data.privacy import redact_markers
from psybci.errors import PsybciError
from psybci.runs.folder import Run
from psybci.runs.items import RunItem
from psybci.runs.models import open_runs_model
from psybci.runs.tracing import Tracer
from psybci.studies.statistics import Rows


@dataclass
class RunFacts:
    """One run's frames, its selections, and the methods of its stimuli and its decoder.

    Of a run that cannot be opened nothing is known, so it is taken to be private.
    """

    is_private: bool = True
    n_frames: int = 0
    n_dropped: int = 0
    stimuli: str = ""
    decoder: str = ""
    selections: Rows = field(default_factory=list)

    @property
    def dropped_share(self) -> float:
        return self.n_dropped / max(self.n_frames, 1)


def read_run_facts(runs: Sequence[RunItem]) -> dict[RunItem, RunFacts]:
    """Open each run's markers. Each person's first model of a condition stands for the rest."""
    found, tracer, described = {}, Tracer(), set()
    for item in runs:
        facts = found[item] = RunFacts()
        # Whoever scores or averages a broken run tells why it is left out.
        with contextlib.suppress(PsybciError):
            run = Run(item.path)
            facts.is_private = is_private(run)
            facts.n_frames, facts.n_dropped = len(run.frames), int(run.late.sum())
            facts.selections = _list_selections(run) if run.manifest.phase == "online" else []
            facts.stimuli = describe_stimuli([run])
            place = item.subject, item.condition
            if place not in described and (model := open_runs_model(item.path, tracer)):
                facts.decoder = family_of(model).methods(model)
                described.add(place)
    return found


def _list_selections(run: Run) -> Rows:
    return [
        {key: marker.data.get(key) for key in ("selection", "target", "symbol")}
        | {"time_s": round(marker.time - run.markers[0].time, 3)}
        for marker in redact_markers(run.markers)
        if marker.name in ("feedback", "command")
    ]
