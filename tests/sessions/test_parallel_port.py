"""Triggers through PsychoPy's driver of a parallel port.

A plain file stands for the device, and the test answers the kernel's part of the talk.
"""

import errno
import os
import struct
import sys
from types import SimpleNamespace

import pytest

from psybci.acquisition.devices.triggers import USUAL_CODES, TriggerPort
from psybci.acquisition.rig.settings import RigFile, Screen, Triggers, load_rig
from psybci.core.events import Marker
from psybci.core.settings import apply_overrides
from psybci.errors import PsybciError
from psybci.sessions.equipment.doctor import examine
from psybci.sessions.equipment.trigger_ports import open_lines
from psybci.stimuli import parallel_port

on_linux = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's driver")


@pytest.fixture
def device(tmp_path):
    (file := tmp_path / "parport0").touch()
    return Triggers(port=str(file))


@on_linux
def test_codes_go_out_as_pulses_and_the_port_is_given_up(device, tmp_path, monkeypatch):
    from parallel import parallelppdev as driver

    pins, claims = [], []

    def answer(_, request, value=b""):
        if request == driver.PPWDATA:
            pins.extend(struct.unpack("B", value))
        elif request in (driver.PPCLAIM, driver.PPRELEASE):
            claims.append(request == driver.PPCLAIM)

    monkeypatch.setattr(driver, "fcntl", SimpleNamespace(ioctl=answer))
    port = TriggerPort(open_lines(device), device, USUAL_CODES)
    port.send([Marker("run_start", 0)])
    port.send([Marker("flash", 0, {"trial_type": "target"}), Marker("trial", 0)])
    port.close()
    assert pins == [0, 100, 0, 1, 0] and claims == [True, False]
    (found,) = examine(Screen(), tmp_path, ("Triggers",), device)
    assert found.ok and "parallel port" in found.detail and pins[5:] == [0]


@on_linux
def test_each_fault_on_linux_has_its_fix(device, tmp_path, monkeypatch):
    for port, fix in {
        device.port: "not a parallel port",
        str(tmp_path / "parport1"): "modprobe ppdev",
        "0x378": "such as /dev/parport0",
        "LPT1": "such as /dev/parport0",
    }.items():
        (found,) = examine(Screen(), tmp_path, ("Triggers",), Triggers(port=port))
        assert not found.ok and fix in found.detail

    def refuse(*_):
        raise OSError(errno.EACCES, "Permission denied")

    # The tests may run as root, whom no file refuses.
    with monkeypatch.context() as patch, pytest.raises(PsybciError, match="usermod -aG lp"):
        patch.setattr(os, "open", refuse)
        open_lines(device)
    monkeypatch.setitem(sys.modules, "parallel", None)
    with pytest.raises(PsybciError, match="pip install pyparallel"):
        open_lines(device)


@pytest.mark.parametrize(
    ("platform", "port", "fix"),
    [("darwin", "0x378", "macOS has no driver"), ("win32", "LPT1", "such as 0x378")],
)
def test_a_port_that_a_system_cannot_have_is_refused(platform, port, fix, monkeypatch):
    monkeypatch.setattr(parallel_port, "sys", SimpleNamespace(platform=platform))
    with pytest.raises(PsybciError, match=fix):
        open_lines(Triggers(port=port))


def test_an_address_is_taken_as_a_number_or_as_text(tmp_path):
    (rig := tmp_path / "rig.toml").write_text("[triggers]\nport = 0x378\n")
    assert load_rig(rig).triggers.port == "0x378"
    assert apply_overrides(RigFile(), ["triggers.port=0xD010"]).triggers.port == "0xD010"
    # COM3 may be meant, and 3 is no address to write to.
    rig.write_text("[triggers]\nport = 3\n")
    with pytest.raises(PsybciError, match=r"triggers\.port"):
        load_rig(rig)
