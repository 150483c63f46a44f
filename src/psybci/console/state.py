"""The console's state. It lives in the server, so the browser can come and go."""

import threading
from pathlib import Path

from psybci.api.operating.control import VisitControl
from psybci.api.operating.messages import Messages
from psybci.api.operating.store import DataStore
from psybci.api.operating.views import Field
from psybci.console.schema import Changes, NewNote, NewProtocol, Record, State


class ConsoleState:
    """The study's folder, the running visit and the messages, which every page shares."""

    def __init__(self, out: Path, rig: Path | None) -> None:
        self.store = DataStore(out, rig)
        self.messages = Messages()
        self.visits = VisitControl(self.store, self.messages)
        self._reporting = threading.Lock()
        self._n_changes = 0

    def describe(self) -> State:
        visit = self.visits.describe()
        revision = self._n_changes, self.store.read_stamp(), visit.visit, visit.active
        return State(**dict(visit), revision=str(revision), log=self.messages.lines)

    def note(self, given: NewNote) -> None:
        subject = self.visits.add_note(**dict(given))
        self.tell_change(f"A note is stored on participant {subject}.", given.simulated)

    def save_record(self, given: Record) -> list[Field]:
        with self.messages.about(given.simulated):
            fields = self.store.participant(**dict(given))
        if given.values:
            done = f"The record of participant {given.subject} is saved."
            self.tell_change(done, given.simulated)
        return fields

    def change_rig(self, given: Changes) -> None:
        self.visits.refuse_if_active()
        if given.text is None:
            self.store.forms.change_rig(given.values)
        else:
            self.store.forms.mend_rig(given.text)
        self._mark_changed()

    def save_protocol(self, given: NewProtocol) -> dict[str, str]:
        path = self.store.forms.save_protocol(**given.model_dump(exclude={"text"}))
        self._mark_changed()
        return {"protocol": path}

    def tell_change(self, done: str, simulated: bool) -> None:
        self.messages.say_done(done, simulated)
        self._mark_changed()

    def _mark_changed(self) -> None:
        """Have the page read the folder again."""
        self._n_changes += 1
        self.visits.drop_if_withdrawn()

    def write_report(self, run: str) -> Path:
        with self._reporting, self.messages.quiet():
            return self.store.report(run, self.visits.refuse_if_running)

    def write_study(self, design: str, simulated: bool, paper: bool) -> Path:
        with self._reporting, self.messages.quiet():
            self.visits.refuse_if_active()
            written = self.store.write_study_report(design, simulated, paper)
        self._mark_changed()
        return written
