"""The tasks of continuous control, and what they need to know of a model."""

from dataclasses import dataclass

from psybci.framework.task import ModelInfo, TaskSpec
from psybci.paradigms.imagery.workspace import CursorRules


class SteeringSpec(TaskSpec):
    kind = "steering"

    flight: CursorRules


@dataclass(frozen=True)
class ControlModelInfo(ModelInfo):
    """What an imagery paradigm is told of its model.

    `outputs` are the control signal's channels. A `generic` model has had no calibration.
    """

    outputs: tuple[str, ...]
    generic: bool
    thresholds: tuple[float, float] | None
