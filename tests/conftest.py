import contextlib
import gc
import os
import pickle
import sys
import tempfile
from pathlib import Path

import psutil
import pylsl
import pytest
from filelock import FileLock
from hypothesis import settings
from matplotlib.figure import Figure
from support import HAS_REPLICATIONS, keypad_plan, plan_for
from threadpoolctl import threadpool_limits

from psybci.acquisition.lsl.transport import LOCAL_CONFIG
from psybci.calibration.model_file import save_model
from psybci.calibration.training import train
from psybci.core.plugins import VARIABLE
from psybci.paradigms.typing.sending.other_programs import check_sending, f9_was_pressed
from psybci.sessions.running import perform_run
from psybci.stimuli.opening import start_xvfb

SHARED = Path(__file__).parents[2] / "shared"
# Their modules import what is missing, so they cannot even be collected.
collect_ignore = [] if HAS_REPLICATIONS else ["replications"]

settings.register_profile("quick", derandomize=True, deadline=None, max_examples=30, database=None)
settings.load_profile("quick")


def keep_lsl_to_this_worker():
    """On this machine, and on ports of its own, so that no test finds another's streams."""
    number = int(os.environ.get("PYTEST_XDIST_WORKER", "gw0")[2:])
    ports = f"[ports]\nMulticastPort = {17571 + 100 * number}\nBasePort = {17572 + 100 * number}"
    file = Path(tempfile.gettempdir(), f"psybci-tests-{number}.cfg")
    file.write_text(LOCAL_CONFIG.read_text().replace("[ports]", ports))
    os.environ["LSLAPICFG"] = str(file)
    pylsl.set_config_content(file.read_text())
    probe = pylsl.StreamOutlet(pylsl.StreamInfo("probe", "", source_id="probe"))
    assert "<v6data_port>0<" in probe.get_info().as_xml(), "liblsl did not take the settings"


keep_lsl_to_this_worker()
# The workers share the cores.
os.environ["OMP_NUM_THREADS"] = os.environ["LP_NUM_THREADS"] = "1"
threadpool_limits(1)
# A full collection goes over all the imported libraries, so it should be rare.
gc.set_threshold(700, 10, 1000)
# Pixels take two fifths of a visit's time. The tests that look at them use `charts_drawn`.
Figure.savefig = lambda *arguments, **options: None


def pytest_configure(config):
    config.addinivalue_line("markers", "replication: skipped if psybci.replications is absent")


def pytest_collection_modifyitems(items):
    for item in items:
        if item.get_closest_marker("replication") and not HAS_REPLICATIONS:
            item.add_marker(pytest.mark.skip(reason="needs psybci.replications"))
        if "screen" in item.fixturenames or "address" in item.fixturenames:
            item.add_marker("live")
        if "data" in item.fixturenames or item.get_closest_marker("live"):
            item.add_marker("slow")


def renice(nice):
    """Every thread of this process and of its Xvfb, where that is allowed."""
    for process in (psutil.Process(), *psutil.Process().children()):
        with contextlib.suppress(psutil.Error):
            for thread in process.threads():
                with contextlib.suppress(OSError):
                    os.setpriority(os.PRIO_PROCESS, thread.id, nice)


@pytest.fixture(autouse=True)
def isolated(request, monkeypatch):
    """No test keeps another's plugins, and one in real time goes before the other workers."""
    monkeypatch.setenv(VARIABLE, "")
    if sys.platform != "linux" or not request.node.get_closest_marker("live"):
        yield
        return
    before = psutil.Process().nice()
    renice(-15)
    yield
    renice(before)


@pytest.fixture(autouse=True)
def forget_the_desktop():
    """A process remembers that F9 was pressed, and that sending works."""
    yield
    f9_was_pressed.clear()
    check_sending.cache_clear()


@pytest.fixture(scope="session")
def screen():
    """Always a virtual one, so that tests never flash at whoever runs them."""
    if sys.platform != "linux":
        pytest.skip("window tests need Xvfb")
    start_xvfb(1280, 720)


@pytest.fixture(scope="session")
def data():
    folder = Path(os.environ.get("PSYBCI_DATA", SHARED / "data"))
    if not folder.is_dir():
        message = f"no real recordings in {folder}; set PSYBCI_DATA"
        if os.environ.get("CI") == "true" and SHARED.is_dir():
            pytest.fail(message)
        pytest.skip(message)
    return folder


@pytest.fixture(scope="session")
def build_once(request, tmp_path_factory):
    """Give `build_once(name, build)`, which returns `build(folder)` and runs it in one worker only.

    The others wait for its pickled result. A test that would change the folder must copy it first.
    """
    root = tmp_path_factory.getbasetemp()
    if hasattr(request.config, "workerinput"):
        root = root.parent

    def build_or_load(name, build):
        result = root / f"{name}.pickle"
        with FileLock(root / f"{name}.lock"):
            if not result.exists():
                result.write_bytes(pickle.dumps(build(tmp_path_factory.mktemp(name))))
        return pickle.loads(result.read_bytes())

    return build_or_load


@pytest.fixture(scope="session")
def calibration_run(build_once):
    brief = ("calibration.text=QUICKLY", "calibration.repetitions=10")
    return build_once("calibration", lambda out: perform_run(plan_for(out, *brief)))


@pytest.fixture(scope="session")
def recording(calibration_run):
    return calibration_run.recording()


@pytest.fixture(scope="session")
def model(build_once, recording):
    return build_once("model", lambda out: train([recording], plan_for(out).protocol.decoder))


@pytest.fixture(scope="session")
def model_path(model, tmp_path_factory):
    path = tmp_path_factory.mktemp("models") / "model.json"
    save_model(model, path)
    return path


@pytest.fixture(scope="session")
def keypad_recording(build_once):
    brief = "calibration.repetitions=4"
    return build_once("keypad", lambda out: perform_run(keypad_plan(out, brief))).recording()


@pytest.fixture(scope="session")
def keypad_model(build_once, keypad_recording):
    settings = keypad_plan(Path()).protocol.decoder
    return build_once("keypad-model", lambda _: train([keypad_recording], settings))


@pytest.fixture(scope="session")
def online_run(build_once, model):
    def spell(out):
        return perform_run(plan_for(out, "online.repetitions=6", text="hi there").online(model))

    return build_once("online", spell)
