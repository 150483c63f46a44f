from dataclasses import replace

import numpy as np
import pytest
from scipy import signal
from support import CHANNELS

from psybci.acquisition.simulator.participant import SimulatedParticipant, Simulation
from psybci.acquisition.simulator.settings import SimulatorSettings
from psybci.core.events import Marker
from psybci.errors import PsybciError

SIMULATION = Simulation("s1", "typical", (0,), SimulatorSettings(ch_names=CHANNELS))


def eeg(simulation=SIMULATION, markers=(), seconds=4, step=4.0):
    participant = SimulatedParticipant(simulation, 0.0)
    for marker in markers:
        participant.on_marker(marker)
    return np.vstack([participant.read(t)[0] for t in [*np.arange(0, seconds, step), seconds]]).T


def flash_of(symbol):
    kind = "target" if symbol == "A" else "nontarget"
    return [Marker("flash", 1.0, {"symbols": [symbol], "trial_type": kind})]


def test_the_background_has_a_slope_alpha_and_mains():
    frequencies, power = signal.welch(eeg(seconds=120)[CHANNELS.index("Oz")], 250, nperseg=250)
    assert frequencies[20] == 20
    assert power[2] > 2 * power[6] > 4 * power[20]
    assert power[9:12].max() > 1.3 * power[7] and power[50] > 3 * power[45]


def test_only_the_wanted_key_evokes_a_p300():
    wave = (eeg(markers=flash_of("A")) - eeg(markers=flash_of("B")))[CHANNELS.index("Pz")]
    assert 0.25 < wave.argmax() / 250 - 1 < 0.46 and wave.max() > 2
    assert not wave[:250].any()


def test_the_none_profile_does_not_respond():
    none = replace(SIMULATION, profile="none")
    np.testing.assert_array_equal(eeg(none, flash_of("A")), eeg(none))


def test_the_signal_does_not_depend_on_how_it_is_read():
    np.testing.assert_allclose(eeg(markers=flash_of("A"), step=0.013), eeg(markers=flash_of("A")))


def test_an_unknown_electrode_is_named():
    with pytest.raises(PsybciError, match="where Nose is"):
        eeg(replace(SIMULATION, settings=SimulatorSettings(ch_names=("Cz", "Nose"))))
