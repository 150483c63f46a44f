from support import plan_for

from psybci.api.operating.pictures import describe_verdict
from psybci.calibration.training import train
from psybci.sessions.running import perform_run


def test_no_response_is_shown_as_a_bad_verdict(tmp_path):
    plan = plan_for(tmp_path, "calibration.text=QUICKLY", source="sim:none")
    run = perform_run(plan)
    shown = describe_verdict([run], train([run.recording()], plan.protocol.decoder))
    assert "not shown to beat chance" in shown.text and shown.grade == "failed"
