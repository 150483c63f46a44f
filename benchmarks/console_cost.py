"""Late frames in a live run started from the console, with and without its page at work."""

import contextlib
import json
import os
import shutil
import signal
import subprocess
import sys
import tempfile
import time
import urllib.request

import numpy as np
import psutil
from tables import show

from psybci.acquisition.lsl.transport import use_local_lsl
from psybci.stimuli.opening import has_screen, start_xvfb

TURNS, TURN_S = 15, 4
QUIET = ("gpu", "quic", "background-networking", "component-update", "sync")


def main() -> None:
    use_local_lsl()
    if not has_screen():
        start_xvfb(1280, 720)
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as out:
        command = [sys.executable, "-m", "psybci", "console", "--out", out]
        with subprocess.Popen(
            command, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, text=True
        ) as server:
            try:
                measure(next(line for line in server.stdout if "http" in line).split()[-1], out)
            finally:
                server.send_signal(signal.SIGINT)


def measure(address: str, profile: str) -> None:
    def call(route: str, **body: object) -> dict:
        data = json.dumps(body).encode() if body else None
        request = urllib.request.Request(
            address.replace("/?", f"/api/{route}?"), data, {"Content-Type": "application/json"}
        )
        with urllib.request.urlopen(request) as answer:
            return json.load(answer)

    def counts() -> np.ndarray:
        status = call("state")["status"]
        return np.array([status["dropped"], status["frames"]])

    def turn(act: str) -> np.ndarray:
        whole = psutil.Process(browser.pid)
        for process in (whole, *whole.children(recursive=True)):
            with contextlib.suppress(psutil.NoSuchProcess):
                getattr(process, act)()
        before = counts()
        time.sleep(TURN_S)
        return counts() - before

    call(
        "start",
        subject="bench",
        simulated=True,
        source="sim",
        protocol="p300-rowcol",
        display="paced",
        settings=["instructions_s=1"],
    )
    while not call("state").get("status", {}).get("frames"):
        time.sleep(1)
    flags = [
        "--headless",
        "--no-first-run",
        f"--user-data-dir={profile}/browser",
        *(f"--disable-{part}" for part in QUIET),
    ]
    flags += ["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []
    with subprocess.Popen(
        [shutil.which("chromium"), *flags, "--remote-debugging-port=0", address],
        stderr=subprocess.DEVNULL,
    ) as browser:
        # A browser's start is not the page's cost. Short turns share out the computer's own noise.
        time.sleep(10)
        frozen, working = np.sum([(turn("suspend"), turn("resume")) for _ in range(TURNS)], axis=0)
        browser.terminate()
    show(
        ["The console's page", "Late frames", "Frames"],
        [["suspended", *frozen], ["at work", *working]],
    )


if __name__ == "__main__":
    main()
