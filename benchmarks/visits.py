"""Simulated people, for the benchmarks that run whole visits in virtual time."""

from dataclasses import replace
from typing import Any

from psybci.analysis.scoring import score_runs
from psybci.calibration.training import train
from psybci.core.options import RunOptions
from psybci.sessions.plan import Plan, make_plan
from psybci.sessions.running import perform_run


def plan_of(
    protocol: str, person: int, out: str, *overrides: str, source: str = "sim", **more: Any
) -> Plan:
    given = {"subject": f"b{person}", "source": source, "display": "none", "seed": person} | more
    return make_plan(protocol, RunOptions(out=out, settings=overrides, **given))


def calibrated(plan: Plan) -> Plan:
    if plan.uncalibrated:
        return plan
    return plan.online(train([perform_run(plan).recording()], plan.protocol.decoder))


def online_score(plan: Plan, like: Plan | None = None) -> dict[str, Any]:
    """With `like`, that plan's model is used."""
    return score_runs([perform_run(replace(plan, model=like.model) if like else plan)]).to_json()
