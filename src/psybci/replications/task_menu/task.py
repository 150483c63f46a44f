"""Walking a menu by mental tasks. It is scored as any menu is, and each trial is a cursor's."""

from psybci.analysis.task import DecodedOutputs, ReplayComparison
from psybci.paradigms.imagery.task import SteeringTask
from psybci.paradigms.typing.menu_task import MenuTask
from psybci.storage.run import Run
from psybci.storage.tables import Table


class SteeredMenuTask(MenuTask):
    def compare(self, run: Run, decoded: DecodedOutputs) -> ReplayComparison:
        return SteeringTask.model_validate(run.task_data).compare(run, decoded)

    def tables(self, run: Run) -> list[Table]:
        return SteeringTask.model_validate(run.task_data).tables(run)
