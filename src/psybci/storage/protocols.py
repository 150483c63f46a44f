"""A whole protocol: a paradigm's part, with its family's decoder, the rig and the simulator."""

import functools
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ConfigDict, create_model

from psybci.acquisition.rig.settings import AmplifierSettings, Screen, Triggers
from psybci.acquisition.simulator.settings import SimulatorSettings
from psybci.calibration.registry import DEFAULT_FAMILY, get_settings_type
from psybci.calibration.settings import DecoderSettings
from psybci.core.plugins import Registry, load_built_in_plugins, use_plugin
from psybci.core.settings import (
    MAX_MB,
    RIG_SECTIONS,
    Kind,
    Section,
    lower_keys,
    parse_overrides,
    parse_table,
    put_value,
    setting,
    validate_table,
)
from psybci.core.textfiles import read_text
from psybci.errors import PsybciError, choices
from psybci.framework.paradigm import PARADIGMS, Paradigm
from psybci.framework.protocol import (
    Deviations,
    ParadigmProtocol,
    PublishedComparison,
    Values,
    list_own_keys,
    translate_protocol,
)

BUILT_IN = {
    path.stem: path
    for plugin in load_built_in_plugins()
    for path in Path(plugin.__path__[0], "protocols").glob("*.toml")
}
# Each changes a file's table before it is checked, and is given the values of `--set`.
_ADAPTATIONS: Registry[Callable[[dict[str, Any], dict[str, Any]], None]] = Registry(
    "adaptation", "PROTOCOL_ADAPTATIONS"
)


def list_usual_protocols() -> list[str]:
    """Return the protocols that most labs want, in the order in which to list them."""
    plugins = load_built_in_plugins()
    return [name for plugin in plugins for name in getattr(plugin, "USUAL_PROTOCOLS", ())]


def list_built_in_protocols() -> list[str]:
    return sorted(BUILT_IN)


def read_protocol_text(name: str) -> str:
    """Return the TOML of a built-in protocol or of a file."""
    if name.lower() in list_built_in_protocols():
        return read_text(BUILT_IN[name.lower()], MAX_MB)
    if name.lower().endswith(".toml") or Path(name).is_file():
        return read_text(Path(name), MAX_MB)
    raise PsybciError(
        f"{name!r} is neither a built-in protocol nor a file. "
        f"{choices(name, list_built_in_protocols())}"
    )


class LslSettings(Section):
    """The `lsl` section: whether to wait for a recorder, and what leaves of free writing."""

    wait_for_recorder: bool = setting(
        False, "Wait before a visit's first run until a program, such as LabRecorder, records it."
    )
    with_text: bool = setting(
        False,
        "Send the whole markers of free writing, which any computer on the network can read, and "
        "its triggers, commands and control signal.",
    )
    with_commands: bool = setting(
        False, "Send only the commands and the control signal of a free choice, to work a device."
    )


class Protocol(ParadigmProtocol):
    """A whole protocol. A paradigm subclasses it, and its pydantic fields become the TOML keys.

    Attributes
    ----------
    name : str
        What runs and reports call it.
    paradigm : str
        The paradigm that shows it.
    decoder : DecoderSettings
        Its family's section.
    stimulus_keys : tuple of str, default ("timing",)
        The keys or sections that a model must match.
    can_skip_calibration : bool, default False
        Whether `--no-calibration` is allowed.
    """

    screen: Screen = Screen()
    decoder: DecoderSettings = get_settings_type(DEFAULT_FAMILY)()
    amplifier: AmplifierSettings = AmplifierSettings()
    triggers: Triggers = Triggers()
    lsl: LslSettings = LslSettings()
    simulator: SimulatorSettings = SimulatorSettings()


