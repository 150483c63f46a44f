"""Short closed loops with a simulated participant. benchmarks/simulated.py has the whole ones."""

from support import QUICK, calibrated, plan_for, scores

from psybci.analysis.replay import replay_run
from psybci.analysis.report.methods import describe_stimuli
from psybci.analysis.task import read_task
from psybci.decoding.statistics import ALPHA
from psybci.sessions.running import perform_run

STRONG = (*QUICK, "response_size=2")
# Imagery, with little time between the tasks.
TRIALS = (
    *("calibration.trials=6", "calibration.fixation_s=0", "calibration.pause_s=1", "runs=1"),
    *("online.trials=12", "online.lead_s=0.5", "online.feedback_s=0.1", "online.pause_s=0"),
)
GRID = "simulator.ch_names=G4,G10,G11,G12,G18,G20,G23"


def run_loop(out, protocol, *overrides, source="sim:strong"):
    """Calibrate, and return the online plan and its run. The report, which is slow, is left out."""
    plan = calibrated(plan_for(out, *STRONG, *overrides, protocol=protocol, source=source))
    return plan, perform_run(plan)


def check_control(run):
    """Assert that a run beats chance, replays exactly, and has its methods and charts."""
    score = scores(run)
    assert score["p_value"] < ALPHA and score["complete"]
    replayed = replay_run(run)
    assert replayed["identical"] and replayed["max_evidence_difference"] == 0
    task = read_task(run)
    assert describe_stimuli([run]) and list(task.charts([run], task.score([run])))
    return score


def check_no_control(plan, run):
    """Assert that neither the calibration nor the run claims a response."""
    score = scores(run)
    # A true null is called significant at the rate of the level, so the level here is strict.
    assert plan.model.diagnostics.p_value > 0.002 and score["p_value"] > 0.002
    assert score["chance_measured"]
    return score
