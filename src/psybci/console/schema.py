"""What the page asks for and is told, besides the classes of `api.operating`."""

from typing import Any

from pydantic import BaseModel

from psybci.api.operating.views import Message, VisitState


class State(VisitState):
    """What the page follows. `revision` differs whenever the files may have changed."""

    revision: str = ""
    log: list[Message] = []


class NewNote(BaseModel):
    """A request to store a note, with the person, the study and the visit that it was begun in."""

    subject: str
    simulated: bool
    text: str
    visit: str = ""


class Changes(BaseModel):
    """A request to change the rig: each of `values` is KEY=VALUE, or `text` is its whole file."""

    values: list[str] = []
    text: str | None = None


class Look(BaseModel):
    source: str


class Record(BaseModel):
    subject: str
    simulated: bool
    values: dict[str, Any]
    reason: str = ""


class Exclusion(BaseModel):
    run: str
    simulated: bool
    reason: str
    restore: bool = False


class Settings(BaseModel):
    """A protocol with a KEY=VALUE on each line of `settings`, for the visit's source and text."""

    protocol: str
    settings: str = ""
    source: str = ""
    text: str = ""


class NewProtocol(Settings):
    name: str
