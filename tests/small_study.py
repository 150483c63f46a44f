"""A design whose visits take about a second."""

import contextlib
import json
from pathlib import Path
from unittest import mock

from psybci import api
from psybci.acquisition.simulator.participant import Simulation
from psybci.sessions.plan import Plan

DESIGN = """
name = "{name}"
participants = {participants}
visits = {visits}
blind = {blind}
after_each = ["comfort"]
{top}
[set]
pacing = {{ instructions_s = 0.1, countdown_s = 0 }}
screen.refresh_hz = 30
simulator = {{ ch_names = ["Cz", "Pz"], sfreq = 100 }}
timing = {{ cue_s = 0.2, settle_s = 0.1, feedback_s = 0.1 }}
calibration = {{ text = "abcd", repetitions = 2 }}
online = {{ text = "abc", repetitions = 1, correct_errors = false }}
decoder.name = "xdawn-lda"
[[questionnaires.comfort.questions]]
id = "eyes"
text = "How tired are your eyes?"
{conditions}
{groups}
"""
ONE = '[conditions.speller]\nprotocol = "p300-rowcol"'
TWO = (
    '[conditions."{}"]\nprotocol = "p300-rowcol"\n'
    '[conditions."{}"]\nprotocol = "p300-rowcol"\nmodel_from = "{}"'
)
GROUPS = ("[groups.plain]", '[groups.tinted]\nset = { "stimulus.look" = "colour" }')


class Killed(BaseException):
    """Nothing catches it, so nothing is tidied up."""


def two_conditions(a="a", b="b"):
    return TWO.format(a, b, a)


def kill_at(stage, count):
    def progress(now, done, total):
        if now == stage and done == count:
            raise Killed

    return progress


@contextlib.contextmanager
def strong_is_a_person():
    """`sim:strong` is not labelled as simulated, so a real study can run in virtual time."""
    header = Simulation.header

    def label(simulation):
        return header(simulation, "cap") if simulation.profile == "strong" else header(simulation)

    with (
        mock.patch.object(Simulation, "header", label),
        mock.patch.object(Plan, "simulated", property(lambda plan: plan.source.name != "strong")),
        mock.patch(
            "psybci.sessions.sources.SimulatorSource.gives_simulated_eeg",
            lambda s: s.name != "strong",
        ),
    ):
        yield


class Study:
    def __init__(self, folder, file="design.toml", **values):
        self.design, self.out = Path(folder, file), Path(folder, "out")
        self.values = {
            "name": "small",
            "participants": 4,
            "visits": 1,
            "blind": False,
            "top": "",
            "conditions": ONE,
            "groups": "",
        }
        self.edit(**values)

    def edit(self, **values):
        self.values |= values
        plain = {key: json.dumps(self.values[key]) for key in ("participants", "blind")}
        self.design.parent.mkdir(exist_ok=True)
        self.design.write_text(DESIGN.format(**self.values | plain), encoding="utf-8")

    def visit(self, subject, **more):
        given = {"out": self.out, "display": "none", "seed": 1, "source": "sim:strong"}
        return api.visit(self.design, subject=subject, **given | more)

    def plan(self, **more):
        return api.plan(self.design, out=self.out, **more)

    def places(self):
        rows = self.plan(unblind=True)["schedule"]
        return {(row["subject"], row["visit"]): (row["group"], row["conditions"]) for row in rows}

    def states(self, **more):
        return [row["state"] for row in self.plan(**more)["schedule"]]

    def results(self):
        return api.study(self.out, jobs=1)
