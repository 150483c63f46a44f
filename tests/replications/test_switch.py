from support import QUICK, MadeRun, drive, events, plan_for

from psybci.analysis.task import read_task
from psybci.replications.switch.protocol import Course, SwitchSpec


def test_a_course_counts_only_an_unbroken_stop_in_the_zone():
    course = Course(stations=2, leg=2, zone=2, stop=2, n_updates=99)
    states = [0, 0, 1, 1, 0, 1, 0, 0, 1, 1, 1, 1, 1, 1]
    made = {n: outcome for n, state in enumerate(states) if (outcome := course.step((0, state)))}
    assert made == {7: "stop", 13: "pass"} and course.done


def test_the_calibration_begins_with_walking(tmp_path):
    plan = plan_for(tmp_path, *QUICK, "calibration.trials=3", protocol="gait-switch")
    (_, first), *_ = events(drive(plan.paradigm(24)), "cue")
    assert first["target"] == "walk"


def test_stops_false_moves_and_delays():
    course = Course(stations=3, leg=3, zone=2, stop=2, n_updates=17)
    task = SwitchSpec(
        choices=("idle", "walk"),
        n_planned=3,
        course=course,
        thresholds=(0.3, 0.7),
        rule={"step_s": 0.5},
    )
    # It starts late, halts once on the way, stops a step into the zone, and walks through the next.
    states = [0, 0, 1, 0, 1, 1, 1, 0, 0, 0, 1, 1, 1, 1, 1, 1, 1]
    updates = [("update", 1 + 0.5 * n, {"control": [0.5, s]}) for n, s in enumerate(states)]
    stations = ("station", 5, {"symbol": "stop"}), ("station", 9, {"symbol": "pass"})
    run = MadeRun(task, ("trial", 0.5, {}), *updates, *stations, ("farewell", 10, {}))
    score = run.score()
    assert (score.stops_made, score.n_selections, score.duration_s) == (1, 3, 8.5)
    assert (score.false_starts, score.false_stops) == (0, 1)
    assert (score.start_delay_s, score.stop_delay_s) == (1.25, 1.0)
    run.markers.pop()
    assert run.score().n_selections == 2

    empty = MadeRun(task)
    assert read_task(run).score([empty, run]).chance == run.score().chance
