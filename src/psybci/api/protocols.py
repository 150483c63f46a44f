"""List, explain and preview protocols."""

import textwrap
from collections.abc import Sequence
from functools import partial
from itertools import groupby
from pathlib import Path

from psybci.acquisition.rig.settings import load_rig
from psybci.api.common import Dialogue, Output
from psybci.calibration.registry import find_family
from psybci.core.options import as_toml
from psybci.core.progress import Progress
from psybci.core.setting_keys import Key, list_every_key
from psybci.core.settings import PAPER_SECTIONS
from psybci.errors import PsybciError, log_warnings
from psybci.framework.protocol import PURPOSES
from psybci.storage.protocols import (
    Protocol,
    list_built_in_protocols,
    list_usual_protocols,
    load_protocol,
    read_protocol_text,
    read_protocol_type,
)

LISTED = {"name", "paradigm", "purpose", "citation", "summary"}
WIDEST = 120


def list_protocols(find: str = "") -> Output:
    """List the built-in protocols whose description has all the words of `find`."""
    rows = {}
    for name in list_built_in_protocols():
        protocol = load_protocol(name)
        row = protocol.model_dump(include=LISTED)
        about = [
            PURPOSES.get(protocol.purpose, ""),
            find_family(protocol.decoder).name,
            *row.values(),
        ]
        if _has_words(" ".join(about), find):
            rows[name] = row
    if not rows:
        raise PsybciError(f"No protocol's description has {find!r}.")
    usual = list_usual_protocols()
    groups = {
        "To start with": [name for name in usual if name in rows],
        "Replications and others, by name": [name for name in rows if name not in usual],
    }
    lines = []
    for title, names in groups.items():
        if names:
            width = max(map(len, names))
            lines += [title, *(f"  {name:{width}}  {rows[name]['summary']}" for name in names), ""]
    lines.append("`psybci protocols NAME` prints one, --keys explains it, and --preview shows it.")
    lines.append("`psybci protocols --find WORDS` searches.")
    return Output(list(rows.values()), "\n".join(lines))


def show_protocol(name: str) -> Output:
    return Output(load_protocol(name).model_dump(mode="json"), read_protocol_text(name).rstrip())


def explain_keys(
    name: str, settings: Sequence[str], rig: Path | None, find: str, width: int
) -> Output:
    """Explain a protocol's keys that have all the words of `find`, in lines of `width`."""
    kind = read_protocol_type(name)
    equipment = load_rig(rig)
    try:
        protocol = load_protocol(name, settings, rig=equipment)
    except PsybciError as error:
        if settings:
            raise
        # A file's mistake is what sends its author here.
        log_warnings([error, "Until that is mended, the values shown are the defaults."])
        protocol = None
    keys = list_every_key(kind, protocol)
    keys = [key for key in keys if _has_words(f"{key.name} {key.meaning}", find)]
    if not keys:
        raise PsybciError(f"No key of {name} has {find!r}.")
    keys.sort(key=_rank_key)
    rows = [
        {
            "key": key.name,
            "value": key.value,
            "meaning": key.meaning,
            "unit": key.unit,
            "limits": key.limits,
            "choices": list(key.choices),
        }
        for key in keys
    ]
    width = min(max(width, 40), WIDEST)
    paragraphs = [
        "\n".join(_describe_key(key, width) for key in section)
        for _, section in groupby(keys, _get_section)
    ]
    return Output(rows, "\n\n".join(paragraphs))


def _get_section(key: Key) -> str:
    return key.name.partition(".")[0] if "." in key.name else ""


def _rank_key(key: Key) -> int:
    """Order the keys: timing and lengths, the paradigm's others, the decoder's, shared, notes."""
    top = key.name.partition(".")[0]
    if top in ("timing", "calibration", "online"):
        return -1
    if top not in Protocol.model_fields:
        return 0
    if top == "decoder":
        return 1
    return 2 if _get_section(key) and top not in PAPER_SECTIONS else 3


def _describe_key(key: Key, width: int) -> str:
    """Return the key with its value, and below it the meaning and what is allowed."""
    if key.value is None:
        head = f"{key.name} ({'required' if key.required else 'not set'})"
    else:
        head = f"{key.name} = {as_toml(key.value)}"
    allowed = ", ".join(choice or '""' for choice in key.choices)
    allowed = allowed or f"{key.limits} {key.unit}".strip()
    # Non-breaking spaces keep short limits on one line.
    if len(allowed) < 30:
        allowed = allowed.replace(" ", "\xa0")
    text = f"{key.meaning} [{allowed}]" if allowed else key.meaning
    wrap = partial(textwrap.wrap, width=width, break_on_hyphens=False)
    lines = wrap(head, subsequent_indent=" " * 8)
    below = wrap(text.strip(), initial_indent=" " * 4, subsequent_indent=" " * 4)
    return "\n".join(lines + [line.replace("\xa0", " ") for line in below])


def _has_words(text: str, words: str) -> bool:
    return all(word in text.casefold() for word in words.casefold().split())


def preview_protocol(
    name: str, seconds: float, settings: Sequence[str], rig: Path | None, dialogue: Dialogue
) -> Output:
    from psybci.framework.dry_run import may_provoke
    from psybci.sessions.preview import preview

    if may_provoke(load_protocol(name, settings, rig=load_rig(rig))):
        dialogue.tell("This flashes or flickers. Look away if you are photosensitive.")
    preview(name, seconds, settings, dialogue.progress, rig)
    return Output({"previewed": name}, f"To run it: psybci session {name}")


def draw_stimuli(
    name: str, sheet: Path, settings: Sequence[str], rig: Path | None, progress: Progress
) -> Output:
    from psybci.sessions.preview import write_sheet

    found = write_sheet(name, sheet, settings, rig, progress)
    return Output(found, f"{len(found['stimuli'])} stimuli are drawn in {sheet}")
