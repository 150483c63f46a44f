"""The register's locks on a share whose system has none."""

import errno
import socket
import subprocess
import sys

import pytest

from psybci.errors import PsybciError
from psybci.storage.register import journal
from psybci.storage.register.study import Register

fcntl = pytest.importorskip("fcntl")

LEASE_S = 1.0
OTHER = f"""
import errno, fcntl, sys
from pathlib import Path
from psybci.storage.register import journal
def refuse(*_):
    raise OSError(errno.ENOLCK, "No locks available")
fcntl.flock, journal.LEASE_S, root = refuse, {LEASE_S}, Path(sys.argv[1])
"""
HOLDS = """
with journal.locked(root, "visit", "busy"):
    print("held", flush=True)
    input()
"""
COUNTS = """
print("ready", flush=True)
input()
for _ in range(200):
    with journal.locked(root, "register", "busy", 60):
        (root / "count").write_text(str(int((root / "count").read_text()) + 1))
"""


def take_locks_away(monkeypatch, number=errno.ENOLCK):
    def refuse(*_):
        raise OSError(number, "No locks")

    monkeypatch.setattr(fcntl, "flock", refuse)


def start(script, root):
    command = [sys.executable, "-c", OTHER + script, root]
    return subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)


@pytest.fixture(autouse=True)
def short_lease(monkeypatch):
    monkeypatch.setattr(journal, "LEASE_S", LEASE_S)


@pytest.mark.parametrize("number", [errno.ENOSYS, errno.ENOTSUP, errno.ENOLCK])
def test_visits_start_one_after_another(number, tmp_path, monkeypatch):
    take_locks_away(monkeypatch, number)
    for _ in range(2):
        with Register(tmp_path).visiting("01"), Register(tmp_path).changing():
            assert len(list((tmp_path / ".locks" / "leases").iterdir())) == 2
    assert not list((tmp_path / ".locks" / "leases").iterdir())


def test_another_fault_is_not_taken_for_missing_locks(tmp_path, monkeypatch):
    take_locks_away(monkeypatch, errno.EIO)
    with pytest.raises(PsybciError, match="Cannot write in"), Register(tmp_path).visiting("01"):
        pass


@pytest.mark.parametrize("other", ["here", "elsewhere", "elsewhere, and we have locks"])
def test_a_holder_keeps_others_out_until_it_crashes(other, tmp_path, monkeypatch):
    if "we have locks" not in other:
        take_locks_away(monkeypatch)
    rename = "" if other == "here" else "import socket; socket.gethostname = lambda: 'far'"
    with start(rename + HOLDS, tmp_path) as holder:
        assert holder.stdout.readline() == "held\n"
        [lease] = (tmp_path / ".locks" / "leases").iterdir()
        assert (socket.gethostname() if other == "here" else "far") in lease.read_text()
        with pytest.raises(PsybciError, match="busy"), journal.locked(tmp_path, "visit", "busy"):
            pass
        holder.kill()
    assert lease.exists()
    with journal.locked(tmp_path, "visit", "busy"):
        assert "far" not in lease.read_text().split()
    assert not lease.exists()


def test_no_change_is_lost_between_processes(tmp_path):
    (tmp_path / "count").write_text("0")
    counters = [start(COUNTS, tmp_path) for _ in range(3)]
    assert [each.stdout.readline() for each in counters] == ["ready\n"] * 3
    for each in counters:
        print(file=each.stdin, flush=True)
    for each in counters:
        each.communicate()
    assert (tmp_path / "count").read_text() == "600"
