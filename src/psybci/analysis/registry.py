"""The registered tasks, each in a module of its own."""

from collections.abc import Mapping
from typing import Any

from psybci.analysis.task import Task
from psybci.core.plugins import Registry
from psybci.errors import PsybciError
from psybci.framework.task import KIND_KEY
from psybci.paradigms.erp_tasks.task import ResponsesTask
from psybci.paradigms.errp.task import ErrorDetectionTask
from psybci.paradigms.imagery.task import SteeringTask
from psybci.paradigms.movement.task import PressingTask
from psybci.paradigms.neurofeedback.task import FeedbackTask
from psybci.paradigms.regression.task import TrackingTask
from psybci.paradigms.rest.task import RestTask
from psybci.paradigms.typing.menu_task import MenuTask
from psybci.paradigms.typing.task import CuesTask, TypingTask
from psybci.replications.concealed_information.task import ConcealedTask
from psybci.replications.driving.task import DrivingTask
from psybci.replications.image_triage.task import TriageTask
from psybci.replications.switch.task import SwitchTask
from psybci.replications.vigilance.task import StateTask
from psybci.storage.run import Run

_BUILT_IN = (
    TypingTask,
    CuesTask,
    SteeringTask,
    SwitchTask,
    ErrorDetectionTask,
    TriageTask,
    RestTask,
    MenuTask,
    DrivingTask,
    ResponsesTask,
    ConcealedTask,
    PressingTask,
    TrackingTask,
    FeedbackTask,
    StateTask,
)
_REPLICATIONS = {
    "route": "psybci.replications.route.paradigm:RouteTask",
    "search": "psybci.replications.free_search.paradigm:SearchTask",
}
TASKS: Registry[type[Task]] = Registry(
    "task",
    {**{task.kind: task for task in _BUILT_IN}, **_REPLICATIONS},
    lambda plugin: [(task.kind, task) for task in getattr(plugin, "TASKS", ())],
)


def task_of(run: Run) -> Task:
    with run.reading():
        kind = run.task_data.get(KIND_KEY) or _unnamed_kind(run.task_data)
        if kind not in TASKS:
            raise PsybciError(
                f"{run.folder} is a run of the task {kind!r:.40}. If a plugin "
                "has it, add --plugin FILE."
            )
        return TASKS[kind].of(run)


def _unnamed_kind(data: Mapping[str, Any]) -> str:
    """psybci 0.1 stored only a mode, and a lab's paradigm may still give just that."""
    if data["mode"] == "control":
        return SwitchTask.kind if "course" in data else SteeringTask.kind
    return {"steps": ErrorDetectionTask.kind, "triage": TriageTask.kind}.get(
        data["mode"], TypingTask.kind
    )
