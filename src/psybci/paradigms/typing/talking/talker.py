"""What `psybci talk` remembers of a person: their rig, protocol and settings."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Literal, Self

from psybci.acquisition.rig.settings import find_rig, load_rig
from psybci.core.options import RunOptions, as_overrides
from psybci.core.settings import (
    Section,
    edit_toml,
    has_key,
    lower_keys,
    parse_overrides,
    read_table,
    validate_table,
)
from psybci.core.textfiles import read_text, write_text
from psybci.errors import PsybciError, choices
from psybci.framework.protocol import ParadigmProtocol
from psybci.paradigms.typing.protocol import KeyboardProtocol
from psybci.sessions.options import choose_source
from psybci.sessions.plan import find_text_folder
from psybci.storage.protocols import list_built_in_protocols, read_protocol_type
from psybci.storage.register.person import check_subject
from psybci.storage.register.study import Register, find_practice

log = logging.getLogger(__name__)

FILE = "talk.toml"
# Only the carer ends the talking, and the user needs no key to begin.
_EVERY_DAY = (
    "online.mode=free",
    "online.max_selections=10000",
    "online.max_timeouts=10000",
    "amplifier.patience_s=86400",
    "pacing.wait_for_key=false",
)


class Talker(Section):
    """A person's `talk.toml`. Each of the `settings` is a KEY=VALUE."""

    format_version: Literal[1] = 1
    protocol: str
    rig: str = ""
    source: str = ""
    settings: tuple[str, ...] = ()
    flicker_confirmed: str = ""

    def updated(self, protocol: str, given: RunOptions) -> Self:
        """Return it with what was given today in place of what was remembered."""
        if (
            protocol
            and protocol.lower() not in list_built_in_protocols()
            and Path(protocol).is_file()
        ):
            protocol = str(Path(protocol).resolve())
        protocol = protocol or self.protocol
        named = given.rig or self.rig
        rig = find_rig(Path(named) if named else None)
        has_own_source = given.rig and load_rig(rig).source
        changes = {
            "protocol": protocol,
            "rig": str(rig.resolve()) if rig else "",
            "source": given.source or ("" if has_own_source else self.source),
            "settings": _merge(self.settings, as_overrides(given.settings), protocol),
        }
        return self.model_copy(update=changes)

    def options(self, given: RunOptions) -> RunOptions:
        """Return the options of today's runs."""
        if self.flicker_confirmed:
            how = f"{self.flicker_confirmed}, and remembered"
            given = replace(given, accept_flicker=True, accepted_by=how)
        settings = (*_EVERY_DAY, *self.settings)
        return replace(given, rig=self.rig or None, source=self.source or None, settings=settings)


def recall_talker(protocol: str, given: RunOptions) -> Talker:
    """Return a person's settings, with today's changes."""
    check_subject(given.subject)
    real = Register(Path(given.out))
    stored = _read_stored(real, given)
    is_new = not (stored or real.person(given.subject).is_known)
    # A slip in the id, or another current folder, must not start a new person with no words.
    if is_new and not (protocol or given.rig or given.source or given.settings):
        known = [person.id for person in real.people]
        raise PsybciError(
            f"Nobody with the id {given.subject} talks in {real.root.resolve()}. "
            f"{choices(given.subject, known) if known else 'Start in the folder of the first day.'}"
            "\nTo set up someone new, give their --rig."
        )
    talker = (stored or Talker(protocol="p300-talk")).updated(protocol, given)
    # Other commands fall back on the simulator, which a carer would take for the person.
    if not (talker.source or load_rig(Path(talker.rig) if talker.rig else None).source):
        raise PsybciError(
            f"No amplifier is set up for {given.subject}. Give a --rig file that names its source, "
            "or to practise, --source sim."
        )
    return talker


def require_keyboard(protocol: ParadigmProtocol) -> KeyboardProtocol:
    """Return a protocol as the keyboard that it is, or refuse it if it is none for talking."""
    if not (isinstance(protocol, KeyboardProtocol) and protocol.wake_key()):
        raise PsybciError(
            f"{protocol.name} cannot sleep and wake, so its user could not rest. "
            "Choose p300-talk, cvep-talk or talk-board, or a copy of one."
        )
    return protocol


def remember_talker(talker: Talker, out: Path, subject: str, simulated: bool) -> None:
    """Store a person's settings in the folder that takes today's runs."""
    folder = find_text_folder(out, subject, simulated)
    folder.mkdir(parents=True, exist_ok=True)
    path = folder / FILE
    before = read_text(path, 1) if path.exists() else ""
    write_text(path, edit_toml(before, talker.model_dump(mode="json")))


def _read_stored(real: Register, given: RunOptions) -> Talker | None:
    """Return the stored settings. Practice has its own, which begin as the person's."""

    def read(register: Register, simulated: bool) -> Talker | None:
        path = find_text_folder(register.root, given.subject, simulated) / FILE
        if not path.exists():
            return None
        return validate_table(Talker, lower_keys(read_table(path), str(path)), str(path))

    own = read(real, simulated=False)
    names_source = given.source or (given.rig and load_rig(Path(given.rig)).source)
    if (own and not names_source) or not choose_source(given).gives_simulated_eeg():
        return own
    if own:
        # Simulated text must not be typed into the person's programs.
        own = own.model_copy(update={"settings": (*own.settings, "talk.send_to=nowhere")})
    return read(find_practice(real, of_design=False), simulated=True) or own


def _merge(remembered: Sequence[str], given: Sequence[str], protocol: str) -> tuple[str, ...]:
    """Return the last setting of each key, without remembered ones that the protocol lacks."""
    kind = read_protocol_type(protocol)
    settings = []
    for setting in remembered:
        if has_key(kind, setting):
            settings.append(setting)
        else:
            log.warning("%s has no setting %s, so that is forgotten.", protocol, setting)
    by_key = {tuple(parse_overrides([each], kind)): each for each in [*settings, *given]}
    return tuple(by_key.values())
