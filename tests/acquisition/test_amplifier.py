import os
import subprocess
import sys
import time

import numpy as np
import pylsl
import pytest
import support
from imitations import APPS, Device

from psybci.acquisition.devices.amplifier import Amplifier, ReconnectingAmplifier
from psybci.acquisition.headers import Channel, Header
from psybci.acquisition.lsl import transport as lsl
from psybci.acquisition.rig.settings import AmplifierSettings
from psybci.acquisition.streams.layout import EegLayout
from psybci.errors import PsybciError

pytestmark = pytest.mark.live


def connect(stream, **settings):
    return Amplifier(lsl.find_eeg(stream.name), AmplifierSettings(**settings))


def test_units_and_other_channels():
    units = {"C3..": "µV", "Cz": "mV", "TRIG": "", "C4": "Volts", "Pz": "-6", "Oz": ""}
    header = Header("a", "EEG", tuple(Channel(n, "EEG", u) for n, u in units.items()), 250, "int16")
    layout = EegLayout.of(Header.from_xml(header.to_xml()))
    assert layout.ch_names == ("C3", "Cz", "C4", "Pz", "Oz")
    assert layout.to_volts(np.ones((1, 6), "int16"))[:, 0].tolist() == [1e-6, 1e-3, 1, 1e-6, 1e-6]
    assert EegLayout.of(header, "v", list("abcdef")).volts_per_unit == (1,) * 6
    with pytest.raises(PsybciError, match=r"6 channels, but amplifier.ch_names gives 2"):
        EegLayout.of(header, labels=["a", "b"])


def test_a_live_stream_whose_types_say_nothing_is_read_by_its_names():
    channels = tuple(Channel(name, "signal") for name in ("Cz", "Channel 2", "EOG1"))
    outlet = lsl.open_outlet(Header(f"vibe-{os.getpid()}", "signal", channels, 250, "float32"))
    inlet = lsl.Inlet(lsl.find_eeg(outlet.get_info().name()))
    assert EegLayout.of(Header.from_xml(inlet.xml)).ch_names == ("Cz", "Channel 2")


def test_beside_typed_eeg_a_channel_of_an_unknown_type_needs_the_name_of_a_site():
    kinds = {"Cz": "EEG", "Pz": "unknown", "Ch9": "Torque", "Fp1": "VEOG", "M1": "REF"}
    header = Header("a", "EEG", tuple(Channel(*each) for each in kinds.items()), 250, "float32")
    assert EegLayout.of(header).ch_names == ("Cz", "Pz")


def test_the_only_eeg_stream_is_taken_and_two_are_never_guessed_between():
    with support.Amplifier(name="it's [ours]") as one:
        assert lsl.find_eeg("").name() == lsl.find_eeg(one.name).name() == one.name
        with support.Amplifier(name=one.name):
            with pytest.raises(PsybciError, match=r"2 LSL streams of type EEG.*--source lsl:NAME"):
                lsl.find_eeg("")
            with pytest.raises(PsybciError, match="2 LSL streams named"):
                lsl.find_eeg(one.name)


def age(amplifier):
    """Of the newest sample, by this computer's clock."""
    while not len(stamps := amplifier.drain()[1]):
        time.sleep(0.005)
    return pylsl.local_clock() - stamps[-1] - amplifier.clock.measure()[1]


def test_unix_time_is_mapped_to_the_lsl_clock():
    with support.Amplifier(clock=time.time) as stream:
        assert -0.02 < age(connect(stream)) < 0.2


@pytest.mark.parametrize(("error", "words"), [(2, "ahead of"), (-2, "behind")])
def test_stamps_that_are_off_are_refused_or_timed_by_arrival(error, words):
    with support.Amplifier(clock=lambda: pylsl.local_clock() + error) as stream:
        with pytest.raises(PsybciError, match=rf"[12]\.\d\d s {words} .*clock=arrival"):
            connect(stream)
        assert -0.02 < age(connect(stream, clock="arrival")) < 0.2


@pytest.mark.parametrize("jump", [5, -3600])
def test_a_jump_of_the_stamps_in_a_run_is_taken_out(jump, caplog):
    with Device(APPS["unicorn"]) as device:
        amplifier = connect(device.app)
        device.jump_s = jump
        time.sleep(0.3)
        assert -0.1 < age(amplifier) < 0.2
    assert (
        f"jumped by {jump:+.0f}" in caplog.text or f"{jump - np.sign(jump):+.0f}.9" in caplog.text
    )


def test_a_wrong_unit_is_noticed(caplog):
    with support.Amplifier(unit="volts") as stream:
        connect(stream, unit="uv")
        assert not caplog.text
        connect(stream)
    assert "not plausible" in caplog.text


def test_a_backlog_is_drained_whole():
    with support.Amplifier(sfreq=4000) as stream:
        amplifier = connect(stream)
        time.sleep(1)
        assert len(amplifier.drain()[1]) > 2048


def test_a_silent_stream_is_reported():
    with support.Amplifier() as stream:
        amplifier = connect(stream)
        stream.stalled = True
        with pytest.raises(PsybciError, match="sends no samples"):
            for _ in range(200):
                amplifier.drain()
                time.sleep(0.1)


def test_a_lost_stream_is_not_replaced_by_its_namesake_on_another_computer():
    def fault_after(seconds):
        deadline = time.monotonic() + seconds
        while time.monotonic() < deadline and not len(source.drain()[1]):
            time.sleep(0.05)
        return source.fault

    with support.Amplifier() as first:
        source = ReconnectingAmplifier(lambda: connect(first))
    while not source.fault:
        source.drain()
    here, source.amplifier.inlet.host = source.amplifier.inlet.host, "another-room"
    with support.Amplifier(name=first.name):
        assert "was lost" in fault_after(4)
        source.amplifier.inlet.host = here
        assert not fault_after(30)


def test_settings_that_did_not_take_are_noticed(tmp_path):
    # Still confined to this machine, but recognisably not psybci's settings.
    other = tmp_path / "lsl_api.cfg"
    other.write_text(lsl.LOCAL_CONFIG.read_text().replace("IPv6 = disable", "IPv6 = allow"))
    code = (
        "import pylsl; from psybci.acquisition.lsl import transport as lsl\n"
        "outlet = pylsl.StreamOutlet(pylsl.StreamInfo('x', '', source_id='x'))\n"
        "print('<v6data_port>0<' in outlet.get_info().as_xml()); lsl.use_local_lsl()"
    )
    environment = {**os.environ, "LSLAPICFG": str(other)}
    done = subprocess.run(
        [sys.executable, "-c", code], env=environment, capture_output=True, text=True
    )
    if done.stdout.strip() == "True":
        pytest.skip("this machine has no IPv6, on which the check rests")
    assert "already started with other settings" in done.stderr
