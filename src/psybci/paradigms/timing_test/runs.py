"""The runs of a timing test: the photodiode patch alone, and under a protocol's load."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from psybci.acquisition.rig.settings import RigFile, find_sensors, store_rig
from psybci.acquisition.simulator.background import list_sites
from psybci.acquisition.streams.layout import EegLayout
from psybci.calibration.model_file import save_model
from psybci.calibration.training import check_trainable, train
from psybci.core.options import RunOptions
from psybci.core.progress import Progress
from psybci.core.settings import RIG_SECTIONS, flatten_sections, validate_table
from psybci.errors import PsybciError, quietly
from psybci.framework.paradigm import PARADIGMS
from psybci.paradigms.timing_test.patch import Patch, PatchProtocol
from psybci.paradigms.timing_test.under_load import LoadedPatch
from psybci.sessions.equipment.monitoring import make_resting_feed, monitoring
from psybci.sessions.plan import Plan, make_plan
from psybci.sessions.running import perform_run
from psybci.sessions.sources import Source
from psybci.storage.protocols import make_protocol_type
from psybci.storage.run import Run

NOBODY = "rig"
NO_WAITING = {"wait_for_key": False, "instructions_s": 1, "countdown_s": 0, "break_s": 1}
# A beep is as high as the amplifier can carry, and no lower than a small speaker can play.
LOWEST_HZ, HIGHEST_HZ = 200, 1000


@dataclass(frozen=True)
class TimingTest:
    """A timing test that is ready to run. Its `rig` has a patch, the sensors' names and no lags."""

    rig: RigFile
    source: Source
    layout: EegLayout
    flashes: int
    display: str
    out: Path

    def describe_patch(self) -> dict[str, Any]:
        beep_hz = min(max(self.layout.sfreq / 5, LOWEST_HZ), HIGHEST_HZ)
        hears = self.rig.amplifier.microphone_channel != "none"
        return {
            "name": "timing",
            "paradigm": "patch",
            "flashes": self.flashes,
            "beep_hz": beep_hz if hears else 0.0,
        }


@dataclass(frozen=True)
class Load:
    """A protocol to run online during a timing test, in a form that another process can be sent."""

    protocol: str
    options: RunOptions
    patch: dict[str, Any]

    def plan(self) -> Plan:
        plan = make_plan(self.protocol, self.options, simulated=False)
        return replace(plan, timing_test=LoadedPatch(**self.patch))


def prepare_test(
    rig: RigFile,
    source: Source,
    sensors: tuple[str, str],
    flashes: int,
    display: str,
    out: Path,
) -> TimingTest:
    """Connect to the amplifier, and find the channels of the photodiode and the microphone."""
    refusal = "Timing needs an amplifier with a photodiode. Give --source, or a recording."
    if not source.is_amplifier:
        raise PsybciError(refusal)
    with monitoring(make_resting_feed(source, rig.amplifier)) as monitor:
        layout = monitor.layout
        usual = rig.amplifier.photodiode_channel or monitor.profile.photodiode
    if layout.simulated:
        raise PsybciError(f"The stream {layout.stream!r} is simulated. {refusal}")
    photodiode, microphone = find_sensors(
        sensors[0] or usual,
        sensors[1] or rig.amplifier.microphone_channel,
        layout.all_names,
        "The stream",
    )
    amplifier = {"photodiode_channel": photodiode, "microphone_channel": microphone or "none"}
    amplifier_lags = {"lag_s": 0.0, "sound_lag_s": 0.0, "lag_measured_on": ""}
    patch = {"photodiode": "bottom-right"} if rig.screen.photodiode == "off" else {}
    ready = RigFile(
        amplifier=rig.amplifier.model_copy(update=amplifier | amplifier_lags),
        screen=rig.screen.model_copy(update=patch),
        triggers=rig.triggers,
    )
    test = TimingTest(ready, source, layout, flashes, display, out)
    validate_table(PatchProtocol, test.describe_patch(), "--flashes")
    return test


def run_at_rest(test: TimingTest, progress: Progress) -> Run:
    table = test.rig.model_dump(include=set(RIG_SECTIONS)) | test.describe_patch()
    protocol = validate_table(make_protocol_type(Patch), table, "timing")
    plan = Plan(protocol, (), NOBODY, test.source, test.display, 0, test.out)
    return perform_run(plan, lambda _, done, total: progress("Timing at rest", done, total))


def prepare_load(test: TimingTest, protocol: str, folder: Path) -> Load:
    """Return a protocol with the test's rig, whose file is written into `folder`."""
    rig = folder / "rig.toml"
    store_rig(rig, flatten_sections(test.rig.model_dump(mode="json", exclude_unset=True)))
    options = RunOptions(
        subject=NOBODY,
        source=str(test.source),
        rig=rig,
        out=test.out,
        display=test.display,
        settings={f"pacing.{key}": value for key, value in NO_WAITING.items()},
    )
    return Load(protocol, options, test.describe_patch())


def add_model(load: Load, layout: EegLayout, folder: Path, progress: Progress) -> Load:
    """Give a load a model for these channels, from a simulated calibration in `folder`.

    Nobody wears the cap, so it decodes nothing, but it costs the computer what a real one does.
    """
    plan = replace(load.plan(), timing_test=None)
    protocol = plan.protocol
    if not (PARADIGMS[protocol.paradigm].trains_model and protocol.n_online_runs()):
        return load
    check_trainable(protocol, layout.ch_names, layout.sfreq, f"The stream {layout.stream!r}")
    progress(f"Training a decoder for {protocol.name}", 0, 1)
    cap = {"ch_names": _assign_sites(layout.ch_names), "sfreq": min(round(layout.sfreq), 2048)}
    simulated = protocol.for_simulation().changed("simulator", **cap)
    simulated = simulated.changed("amplifier", reference=()).changed("screen", photodiode="off")
    source = Source.parse("sim")
    with quietly():
        run = perform_run(
            replace(plan, protocol=simulated, source=source, display="none", out=folder)
        )
        model = train([replace(run.recording(), ch_names=layout.ch_names)], protocol.decoder)
    # Without its origins, nobody is asked about a simulated participant's model.
    path = run.folder / "stand-in.json"
    save_model(model.model_copy(update={"origins": ()}), path)
    return replace(load, options=replace(load.options, model=path))


def _assign_sites(ch_names: tuple[str, ...]) -> tuple[str, ...]:
    """Return the names, with a free scalp site for each that the simulator does not know."""
    sites, taken = list_sites(), {name.casefold() for name in ch_names}
    usual = ("cz", "pz", "oz", "c3", "c4", "o1", "o2", "fz")
    free = (site for site in dict.fromkeys((*usual, *sites)) if site not in taken)
    return tuple(name if name.casefold() in sites else next(free) for name in ch_names)
