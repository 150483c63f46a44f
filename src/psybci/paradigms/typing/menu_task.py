"""Walking a menu, with any selector. Each key is a selection, and some of them act."""

from collections.abc import Sequence
from typing import Self

import numpy as np

from psybci.analysis.control import find_own_task
from psybci.analysis.score import Score, Spans
from psybci.analysis.task import Task
from psybci.core.recording import Floats
from psybci.paradigms.typing.chance import estimate_surrogate_chance
from psybci.paradigms.typing.menu import Menu, MenuLine, MenuSpec, Pages
from psybci.storage.run import Run

N_SURROGATES = 999
UNEQUAL_KEYS = (
    "A page's keys are not equally likely, and some may be empty, so the ITR is biased upward."
)


class MenuScore(Score):
    typed: str = ""
    text: str | None = None
    actions: list[str] = []
    commands: list[str] = []
    n_right_actions: int | None = None
    action_accuracy: float | None = None
    actions_per_min: float | None = None

    def extra_rows(self) -> dict[str, str]:
        lists = {
            "Actions": self.actions,
            "Commands sent": self.commands,
            "Said or written": self.typed.splitlines(),
        }
        return (
            self.row("text", "Asked for", "{text}")
            | {label: ", ".join(names) for label, names in lists.items() if names}
            | self.row(
                "action_accuracy", "Right actions", "{n_right_actions} ({action_accuracy:.0%})"
            )
            | self.row("actions_per_min", "Pace", "{actions_per_min:.1f} actions a minute")
        )


class MenuTask(MenuSpec, Task):
    can_time_out = True
    needed_section = "menu"

    @classmethod
    def of(cls, run: Run) -> Self:
        # Only the paradigm knows how a control signal selects its keys.
        task_type = find_own_task(run, cls) if run.task_data.get("outputs") else cls
        return task_type.model_validate(run.task_data)

    def score(self, runs: Sequence[Run]) -> MenuScore:
        spans = Spans.of(runs)
        made = [marker.data for run in runs for marker in self.selections(run)]
        pairs = [(data["target"], data["symbol"]) for data in made]
        known = pairs and all(target is not None for target, _ in pairs)
        chance = estimate_surrogate_chance(runs, self.choices, self._walk) if known else None
        score = MenuScore.of(len(self.choices), pairs, spans, chance).with_caveat(UNEQUAL_KEYS)
        if known and not chance:
            score = score.with_unmeasured_chance()
        actions = [data for data in made if "choice" in data]
        n_right = sum(data["symbol"] == data["target"] for data in actions) if known else None
        continued = {name for run in runs for name in run.manifest.continues}
        last = [run.named("feedback") for run in runs if run.folder.name not in continued]
        return score.changed(
            typed="\n".join(shown[-1].data["typed"] for shown in last if shown),
            text=self.text,
            actions=[data["choice"] for data in actions],
            commands=[marker.data["command"] for run in runs for marker in run.named("command")],
            n_right_actions=n_right,
            action_accuracy=n_right / len(actions) if n_right is not None and actions else None,
            actions_per_min=60 * len(actions) / spans.whole if spans.whole else None,
            n_timeouts=self.count_timeouts(runs),
        )

    def _walk(self, run: Run, evidence: Floats, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """Count each surrogate's right keys, and all its keys. Each key changes the target."""
        right, made = np.zeros((2, N_SURROGATES))
        said = evidence.argmax(axis=2)
        task, n_keys = self.of(run), len(self.selections(run))
        pages = Pages(run.manifest.protocol.section("menu", Menu), len(task.choices))
        for surrogate in range(N_SURROGATES):
            line = MenuLine(pages, task.choices, list(task.goals), can_end=False)
            line.restore({"symbol": symbol} for symbol in task.before)
            for key in rng.choice(said[surrogate % len(said)], n_keys).tolist():
                if line.done:
                    break
                made[surrogate] += 1
                right[surrogate] += self.choices[key] == line.target
                line.enter(self.choices[key])
        return right, made
