import pytest
from support import QUICK, plan_for, psybci_json

from psybci import api
from psybci.api.operating.people import Move, PersonFiles
from psybci.api.operating.store import DataStore
from psybci.sessions.frame_loop import RemoteOperator
from psybci.sessions.running import perform_run
from psybci.storage.register.runs import RunRecord, list_notes
from psybci.storage.register.study import Register

NOTES = ("She takes lithium.", "He sneezed.")


class Noting(RemoteOperator):
    def __init__(self):
        self.waiting = [("note", text) for text in NOTES]

    def commands(self):
        return [self.waiting.pop()] if self.waiting else []


@pytest.mark.slow
def test_a_moved_note_is_not_exported_with_its_run_which_an_erasure_names(tmp_path, caplog):
    out = tmp_path / "study" / "rehearsal"
    run = perform_run(plan_for(out, *QUICK, "calibration.text=AB"), remote=Noting())
    for text in NOTES:
        RunRecord(run.folder).add_remark("note", text)
    wrong = list_notes(Register(out).person("s1"))[0].entry
    api.participant("s2", out=out, consent="given")
    assert b"lithium" in (events := run.folder / "events.tsv").read_bytes()
    move = Move(subject="s1", simulated=True, note=wrong.id, to="s2")
    PersonFiles(DataStore(out.parent, None)).move_note(move)
    assert b"sneezed" in events.read_bytes() and b"lithium" not in events.read_bytes()

    psybci_json("export", out, "--bids", tmp_path / "bids")
    shared = b"".join(path.read_bytes() for path in (tmp_path / "bids").rglob("*.*"))
    assert b"sneezed" in shared and b"lithium" not in shared
    api.participant("s2", out=out, consent="withdrawn")
    assert api.erase("s2", reason="Asked.", confirm="s2", out=out)["copies"] == []
    assert f"first put on {run.folder}" in caplog.text
