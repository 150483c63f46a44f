"""How a run is going, from its markers, whichever task it has."""

from collections.abc import Iterable
from typing import Any

from psybci.analysis.registry import TASKS
from psybci.core.events import Control, Marker, Posterior
from psybci.framework.paradigm import Tick
from psybci.framework.task import KIND_KEY

N_LEADING = 6
N_CHARACTERS = 70


class Tally:
    """The trials, hits, timeouts and typed line of a run so far. It resumes the markers `past`."""

    def __init__(self, past: Iterable[Marker] = ()) -> None:
        self._values: dict[str, Any] = dict.fromkeys(("trials", "scored", "hits", "timeouts"), 0)
        self._values["typed"] = ""
        self._outputs: tuple[str, ...] = ()
        self._can_time_out = False
        for marker in past:
            self.add(marker)

    def add(self, marker: Marker) -> None:
        name, data, values = marker.name, marker.data, self._values
        if name == "run_start":
            values["goal"] = data.get("text") or ""
            self._outputs = tuple(dict[str, Any](data).get("outputs", ()))
            kind = str(dict(data).get(KIND_KEY))
            self._can_time_out = kind in TASKS and TASKS[kind].can_time_out
        elif name == "cue":
            values["target"] = str(data.get("target") or data.get("condition") or "")
        values["trials"] += name in ("trial_end", "station")
        if self._can_time_out and name == "feedback":
            values["timeouts"] += data["symbol"] is None
        hit = _is_hit(marker)
        if hit is not None:
            values["scored"] += 1
            values["hits"] += hit
        if name in ("feedback", "undo", "station"):
            outcomes = f"{values['typed']} {data['symbol'] or '-'}"[-N_CHARACTERS:]
            values["typed"] = data.get("typed", outcomes)

    def describe(self, tick: Tick) -> dict[str, Any]:
        """Return these fields of a `Status`."""
        return self._values | {"evidence": self._list_evidence(tick)}

    def _list_evidence(self, tick: Tick) -> list[tuple[str, float]]:
        """Return the control signal, or else a decision's leading keys."""
        posterior, control = tick.latest.get(Posterior), tick.latest.get(Control)
        if isinstance(control, Control):
            return list(zip(self._outputs, control.values, strict=False))
        evidence = tick.decision.evidence if tick.decision else {}
        if isinstance(posterior, Posterior):
            evidence = posterior.probabilities
        finite = (item for item in evidence.items() if abs(item[1]) < 1e300)
        return sorted(finite, key=lambda item: -item[1])[:N_LEADING]


def _is_hit(marker: Marker) -> bool | None:
    """Return None if the marker ends no trial whose target is known."""
    if marker.name == "station":
        return bool(marker.data["symbol"] == "stop")
    if marker.name == "feedback" and marker.data.get("target") is not None:
        return bool(marker.data["symbol"] == marker.data["target"])
    return marker.data.get("correct") if marker.name == "answer" else None
