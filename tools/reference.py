"""The parts of the manual that are made from the code: settings, commands, functions, protocols."""

import inspect
import json
import re
import textwrap
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from itertools import groupby
from pathlib import Path
from typing import Any

import typer
from numpydoc.docscrape import NumpyDocString
from pydantic import BaseModel

from psybci import api, authoring
from psybci.acquisition.rig.profiles import Profile, load_built_in_profiles
from psybci.acquisition.rig.settings import RigFile
from psybci.acquisition.simulator.settings import SimulatorSettings
from psybci.calibration.registry import list_families
from psybci.cli import app
from psybci.core.options import PathName, PathNames, ReadOptions, RunOptions, Settings, list_options
from psybci.core.setting_keys import Key, list_every_key
from psybci.decoding import erp, imagery, ssvep
from psybci.errors import PsybciError
from psybci.framework.paradigm import PARADIGMS
from psybci.framework.protocol import PURPOSES, ParadigmProtocol
from psybci.storage.protocols import list_built_in_protocols, load_protocol
from psybci.studies.design import Design, list_example_designs, load_design

DOCS = Path(__file__).parents[1] / "docs"
LONGEST_DEFAULT = 44
OPTION_TYPES = {
    bool: "bool",
    float: "float",
    int | None: "int",
    str: "str",
    str | None: "str",
    PathName: "path",
    PathName | None: "path",
    PathNames: "path or sequence of paths",
    Sequence[str]: "sequence of str",
    Mapping[str, str]: "mapping or str",
    Settings: "mapping or sequence of str",
}


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = (header, ["---"] * len(header), *rows)
    return "".join(
        "| " + " | ".join(str(cell).replace("|", "\\|") for cell in row) + " |\n" for row in lines
    )


def key_table(keys: Iterable[Key]) -> str:
    def row(key: Key) -> list[str]:
        default = "required" if key.required else f"`{json.dumps(key.value, ensure_ascii=False)}`"
        if len(default) > LONGEST_DEFAULT and key.kind == "text":
            default = f'{default[: LONGEST_DEFAULT - 5]}…"`'
        values = key.limits or ", ".join(f"`{choice}`" for choice in key.choices if choice)
        return [
            f"`{key.name}`",
            "none" if default == "`null`" else default,
            key.unit,
            values,
            key.meaning,
        ]

    return table(["Key", "Default", "Unit", "Values", "Meaning"], map(row, keys))


def list_new_keys(kind: type[BaseModel], prefix: str = "") -> list[Key]:
    """List the keys that a class's parent lacks, or has with another default."""
    inherited = (
        list(list_every_key(kind.__mro__[1], prefix=prefix)) if kind is not ParadigmProtocol else []
    )
    return [key for key in list_every_key(kind, prefix=prefix) if key not in inherited]


def protocol_keys() -> str:
    kinds = {name: paradigm.protocol_type for name, paradigm in PARADIGMS.all().items()}
    groups: dict[tuple[str, ...], dict[str, Key]] = defaultdict(dict)
    for kind in kinds.values():
        for parent in (each for each in kind.__mro__[::-1] if issubclass(each, ParadigmProtocol)):
            users = tuple(name for name, other in kinds.items() if issubclass(other, parent))
            groups[users] |= {key.name: key for key in list_new_keys(parent)}
    parts = []
    for users, keys in groups.items():
        title = (
            "every protocol"
            if len(users) == len(kinds)
            else ", ".join(f"`{name}`" for name in users)
        )
        parts += [f"### Keys of {title}\n\n{key_table(keys.values())}"] if keys else []
    return "\n".join(parts)


def decoder_keys() -> str:
    parts = []
    for name, family in list_families().items():
        users = [
            f"`{key}`"
            for key, paradigm in PARADIGMS.all().items()
            if (paradigm.family or "erp") == name
        ]
        keys = key_table(list_every_key(family.settings_type, prefix="decoder."))
        parts.append(f"### The family `{name}`\n\nIt decodes {', '.join(users)}.\n\n{keys}")
    return "\n".join(parts)


def describe_option(option: Any) -> tuple[str, str, str]:
    value = "" if option.is_flag else f" {option.metavar or option.name.upper()}"
    default = f"`{option.default}`" if option.default else ""
    return f"`{', '.join(option.opts)}{value}`", default, option.help or ""


def describe_commands() -> str:
    commands = typer.main.get_command(app).commands
    header = ["Option", "Default", "Meaning"]
    options = {
        name: [describe_option(each) for each in command.params if each.param_type_name == "option"]
        for name, command in commands.items()
    }
    counts = Counter(row for rows in options.values() for row in rows)
    shared = [row for row, count in counts.items() if count > 2]
    parts = [f"## Shared options\n\n{table(header, shared)}"]
    for name, command in commands.items():
        usage = f"psybci {name}"
        rows = []
        for argument in (each for each in command.params if each.param_type_name == "argument"):
            word = (argument.metavar or argument.name.upper()).removesuffix("...")
            if argument.nargs < 0:
                word += "..."
            usage += f" {word}" if argument.required else f" [{word}]"
            rows.append((f"`{word}`", "", argument.help or ""))
        rows += [row for row in options[name] if row not in shared]
        flags = [row[0].split()[0].rstrip(",`") + "`" for row in options[name] if row in shared]
        parts.append(f"## psybci {name}\n\n`{usage}`\n\n{inspect.cleandoc(command.help)}\n")
        if rows:
            parts.append(table(header, rows))
        if flags:
            parts.append(f"Shared options: {', '.join(flags)}.\n")
    return "\n".join(parts)


