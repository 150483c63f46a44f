"""Plugins: psybci's own BCIs and replications, and a lab's from outside the package.

A plugin is a module that lists what it provides, under names such as `PARADIGMS`: see
docs/extending.md, and for psybci's own docs/architecture.md.

Only a protocol, `--plugin`, PSYBCI_PLUGINS or an installed package can name a lab's plugin: a model
or a run folder never can.
"""

import functools
import hashlib
import importlib.util
import inspect
import os
import pkgutil
import re
import sys
import zlib
from collections.abc import Callable, Iterable, Iterator, Mapping
from importlib import metadata
from pathlib import Path
from types import ModuleType
from typing import Generic, TypeVar

from psybci.errors import PsybciError, choices, log_warnings

VARIABLE = "PSYBCI_PLUGINS"
GROUP = "psybci.plugins"


Entry = TypeVar("Entry")


class Registry(Generic[Entry]):
    """The paradigms, families, decoders or tasks that plugins provide, by name.

    A name can be defined once only. A plugin that is a package may give an entry as
    `".module:name"`, which is imported when it is first needed.

    Parameters
    ----------
    kind : str
        What an entry is, for messages.
    attribute : str
        The name under which a plugin lists its entries.
    family : str, optional
        For entries that a plugin lists by family, the one to take.
    own : mapping, optional
        That family's own entries.
    """

    def __init__(
        self, kind: str, attribute: str, family: str = "", own: Mapping[str, Entry] | None = None
    ) -> None:
        self._kind, self._attribute, self._family = kind, attribute, family
        self._own = own or {}

    def __getitem__(self, name: str) -> Entry:
        name, entries = self.spelling(name), self._collect_entries()
        if name not in entries:
            scope = f" for {self._family}" if self._family else ""
            raise PsybciError(
                f"There is no {self._kind} {name!r:.60}{scope}. {choices(name, entries)} "
                "If a plugin has it, add --plugin FILE."
            )
        entry = entries[name]
        return pkgutil.resolve_name(entry) if isinstance(entry, str) else entry

    def __contains__(self, name: str) -> bool:
        return self.spelling(name) in self._collect_entries()

    def __iter__(self) -> Iterator[str]:
        return iter(self._collect_entries())

    def spelling(self, name: str) -> str:
        """Return a name, which may be given in any case, as it is registered."""
        known = self._collect_entries()
        if name in known:
            return name
        return {each.casefold(): each for each in known}.get(name.casefold(), name)

    def all(self) -> dict[str, Entry]:
        return {name: self[name] for name in self}

    @functools.cached_property
    def built_in(self) -> dict[str, Entry | str]:
        """The entries of psybci's own plugins. Reading them runs no code of a lab's."""
        entries: dict[str, Entry | str] = dict(self._own)
        for plugin in load_built_in_plugins():
            provided = self._read_entries(plugin)
            if twice := provided.keys() & entries.keys():
                raise RuntimeError(f"{plugin.__name__} defines {sorted(twice)} again")
            entries |= provided
        return entries

    def _collect_entries(self) -> dict[str, Entry | str]:
        entries = dict(self.built_in)
        definers = dict.fromkeys(entries, "psybci")
        for plugin in load_plugins():
            file = plugin.__file__ or plugin.__name__
            for name, entry in self._read_entries(plugin).items():
                if entries.setdefault(name, entry) is not entry:
                    # A console that lives on must be able to run other protocols.
                    _set_files(each for each in list_plugin_files() if each != file)
                    raise PsybciError(
                        f"The {self._kind} {name!r:.60} is defined twice: by {definers[name]}, and "
                        f"by the plugin {file}. Give it another name there."
                    )
                definers.setdefault(name, f"the plugin {file}")
        return entries

    def _read_entries(self, plugin: ModuleType) -> dict[str, Entry | str]:
        listed = getattr(plugin, self._attribute, {})
        if self._family:
            listed = listed.get(self._family, {})
        if not isinstance(listed, Mapping):
            # Tasks may be given as a list, since each knows its name.
            return {task.kind: task for task in listed}
        return {
            name: plugin.__name__ + entry if isinstance(entry, str) else entry
            for name, entry in listed.items()
        }


@functools.cache
def load_built_in_plugins() -> list[ModuleType]:
    """Import the folders that `paradigms` and `replications` list. They import nothing more."""
    plugins = []
    for package in ("psybci.paradigms", "psybci.replications"):
        if importlib.util.find_spec(package):
            names = importlib.import_module(package).PLUGINS
            plugins += [importlib.import_module(f"{package}.{name}") for name in names]
    return plugins


def use_plugin(path: Path) -> None:
    """Load a plugin, and note it in the environment so that child processes have it too."""
    _import_file(file := str(path.resolve()))
    _set_files([*list_plugin_files(), file])


def call_with_plugins(files: Iterable[str], job: Callable[..., Entry], *arguments: object) -> Entry:
    """Do a job in a worker, which may have been started before these plugins were named."""
    _set_files(files)
    return job(*arguments)


def hash_plugins() -> dict[str, str]:
    """Return the SHA-256 of each of a lab's plugins as it was when it was loaded, by its file."""
    sources = {
        module.__file__ or module.__name__: _read_source(module) for module in load_plugins()
    }
    return {f: hashlib.sha256(s).hexdigest() for f, s in sources.items() if isinstance(s, bytes)}


def load_plugins() -> list[ModuleType]:
    """Return a lab's plugins. Copies of one file count once, as a study may keep its own copy."""
    modules: dict[object, ModuleType] = {}
    for module in (*_load_installed(), *map(_import_file, list_plugin_files())):
        modules.setdefault(_read_source(module), module)
    return list(modules.values())


@functools.cache
def _read_source(module: ModuleType) -> object:
    file = Path(module.__file__ or "")
    return file.read_bytes() if file.is_file() else module


def _set_files(files: Iterable[str]) -> None:
    os.environ[VARIABLE] = os.pathsep.join(dict.fromkeys(files))


def list_plugin_files() -> list[str]:
    return [file for file in os.environ.get(VARIABLE, "").split(os.pathsep) if file]


@functools.cache
def _load_installed() -> list[ModuleType]:
    return [point.load() for point in metadata.entry_points(group=GROUP)]


@functools.cache
def _import_file(file: str) -> ModuleType:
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
    for _, kind in inspect.getmembers(module, inspect.isclass):
        bases = [base.__module__ for base in kind.__mro__]
        if kind.__module__ == name and any(base.startswith("psybci.") for base in bases):
            _check_class(kind, file)
    return module


def _check_class(kind: type, file: str) -> None:
    """Tell of a method that is missing or misnamed, which would fail late or never be called."""
    where = f"In the plugin {file}, {kind.__name__}"
    advice = "CHANGELOG.md lists the names that have changed."
    missing = getattr(kind, "__abstractmethods__", ())
    if missing and not kind.__subclasses__():
        raise PsybciError(f"{where} lacks {' and '.join(sorted(missing))}. {advice}")
    words = re.findall(rb"\w+", Path(file).read_bytes())
    validators = repr(getattr(kind, "__pydantic_decorators__", ""))
    inherited = set()
    for base in kind.__mro__[1:]:
        inherited |= {*vars(base), *inspect.get_annotations(base)}
    for name in vars(kind):
        if name.startswith("_") or name in inherited or name in validators:
            continue
        if words.count(name.encode()) == 1:
            unused = "has no effect: psybci has no such name, and the plugin does not use it"
            log_warnings([f"{where}.{name} {unused}. {advice}"])
