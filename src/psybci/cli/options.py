"""Arguments that several commands share. The run and reading options come from their fields."""

import inspect
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import Field, replace
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from psybci.core.options import PathName, PathNames, ReadOptions, RunOptions, Settings, list_options

Command = Callable[..., None]

# The type that a flag has, where it is not its field's.
_FLAG_TYPES: dict[Any, Any] = {
    PathName: Path,
    PathName | None: Path | None,
    PathNames: list[Path],
    Settings: list[str],
    Sequence[str]: str,
    Mapping[str, str]: str,
}
_PARSING: dict[str, dict[str, Any]] = {"rig": {"envvar": "PSYBCI_RIG"}, "sfreq": {"min": 1}}


def _make_flag(field: Field[Any]) -> Any:
    flag = "--set" if field.name == "settings" else f"--{field.name.replace('_', '-')}"
    meaning = field.metadata["help"]
    if field.type in (PathNames, Settings):
        meaning += " Repeatable."
    metavar = field.metadata["metavar"] or None
    return Option(flag, metavar=metavar, help=meaning, **_PARSING.get(field.name, {}))


def add_options(
    kind: type[RunOptions | ReadOptions], *only: str, without: Collection[str] = ()
) -> Callable[[Command], Command]:
    """Give a command a flag for each of those options. Its last parameter, `**`, takes them."""
    defaults = kind()
    added = [
        inspect.Parameter(
            name,
            inspect.Parameter.KEYWORD_ONLY,
            default=getattr(defaults, name) or None,
            annotation=Annotated[_FLAG_TYPES.get(field.type, field.type), _make_flag(field)],
        )
        for name, field in list_options(kind).items()
        if (name in only or not only) and name not in without
    ]

    def decorate(command: Command) -> Command:
        # Typer learns of a command's flags only from its signature.
        *own, _ = inspect.signature(command).parameters.values()
        vars(command)["__signature__"] = inspect.Signature([*own, *added])
        return command

    return decorate


def make_run_options(given: Mapping[str, Any]) -> RunOptions:
    return replace(RunOptions.of(given), accepted_by="--accept-flicker")


_RUN = list_options(RunOptions)
Out = Annotated[Path, _make_flag(_RUN["out"])]
Rig = Annotated[Path | None, _make_flag(_RUN["rig"])]
Set = Annotated[list[str] | None, _make_flag(_RUN["settings"])]
Decoder = Annotated[str | None, _make_flag(_RUN["decoder"])]

Protocol = Annotated[str, Argument(help="A built-in protocol's name, or a TOML file.")]
Design = Annotated[str, Argument(help="A design's TOML file, or an example's name.")]
Json = Annotated[bool, Option("--json", help="Print one JSON value, and all else to stderr.")]
WithText = Annotated[bool, Option("--with-text", help="Include what was written or chosen freely.")]
Family = Annotated[
    str | None,
    Option("--family", metavar="FAMILY", help="The kind of response, such as erp or ssvep."),
]
Window = Annotated[
    tuple[float, float] | None, Option(metavar="T0 T1", help="Seconds after each onset.")
]
Channels = Annotated[str, Option(metavar="A,B", help="Use only these channels.")]
