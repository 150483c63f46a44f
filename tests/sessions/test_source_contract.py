"""What shared code may rely on, for every kind of source."""

import contextlib
import pickle
import time
from dataclasses import dataclass

import numpy as np
import pytest
from support import Amplifier

from psybci.acquisition.lsl import transport as lsl
from psybci.acquisition.rig.settings import AmplifierSettings
from psybci.acquisition.streams.layout import EegLayout
from psybci.errors import PsybciError
from psybci.sessions.equipment.monitoring import make_resting_feed
from psybci.sessions.sources import SOURCES, Source

pytestmark = pytest.mark.live
SETTINGS = AmplifierSettings()


@dataclass
class Case:
    text: str
    simulated: bool
    is_amplifier: bool = False


@pytest.fixture(params=SOURCES)
def case(request):
    """A new kind of source fails here until it is given a case."""
    if request.param == "lsl":
        with Amplifier() as amplifier:
            yield Case(f"lsl:{amplifier.name}", simulated=False, is_amplifier=True)
    elif request.param in ("like", "file"):
        folder = request.getfixturevalue("calibration_run").folder
        yield Case(f"{request.param}:{folder}", simulated=True)
    else:
        texts = {"sim": "sim:strong", "brainflow": "brainflow:synthetic"}
        yield Case(texts[request.param], simulated=True)


def test_it_is_the_same_when_stored_or_sent_to_another_process(case):
    source = Source.parse(case.text)
    assert str(source) == case.text
    assert Source.parse(str(source)) == source == pickle.loads(pickle.dumps(source))
    assert source != Source.parse("sim:weak")


def test_it_tells_whose_eeg_it_gives(case):
    source = Source.parse(case.text)
    assert source.gives_simulated_eeg() == case.simulated
    assert source.is_amplifier == case.is_amplifier


def test_it_gives_the_samples_that_it_announces(case):
    source = Source.parse(case.text)
    process = make_resting_feed(source, SETTINGS)
    rate = source.find_rate(SETTINGS, process.simulation.settings.sfreq)
    if source.is_external:
        with pytest.raises(PsybciError, match="on LSL already"):
            process.feed()
        address, children = process.start()
        with contextlib.closing(address.connect()) as amplifier:
            assert not children and amplifier.layout.sfreq == rate
        return
    with contextlib.closing(process.feed()) as feed:
        header = feed.header(process.new_id())
        deadline, stamps = time.monotonic() + 10, ()
        while len(stamps) < 2 and time.monotonic() < deadline:
            time.sleep(0.2)
            samples, stamps = feed.read(lsl.clock())
    assert len(stamps) >= 2 and samples.shape == (len(stamps), len(header.channels))
    assert np.all(np.diff(stamps) >= 0)
    assert rate in (None, header.sfreq)
    assert EegLayout.of(header).simulated == case.simulated


def test_a_lag_needs_no_new_stream(case):
    source = Source.parse(case.text)
    simulation = make_resting_feed(source, SETTINGS).simulation
    lagging = AmplifierSettings(lag_s=0.02)
    assert source.describe_stream(lagging, simulation) == source.describe_stream(
        SETTINGS, simulation
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("usb", "There is no source"),
        ("brainflow", "There is no source"),
        ("file:", "There is no source"),
        ("file:absent.edf", "There is no recording absent.edf"),
        ("like:", "to resample"),
        ("sim:stong", "no simulator profile"),
    ],
)
def test_a_wrong_source_is_named(text, message):
    with pytest.raises(PsybciError, match=message):
        Source.parse(text)