def public_names() -> dict[str, Any]:
    """Return every stable function and class by its whole name, without aliases."""
    found = {
        f"{module.__name__}.{name}": member
        for module in (api, authoring, erp, ssvep, imagery)
        for name in module.__all__
        if getattr(member := getattr(module, name), "__name__", "") == name
    }
    return found | {"psybci.errors.PsybciError": PsybciError}


def signature(name: str, function: Callable[..., object]) -> str:
    parameters = [
        each.replace(annotation=each.empty)
        for each in inspect.signature(function).parameters.values()
        if each.name != "self"
    ]
    text = re.sub(r"<(?:function|class) '?(\w+).*?>", r"\1", str(inspect.Signature(parameters)))
    return name + re.sub(r"\w+Path\(('.*?')\)", r"\1", text)


def describe_member(member: Any) -> str:
    """Turn the numpydoc of a function or a class into Markdown."""
    doc, name = NumpyDocString(inspect.getdoc(member)), member.__name__
    parts = [f"### {name}\n"]
    if doc["Parameters"]:
        call = "\n    ".join(textwrap.wrap(signature(name, member), 90))
        parts.append(f"```text\n{call}\n```\n")
    parts += ["\n".join(text) + "\n" for text in (doc["Summary"], doc["Extended Summary"]) if text]
    for section in ("Parameters", "Attributes", "Returns"):
        rows = [
            [p.name and f"`{p.name}`", p.type, link_options(" ".join(p.desc))] for p in doc[section]
        ]
        parts += [table([section, "Type", "Meaning"], rows)] if rows else []
    if inspect.isclass(member) and name in authoring.__all__:
        rows = list(describe_methods(member))
        parts += [table(["Methods", "Meaning"], rows)] if rows else []
    parts += ["```pycon\n" + "\n".join(doc["Examples"]) + "\n```\n"] if doc["Examples"] else []
    return "\n".join(parts)


def link_options(text: str) -> str:
    return re.sub(r"^The (run|reading) options", r"The [\1 options](#\1-options)", text)


def describe_methods(kind: Any) -> Iterator[list[str]]:
    """Yield a row for each of a class's documented methods."""
    for name, method in inspect.getmembers(kind, inspect.isroutine):
        ours = (getattr(method, "__module__", "") or "").startswith("psybci")
        if ours and name == method.__name__ and name[0] != "_" and method.__doc__:
            yield [f"`{signature(name, method)}`", " ".join(method.__doc__.split())]


def tabulate_options(kind: type[RunOptions | ReadOptions]) -> str:
    rows = []
    for name, field in list_options(kind).items():
        default = getattr(kind(), name)
        shown = f"`{default}`" if default else ""
        rows.append([f"`{name}`", OPTION_TYPES[field.type], shown, field.metadata["help"]])
    return table(["Keyword", "Type", "Default", "Meaning"], rows)


def python_names() -> str:
    parts = []
    for module, names in groupby(public_names().items(), lambda pair: pair[0].rpartition(".")[0]):
        parts += [f"## {module}\n", *(describe_member(member) for _, member in names)]
    return "\n".join(parts)


def gallery() -> str:
    def row(protocol: Any) -> list[str]:
        first, each = (protocol.expected_seconds(phase) / 60 for phase in ("calibration", "online"))
        name, online = protocol.name, each * protocol.n_online_runs()
        return [
            f"![The screen of {name}](pictures/protocols/{name}.png)",
            f"**`{name}`**<br>{protocol.summary}.<br>*{protocol.citation.rstrip('.')}*",
            f"{max(first, 1):.0f} + {max(online, 1):.0f}",
        ]

    protocols = [load_protocol(name) for name in list_built_in_protocols()]
    parts = []
    for purpose, title in PURPOSES.items():
        rows = [row(protocol) for protocol in protocols if protocol.purpose == purpose]
        parts.append(f"## {title}\n\n{table(['Screen', 'Protocol', 'Minutes'], rows)}")
    return "\n".join(parts)


def amplifiers() -> str:
    def row(name: str, profile: Profile) -> list[str]:
        boards = [f"`brainflow:{board}`" for match in profile.match for board in match.boards[:1]]
        sources = ["`lsl`"] * any(not match.boards for match in profile.match) + boards
        return [f"{profile.title} (`{name}`)", ", ".join(sources), profile.wiring]

    return table(
        ["Amplifier (profile)", "Source", "Reference and ground"],
        (row(*each) for each in load_built_in_profiles().items()),
    )


PARTS: dict[str, Callable[[], str]] = {
    "protocol keys": protocol_keys,
    "decoder keys": decoder_keys,
    "rig keys": lambda: key_table(list_every_key(RigFile)),
    "simulator keys": lambda: key_table(list_every_key(SimulatorSettings, prefix="simulator.")),
    "design keys": lambda: key_table(list_every_key(Design)),
    "profile keys": lambda: key_table(list_every_key(Profile)),
    "commands": describe_commands,
    "run options": lambda: tabulate_options(RunOptions),
    "reading options": lambda: tabulate_options(ReadOptions),
    "python names": python_names,
    "gallery": gallery,
    "amplifiers": amplifiers,
    "designs": lambda: table(
        ["Design", "What it asks"],
        ([f"`{name}`", load_design(name).summary] for name in list_example_designs()),
    ),
}


def filled(page: str) -> str:
    """Make anew what stands between each `<!-- made: NAME -->` and `<!-- end -->`."""
    return re.sub(
        r"(?s)<!-- made: (.+?) -->\n.*?<!-- end -->",
        lambda found: f"<!-- made: {found[1]} -->\n\n{PARTS[found[1]]()}\n<!-- end -->",
        page,
    )


def main() -> None:
    for path in DOCS.glob("*.md"):
        path.write_text(filled(path.read_text(encoding="utf-8")), encoding="utf-8")


if __name__ == "__main__":
    main()
