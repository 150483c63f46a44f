"""psybci's child processes without their imports, which take two seconds in each.

They are forked from a server that has imported psybci and done nothing else. Their arguments are
pickled as ever. A test of how a process starts or ends, or one that looks for it among its own
children, must not use this. Each kind of child keeps a test in which it is spawned.
"""

import contextlib
import multiprocessing
import os
import sys
from types import SimpleNamespace
from unittest import mock

PRELOADED = [
    "psybci.api",
    "psybci.sessions.live",
    "psybci.sessions.session",
    "psybci.sessions.equipment.source_process",
    "mne.io",
]


def set_environment(variables):
    os.environ.clear()
    os.environ.update(variables)


class Environment:
    """Unpickling it gives a child the environment of now, and not that of the server's start."""

    def __reduce__(self):
        return set_environment, (dict(os.environ),)


@contextlib.contextmanager
def children_forked():
    """Fork the children that this process starts. Only on Linux is that safe."""
    if sys.platform != "linux":
        yield
        return
    server = multiprocessing.get_context("forkserver")
    server.set_forkserver_preload(PRELOADED)

    def make_process(**options):
        process = server.Process(**options)
        # It comes first, since the arguments may need the plugins that it names.
        process.__dict__ = {"environment": Environment(), **vars(process)}
        return process

    context = SimpleNamespace(Pipe=server.Pipe, Process=make_process)
    stand_in = SimpleNamespace(get_context=lambda method: context)
    with mock.patch("psybci.sessions.equipment.children.multiprocessing", stand_in):
        yield
