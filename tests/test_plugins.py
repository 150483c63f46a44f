"""The registries, and the simulator's hooks."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from support import RELEASED, released_visit

import psybci
from psybci import api, authoring
from psybci.acquisition.simulator import participant
from psybci.acquisition.simulator.participant import SimulatedParticipant, Simulation
from psybci.acquisition.simulator.responses import SIMULATIONS
from psybci.acquisition.simulator.settings import SimulatorSettings
from psybci.analysis.task import TASKS
from psybci.calibration.registry import FAMILIES, list_decoders
from psybci.core.plugins import use_plugin
from psybci.errors import PsybciError
from psybci.framework.paradigm import PARADIGMS
from psybci.storage.protocols import list_built_in_protocols

EXAMPLES = Path(__file__).parents[1] / "examples"


def plugin(folder, text, name="lab.py"):
    (folder / name).write_text(text)
    use_plugin(folder / name)


@pytest.mark.parametrize(
    ("text", "read"),
    [
        ("PARADIGMS = {'speller': object}", PARADIGMS.all),
        ("FAMILIES = {'erp': object}", FAMILIES.all),
        ("DECODERS = {'erp': {'hdca': object}}", list_decoders),
        ("class Mine: kind = 'typing'\nTASKS = [Mine]", TASKS.all),
    ],
)
def test_a_plugin_cannot_redefine_a_built_in_name(text, read, tmp_path):
    before = read()
    plugin(tmp_path, text)
    with pytest.raises(PsybciError, match=r"defined twice: by psybci, and by the plugin .*lab.py"):
        read()
    assert read() == before


def test_two_plugins_cannot_share_a_name_but_a_copy_of_one_counts_once(tmp_path):
    use_plugin(EXAMPLES / "ridge.py")
    use_plugin(Path(shutil.copy(EXAMPLES / "ridge.py", tmp_path)))
    assert "ridge" in list_decoders()["erp"]
    plugin(tmp_path, "DECODERS = {'erp': {'ridge': object}}")
    with pytest.raises(PsybciError, match=r"twice: by the plugin .*ridge.py, and .*lab.py"):
        list_decoders()


def test_an_unknown_keyword_is_refused_and_a_family_is_named_in_any_case(tmp_path):
    run = RELEASED / released_visit("erp_typing")["result"]["calibration"][0]
    with pytest.raises(TypeError, match="'sfrq'"):
        api.inspect(run, sfrq=100)
    with pytest.raises(PsybciError, match="not of ssvep"):
        api.calibrate(run, tmp_path / "m", family="SSVEP")


def simulated(*markers, **settings):
    person = SimulatedParticipant(
        Simulation("a", "typical", (1,), SimulatorSettings(ch_names=("C3", "Cz"), **settings)), 0
    )
    for marker in markers:
        person.on_marker(authoring.Marker(*marker))
    return person.read(3.0)[0]


def test_a_plugin_adds_a_simulated_response(tmp_path):
    plain = simulated(("beep", 1.0))
    plugin(tmp_path, "RESPONSES = {'step': lambda marker, names, rng: ([0, 1], [5.0] * 501)}")
    added = simulated(("beep", 1.0)) - plain
    np.testing.assert_allclose(added[251:375], [[0, 5]] * 124, atol=0.01)
    assert not added[:250].any() and not added[376:].any()


def test_a_task_of_ones_own_is_simulated_as_the_one_that_is_named():
    def imagining(task, **settings):
        start = ("run_start", 0.0, {"levels": {task: [1]}})
        return simulated(start, ("cue", 0.1, {"task": task}), **settings)

    np.testing.assert_array_equal(
        imagining("pedal", tasks_like={"pedal": "foot"}), imagining("foot")
    )
    assert not np.array_equal(imagining("pedal"), imagining("foot"))
    with pytest.raises(PsybciError, match="Did you mean 'foot'"):
        imagining("pedal", tasks_like={"pedal": "foott"})


def test_no_two_simulated_responses_share_a_random_stream():
    streams = [response.random_stream for response in SIMULATIONS.all().values()]
    streams += [participant.NOISE_STREAM, participant.BLINK_STREAM, participant.PLUGIN_STREAM]
    assert len(set(streams)) == len(streams)


def test_no_two_built_in_protocols_share_a_name():
    files = Path(psybci.__file__).parent.glob("*/*/protocols/*.toml")
    assert sorted(file.stem for file in files) == list_built_in_protocols()


def test_a_misnamed_override_is_told_of_and_a_missing_one_refused(tmp_path, caplog):
    source = (EXAMPLES / "eyes.py").read_text(encoding="utf-8")
    validated = """
import pydantic
class Checked(bci.Section):
    @pydantic.model_validator(mode="after")
    def is_fine(self):
        return self
"""
    plugin(tmp_path, source + validated)
    for example in ("yes_no", "rsvp_speller"):
        use_plugin(EXAMPLES / f"{example}.py")
    assert not caplog.messages
    plugin(tmp_path, source.replace("extra_rows", "own_rows"), "misnamed.py")
    assert len(caplog.messages) == 1 and ".own_rows has no effect" in caplog.messages[0]
    with pytest.raises(PsybciError, match="lacks on_marker"):
        plugin(tmp_path, source.replace("on_marker", "see"), "missing.py")
