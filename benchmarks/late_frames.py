"""Late frames of live runs beside those of an empty PsychoPy window, in alternating turns."""

import sys
import tempfile
import time
from dataclasses import replace

import numpy as np
from tables import show
from visits import calibrated, plan_of

from psybci.acquisition.lsl.transport import use_local_lsl
from psybci.sessions.frame_loop import RemoteOperator
from psybci.sessions.running import perform_run
from psybci.stimuli.display import Pacer, find_late_flips
from psybci.stimuli.opening import has_screen, start_xvfb

PROTOCOLS = ("p300-fast", "ssvep-keypad", "chen2015")
N_FRAMES = 1200
BRISK = ("instructions_s=0.1", "countdown_s=0")


class Stopwatch(RemoteOperator):
    def __init__(self) -> None:
        self.left = N_FRAMES

    def commands(self) -> list[tuple[str, str]]:
        self.left -= 1
        return [("key", "escape")] if self.left < 0 else []


def empty_window() -> np.ndarray:
    from psychopy import logging, visual

    logging.console.setLevel(logging.ERROR)
    window = visual.Window((1280, 720), checkTiming=False, autoLog=False)
    window.winHandle.set_vsync(False)
    pacer, times = Pacer(60, time.perf_counter), []
    for _ in range(N_FRAMES):
        pacer.wait()
        window.flip()
        times.append(time.perf_counter())
    window.close()
    return find_late_flips(np.array(times[10:]), 60)


def main() -> None:
    use_local_lsl()
    if not has_screen():
        start_xvfb(1280, 720)
    n_turns = int(sys.argv[1]) if sys.argv[1:] else 3
    late: dict[str, list[np.ndarray]] = {name: [] for name in ("empty window", *PROTOCOLS)}
    with tempfile.TemporaryDirectory() as out:
        plans = [calibrated(plan_of(name, 0, out, *BRISK)) for name in PROTOCOLS]
        for _ in range(n_turns):
            late["empty window"].append(empty_window())
            for name, plan in zip(PROTOCOLS, plans, strict=True):
                run = perform_run(replace(plan, display="paced"), remote=Stopwatch())
                late[name].append(run.late)
    show(
        [f"Late frames at 60 Hz, in {n_turns} turns of {N_FRAMES}", "All", "By turn"],
        (
            [
                name,
                f"{np.concatenate(turns).mean():.2%}",
                ", ".join(f"{turn.mean():.1%}" for turn in turns),
            ]
            for name, turns in late.items()
        ),
    )


if __name__ == "__main__":
    main()
