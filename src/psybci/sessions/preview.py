"""A few seconds of a protocol's online run, with a simulated participant. Nothing is kept."""

import tempfile
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from psybci.acquisition.lsl.transport import use_local_lsl
from psybci.acquisition.rig.settings import load_rig
from psybci.calibration.training import train
from psybci.core.events import Marker
from psybci.core.options import RunOptions
from psybci.core.progress import Progress, silent
from psybci.errors import PsybciError, log_warnings, quietly
from psybci.framework.paradigm import PARADIGMS, Tick
from psybci.sessions.frame_loop import RemoteOperator
from psybci.sessions.plan import Plan, make_plan, shorten_calibration
from psybci.sessions.running import perform_run
from psybci.stimuli.opening import has_screen
from psybci.storage.protocols import load_protocol

_OPENING = ("run_start", "instructions", "countdown")


class Preview(RemoteOperator):
    """An operator who stops the run some seconds after its opening screens."""

    def __init__(self, seconds: float) -> None:
        self._seconds, self._over = seconds, False
        self.began_at: float | None = None

    def observe(self, tick: Tick, markers: Sequence[Marker]) -> None:
        if self.began_at is None and any(marker.name not in _OPENING for marker in markers):
            self.began_at = tick.time
        self._over = self.began_at is not None and tick.time > self.began_at + self._seconds

    def commands(self) -> Sequence[tuple[str, str]]:
        return [("key", "escape")] if self._over else []


def plan_preview(
    protocol: str,
    out: Path,
    settings: Sequence[str] = (),
    progress: Progress = silent,
    rig: Path | None = None,
) -> Plan:
    """Calibrate a simulated participant, and return the plan of their online run."""
    options = RunOptions(
        subject="preview",
        source="sim:strong",
        out=out,
        display="none",
        seed=0,
        settings=settings,
        rig=rig,
    )
    plan = make_plan(protocol, options)
    demo = plan.protocol.for_demo().changed("pacing", instructions_s=0.0, countdown_s=0)
    plan = replace(plan, protocol=demo)
    if not PARADIGMS[plan.protocol.paradigm].trains_model:
        return plan
    progress("Calibrating a simulated participant", 0, 1)
    with quietly():
        # A speller needs only a few keys to show how it looks.
        brief = shorten_calibration(demo) if hasattr(demo, "groups") else demo
    calibration = perform_run(replace(plan, protocol=brief))
    return plan.online(train([calibration.recording()], brief.decoder))


def preview(
    protocol: str,
    seconds: float,
    settings: Sequence[str],
    progress: Progress,
    rig: Path | None = None,
) -> None:
    if not has_screen():
        raise PsybciError("There is no screen to preview on. The manual's gallery has pictures.")
    use_local_lsl()
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as out:
        plan = plan_preview(protocol, Path(out), settings, progress, rig)
        perform_run(replace(plan, display="paced", previewing=True), progress, Preview(seconds))


def write_sheet(
    name: str, file: Path, settings: Sequence[str], rig: Path | None, progress: Progress
) -> dict[str, Any]:
    from psybci.analysis.report.pages import render
    from psybci.stimuli.sheet import describe_stimuli

    protocol = load_protocol(name, settings, rig=load_rig(rig))
    found = describe_stimuli(protocol, progress)
    found["warnings"] = log_warnings(protocol.warnings())
    render(
        "stimuli.html",
        file,
        title=f"The stimuli of {protocol.name}",
        screen=protocol.screen,
        **found,
    )
    stimuli = [{k: v for k, v in each.items() if k != "image"} for each in found["stimuli"]]
    return found | {"sheet": str(file), "stimuli": stimuli}
