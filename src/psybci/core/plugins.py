"""A lab's own paradigms, decoders, families and tasks, from outside the package.

A plugin is a module with any of `PARADIGMS`, `DECODERS`, `FAMILIES`, `TASKS` and `RESPONSES`:
see
docs/extending.md. Only a protocol, `--plugin`, PSYBCI_PLUGINS or an installed package can name one:
a model or a run folder never can.
"""

import functools
import hashlib
import importlib.util
import os
import pkgutil
import sys
import zlib
from collections.abc import Callable, Iterable, Mapping
from importlib import metadata
from pathlib import Path
from types import ModuleType
from typing import Generic, TypeVar

from psybci.errors import PsybciError, choices

VARIABLE = "PSYBCI_PLUGINS"
GROUP = "psybci.core.plugins"


Entry = TypeVar("Entry")


class Registry(Generic[Entry]):
    """The paradigms, families, decoders or tasks that can be named: built in, or from plugins.

    A built-in entry that is slow to import may be given as "module:name". `provided` lists the
    entries of a plugin's module. A name can be defined once only.
    """

    def __init__(
        self,
        kind: str,
        built_in: Mapping[str, Entry | str],
        provided: Callable[[ModuleType], Iterable[tuple[str, Entry]]],
        scope: str = "",
    ) -> None:
        self.kind, self._scope = kind, scope
        self.built_in = built_in
        self._provided = provided

    def __getitem__(self, name: str) -> Entry:
        if (name := self.spelling(name)) not in (entries := self._entries()):
            raise PsybciError(
                f"There is no {self.kind} {name!r:.60}{self._scope}. {choices(name, entries)} "
                "If a plugin has it, add --plugin FILE."
            )
        entry = entries[name]
        return pkgutil.resolve_name(entry) if isinstance(entry, str) else entry

    def __contains__(self, name: str) -> bool:
        return self.spelling(name) in self._entries()

    def spelling(self, name: str) -> str:
        """The name as it is registered, given in any case."""
        known = self._entries()
        return (
            name if name in known else {n.casefold(): n for n in known}.get(name.casefold(), name)
        )

    def all(self) -> dict[str, Entry]:
        return {name: self[name] for name in self._entries()}

    def _entries(self) -> dict[str, Entry | str]:
        entries = dict(self.built_in)
        definers = dict.fromkeys(entries, "psybci")
        for module in plugin_modules():
            file = module.__file__ or module.__name__
            for name, entry in self._provided(module):
                if entries.setdefault(name, entry) is not entry:
                    # A console that lives on must be able to run other protocols.
                    _set_files(each for each in plugin_files() if each != file)
                    raise PsybciError(
                        f"The {self.kind} {name!r:.60} is defined twice: by {definers[name]}, and "
                        f"by the plugin {file}. Give it another name there."
                    )
                definers.setdefault(name, f"the plugin {file}")
        return entries


def use_plugin(path: Path) -> None:
    """Load a plugin, and note it in the environment so that child processes have it too."""
    _imported(file := str(path.resolve()))
    _set_files([*plugin_files(), file])


def with_plugins(files: Iterable[str], job: Callable[..., Entry], *arguments: object) -> Entry:
    """Do a job in a worker, which may have been started before these plugins were named."""
    _set_files(files)
    return job(*arguments)


def plugin_hashes() -> dict[str, str]:
    """The SHA-256 of each plugin in use, as it was when it was loaded, by its file."""
    sources = {module.__file__ or module.__name__: _source(module) for module in plugin_modules()}
    return {f: hashlib.sha256(s).hexdigest() for f, s in sources.items() if isinstance(s, bytes)}


def plugin_modules() -> list[ModuleType]:
    """The plugins in use. Copies of one file count once, as a study may keep its own copy."""
    modules: dict[object, ModuleType] = {}
    for module in (*_installed(), *map(_imported, plugin_files())):
        modules.setdefault(_source(module), module)
    return list(modules.values())


@functools.cache
def _source(module: ModuleType) -> object:
    file = Path(module.__file__ or "")
    return file.read_bytes() if file.is_file() else module


def _set_files(files: Iterable[str]) -> None:
    os.environ[VARIABLE] = os.pathsep.join(dict.fromkeys(files))


def plugin_files() -> list[str]:
    return [file for file in os.environ.get(VARIABLE, "").split(os.pathsep) if file]


@functools.cache
def _installed() -> list[ModuleType]:
    return [point.load() for point in metadata.entry_points(group=GROUP)]


@functools.cache
def _imported(file: str) -> ModuleType:
    name = f"psybci_plugin_{zlib.crc32(file.encode())}"
    if (
        not Path(file).is_file()
        or not (spec := importlib.util.spec_from_file_location(name, file))
        or not spec.loader
    ):
        raise PsybciError(f"There is no Python file {file} to use as a plugin.")
    module = sys.modules[name] = importlib.util.module_from_spec(spec)
    try:
        spec.loader.exec_module(module)
    except Exception as error:  # it is the lab's code, and can fail in any way
        raise PsybciError(f"The plugin {file} does not load: {error!r}.") from error
    return module
