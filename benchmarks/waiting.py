"""How long a user waits for a command, for a preview's first frame and for a rehearsal."""

import subprocess
import sys
import tempfile
import time
from subprocess import DEVNULL

import numpy as np
from tables import show
from visits import calibrated, plan_of

from psybci import api
from psybci.sessions.running import perform_run
from psybci.stimuli.opening import has_screen, start_xvfb

# Each of these ends its process at the first frame.
PREVIEW = """
import os
from psybci.cli import main
from psybci.sessions.preview import Preview
Preview.observe = lambda *_: os._exit(0)
main(["protocols", "p300-fast", "--preview"])
"""
EMPTY_WINDOW = """
import os
from psychopy import visual
visual.Window(checkTiming=False).flip()
os._exit(0)
"""


def command(*words: object) -> str:
    times = []
    for _ in range(5):
        start = time.perf_counter()
        # A pipe would be waited for until the command's helper processes end too.
        subprocess.check_call([sys.executable, *map(str, words)], stdout=DEVNULL, stderr=DEVNULL)
        times.append(time.perf_counter() - start)
    return f"{np.median(times):.2f}"


def rehearsal(protocol: str, out: str) -> str:
    times = []
    for seed in range(3):
        start = time.process_time()
        api.session(protocol, source="sim", display="none", out=out, seed=seed)
        times.append(time.process_time() - start)
    return f"{np.median(times):.2f}"


def main() -> None:
    if not has_screen():
        start_xvfb(1280, 720)
    with tempfile.TemporaryDirectory() as out:
        run = perform_run(calibrated(plan_of("p300-rowcol", 0, out))).folder
        commands = (
            ["--help"],
            ["score", run],
            ["plan", "townsend", "--out", out],
            ["inspect", run],
        )
        rows = [[f"`psybci {words[0]}`", command("-m", "psybci", *words)] for words in commands]
        rows += [
            ["Importing scikit-learn alone (peer)", command("-c", "import sklearn")],
            ["`--preview` of `p300-fast`, to its first frame", command("-c", PREVIEW)],
            ["An empty PsychoPy window, to its first frame (peer)", command("-c", EMPTY_WINDOW)],
            [
                "A rehearsed `p300-rowcol` session and its report, CPU",
                rehearsal("p300-rowcol", out),
            ],
        ]
    show(["Waiting for", "Median s"], rows)


if __name__ == "__main__":
    main()
