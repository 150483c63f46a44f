"""Late frames in a live run started from the console, with its page open and with it closed."""

import json
import os
import shutil
import signal
import subprocess
import sys
import tempfile
import time
import urllib.request

from psybci.acquisition.lsl import stay_on_this_machine
from psybci.stimuli.screens import has_screen, start_xvfb

SPELL_S = 30
QUIET = ("gpu", "quic", "background-networking", "component-update", "sync")


def main() -> None:
    stay_on_this_machine()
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
    def call(route: str, **body: str) -> dict:
        data = json.dumps(body).encode() if body else None
        request = urllib.request.Request(
            address.replace("/?", f"/api/{route}?"), data, {"Content-Type": "application/json"}
        )
        with urllib.request.urlopen(request) as answer:
            return json.load(answer)

    def spell(name: str) -> None:
        # A browser's start and end are not the page's cost.
        time.sleep(10)
        before = call("state")["status"]
        time.sleep(SPELL_S)
        after = call("state")["status"]
        print(
            f"{name}: {after['dropped'] - before['dropped']} of "
            f"{after['frames'] - before['frames']} frames late"
        )

    call(
        "start",
        subject="bench",
        protocol="p300-rowcol",
        display="paced",
        settings="instructions_s=1",
    )
    while not call("state").get("status", {}).get("frames"):
        time.sleep(1)
    spell("Page closed")
    flags = [
        "--headless",
        "--no-first-run",
        f"--user-data-dir={profile}/browser",
        *(f"--disable-{part}" for part in QUIET),
    ]
    flags += ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    with subprocess.Popen(
        [shutil.which("chromium"), *flags, "--remote-debugging-port=0", address],
        stderr=subprocess.DEVNULL,
    ) as browser:
        spell("Page open in Chromium")
        browser.terminate()


if __name__ == "__main__":
    main()
