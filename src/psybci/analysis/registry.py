"""The registered tasks, and finding the one of a stored run."""

from collections.abc import Mapping
from typing import Any

from psybci.analysis.task import Task
from psybci.core.plugins import Registry
from psybci.errors import PsybciError
from psybci.framework.task import KIND_KEY
from psybci.storage.run import Run

TASKS: Registry[type[Task]] = Registry("task", "TASKS")
# Format 1 may store only a mode, and a lab's paradigm may give just that. These are their kinds.
_KINDS_BY_MODE = {"control": "steering", "steps": "error-detection", "triage": "triage"}


def read_task(run: Run) -> Task:
    with run.reading():
        kind = run.task_data.get(KIND_KEY) or _infer_kind(run.task_data)
        if kind not in TASKS:
            raise PsybciError(
                f"{run.folder} is a run of the task {kind!r:.40}. If a plugin "
                "has it, add --plugin FILE."
            )
        return TASKS[kind].of(run)


def _infer_kind(data: Mapping[str, Any]) -> str:
    if data["mode"] == "control" and "course" in data:
        return "switch"
    return _KINDS_BY_MODE.get(data["mode"], "typing")