@functools.cache
def make_protocol_type(paradigm: type[Paradigm]) -> type[Protocol]:
    own, decoder = paradigm.protocol_type, get_settings_type(paradigm.family or DEFAULT_FAMILY)
    bases: Any = (Protocol,) if own is ParadigmProtocol else (own, Protocol)
    default = decoder(**paradigm.decoder_defaults)
    whole: type[Protocol] = create_model(own.__name__, __base__=bases, decoder=(decoder, default))
    return whole


def load_protocol(
    name: str,
    overrides: Sequence[str] = (),
    text: str | None = None,
    phase: str = "online",
    rig: Section | None = None,
) -> Protocol:
    """Load a built-in protocol or a file, with `KEY=VALUE` overrides and a `text` for `phase`."""
    table, kind = _read(name)
    sections = rig.model_dump(exclude_unset=True, include=set(RIG_SECTIONS)) if rig else {}
    for section, values in sections.items():
        for key, value in values.items():
            put_value(table, f"{section}.{key}", value)
    mains = sections.get("amplifier", {}).get("mains_hz")
    if mains and "decoder.mains_hz" in kind.dotted_keys():
        put_value(table, "decoder.mains_hz", [mains])
    if isinstance(table.get("language"), str):
        put_value(table, "words.language", table.pop("language"))
    given = parse_overrides(overrides, kind)
    for adapt in _ADAPTATIONS.all().values():
        adapt(table, given)
    for key, value in given.items():
        put_value(table, key, value)
    if text is not None:
        put_value(table, kind.text_key(table, phase), text)
    return translate_protocol(validate_table(kind, table, f"Protocol {name}", Path(name).parent))


def read_protocol_type(name: str) -> type[Protocol]:
    return _read(name)[1]


def _read(name: str) -> tuple[dict[str, Any], type[Protocol]]:
    table = lower_keys(parse_table(read_protocol_text(name), name), name)
    table.setdefault("name", Path(name).stem[:60])
    table.setdefault("ours", list_own_keys(table))
    if "paradigm" not in table:
        hint = (
            "It is a design: use `psybci visit`."
            if "conditions" in table
            else "`psybci protocols NAME` prints a model."
        )
        raise PsybciError(f"{name} has no `paradigm` key. {hint}")
    table["paradigm"] = str(table["paradigm"]).lower()
    plugins = table.get("plugins", [])
    for file in plugins if isinstance(plugins, list) else [plugins]:
        use_plugin(Path(name).parent / str(file))
    return table, make_protocol_type(PARADIGMS[table["paradigm"]])


class StoredDecoder(BaseModel):
    """The `decoder` section of a stored run, whatever its family."""

    model_config = ConfigDict(extra="allow", frozen=True)

    name: str
    window: tuple[float, float]


class StoredProtocol(BaseModel):
    """The keys that the protocol of every stored run has.

    The rest is kept unchecked, so that a run opens without its plugin, and whatever protocols look
    like later.
    """

    model_config = ConfigDict(extra="allow", frozen=True)

    name: str
    paradigm: str
    summary: str = ""
    purpose: str = ""
    citation: str = ""
    ours: tuple[str, ...] = ()
    second_hand: tuple[str, ...] = ()
    published: dict[str, float | str] = {}
    compare: dict[str, PublishedComparison] = {}
    paper: Values = {}
    deviations: Deviations = {}
    decoder: StoredDecoder
    amplifier: AmplifierSettings
    simulator: SimulatorSettings

    def section(self, name: str, kind: type[Kind]) -> Kind:
        """Return the keys of one section that `kind` knows."""
        table = getattr(self, name)
        return kind(**{key: table[key] for key in kind.model_fields if key in table})

    def whole(self, check_files: bool = True, **sections: Any) -> Protocol:
        """Check it as a protocol file is checked, with `sections` in place of its own."""
        kind, table = make_protocol_type(PARADIGMS[self.paradigm]), self.model_dump(mode="json")
        folder = Path() if check_files else None
        return validate_table(kind, table | sections, "The run's protocol", folder)
