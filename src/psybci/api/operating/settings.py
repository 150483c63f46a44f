"""The forms for a protocol's settings and for the rig. They are checked as a run checks them."""

import contextlib
import os
import re
from collections.abc import Iterable, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

from psybci.acquisition.rig.settings import (
    USUAL_FILE,
    VARIABLE,
    RigFile,
    collect_overridden,
    load_rig,
    store_rig,
)
from psybci.api.operating.views import Field, RigForm
from psybci.core.setting_keys import Key, list_keys
from psybci.core.settings import (
    MAX_MB,
    PAPER_SECTIONS,
    apply_overrides,
    as_value,
    edit_toml,
    lower_keys,
    parse_overrides,
    parse_table,
    read_table,
    validate_table,
)
from psybci.core.textfiles import WrongEncoding, read_bytes, read_text, write_text
from psybci.errors import PsybciError
from psybci.sessions.sources import Source
from psybci.storage.protocols import (
    Protocol,
    list_built_in_protocols,
    load_protocol,
    read_protocol_text,
)
from psybci.studies.planning import check_protocol

_OF_THE_FILE = ("format_version", "name", "paradigm", "plugins", "summary", "citation", "ours")
_PLAIN = re.compile(r"[^\[{\"',\s]([^,\n]*[^,\s])?")
_OF_THE_PAPER = ("second_hand", *PAPER_SECTIONS)


class SettingsForms:
    """The rig file and the protocols, read anew for every request."""

    def __init__(self, rig: Path | None) -> None:
        self.rig_file = rig or Path(os.environ.get(VARIABLE) or USUAL_FILE)

    @property
    def rig_path(self) -> Path | None:
        return self.rig_file if self.rig_file.exists() else None

    @property
    def rig(self) -> RigFile:
        return load_rig(self.rig_path) if self.rig_path else RigFile()

    def find_mistake(self) -> str:
        try:
            if self.rig_path:
                load_rig(self.rig_path)
        except PsybciError as error:
            return str(error)
        return ""

    def describe_rig(self) -> RigForm:
        if mistake := self.find_mistake():
            text = _read_any_text(self.rig_file)
            return RigForm(file=str(self.rig_file), mistake=mistake, text=text)
        keys = (
            key for key in list_keys(RigFile, self.rig) if not key.name.startswith("certificate.")
        )
        return RigForm(file=str(self.rig_file), fields=describe_keys(keys))

    def mend_rig(self, text: str) -> None:
        """Replace the text of a rig file that has a mistake, with one that has none."""
        if not self.find_mistake():
            raise PsybciError("The rig file has been mended meanwhile. Open its form again.")
        name = f"The rig file {self.rig_file}"
        rig = validate_table(
            RigFile, lower_keys(parse_table(text, name), name), name, self.rig_file.parent
        )
        if rig.source:
            Source.parse(rig.source)
        write_text(self.rig_file, text)

    def change_rig(self, overrides: Sequence[str]) -> None:
        """Store each KEY=VALUE in the rig file. A key with no value is taken out of it."""
        cleared = [each for each in overrides if not each.partition("=")[2].strip()]
        given = [each for each in overrides if each not in cleared]
        changed = apply_overrides(self.rig, given)
        if changed.source:
            Source.parse(changed.source)
        values = collect_overridden(changed, given) | dict.fromkeys(
            parse_overrides(cleared, RigFile)
        )
        store_rig(self.rig_file, values)

    def describe_protocol(
        self, protocol: str, settings: str = "", source: str = "", text: str = ""
    ) -> list[Field]:
        """Return the form with the changes in `settings`, a KEY=VALUE a line, and that `text`."""
        usual = load_protocol(protocol, rig=self.rig)
        now = self._load_checked(protocol, settings, source, text)
        fields = describe_keys(list_keys(type(now), now), list_keys(type(usual), usual))
        return [field for field in fields if field.name not in (*_OF_THE_FILE, *_OF_THE_PAPER)]

    def save_protocol(self, protocol: str, settings: str, name: str, source: str = "") -> str:
        """Write a protocol's file with these changes in it, and return its path."""
        name = name.strip().removesuffix(".toml")
        if not re.fullmatch(r"[^\W_][\w-]{0,39}", name):
            raise PsybciError("Give a name of up to 40 letters, digits, - and _.")
        # Beside the original, the files that it names are still found.
        path = Path(protocol).with_name(f"{name}.toml")
        if path.exists() or name.lower() in list_built_in_protocols():
            raise PsybciError(f"There is a protocol or a file named {name} already.")
        now = self._load_checked(protocol, settings, source)
        usual = load_protocol(protocol, rig=self.rig)
        given = parse_overrides(_split_lines(settings), type(now))
        pairs = zip(list_keys(type(now), now), list_keys(type(usual), usual), strict=True)
        values = {k.name: k.value for k, before in pairs if k.name in given or k != before}
        write_text(path, edit_toml(read_protocol_text(protocol), values | {"name": name}))
        load_protocol(str(path))
        return str(path)

    def _load_checked(self, protocol: str, settings: str, source: str, text: str = "") -> Protocol:
        loaded = load_protocol(protocol, _split_lines(settings), text or None, rig=self.rig)
        check_protocol(loaded, source or self.rig.source)
        return loaded


def list_files_with(key: str) -> list[str]:
    """Return the TOML files here that have this key, also those with a mistake in them."""
    return [path.name for path in sorted(Path().glob("*.toml")) if _has_key(path, key)]


def _has_key(path: Path, key: str) -> bool:
    with contextlib.suppress(PsybciError):
        return key in read_table(path)
    # A file that is not valid TOML is offered by its looks, so that choosing it tells the mistake.
    try:
        return bool(re.search(rf"(?im)^\s*\[?{key}\b", _read_any_text(path)))
    except PsybciError:
        return False


def _read_any_text(path: Path) -> str:
    """Return a file's text, even if it was saved in one of the encodings of Windows."""
    try:
        return read_text(path, MAX_MB)
    except WrongEncoding:
        raw = read_bytes(path, MAX_MB)
        return raw.decode("utf-16" if b"\0" in raw else "cp1252", errors="replace")


def _split_lines(settings: str) -> list[str]:
    return [line for line in settings.splitlines() if line.strip()]


def describe_keys(keys: Iterable[Key], usual: Iterable[Key] | None = None) -> list[Field]:
    keys = list(keys)
    return [
        Field(**asdict(key), text=_format_value(key.value), usual=_format_value(before.value))
        for key, before in zip(keys, usual or keys, strict=True)
    ]


def _format_value(value: Any) -> str:
    """Write a value as `--set` takes it. A list of plain words or numbers needs no brackets."""
    if value is None:
        return ""
    if isinstance(value, list) and value and all(_PLAIN.fullmatch(str(each)) for each in value):
        return ", ".join(map(str, value))
    return as_value(value) if isinstance(value, bool | dict | list) else str(value)
