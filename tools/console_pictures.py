"""Pictures of the console and of the reports, from simulated visits in Chromium."""

import contextlib
import io
import os
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from PIL import Image
from selenium import webdriver
from selenium.webdriver.support.ui import Select, WebDriverWait

from psybci import api
from psybci.core.options import RunOptions
from psybci.core.progress import silent
from psybci.stimuli.opening import start_xvfb
from psybci.studies.design import load_design
from psybci.studies.visit import rehearse

PICTURES = Path(__file__).parents[1] / "docs" / "pictures"
DESIGN = """
name = "flashes"
participants = 8
after_each = ["nasa-tlx"]

[set]
instructions_s = 1
countdown_s = 0
timing = { cue_s = 0.5, settle_s = 0.2 }
calibration = { text = "quick", repetitions = 5 }
online = { text = "hello", correct_errors = false }

[conditions.few]
protocol = "p300-rowcol"
set = { "online.repetitions" = 2 }

[conditions.many]
protocol = "p300-rowcol"
model_from = "few"
set = { "online.repetitions" = 8 }
"""


def chromium() -> webdriver.Chrome:
    options = webdriver.ChromeOptions()
    options.binary_location = shutil.which("chromium")
    quiet = (
        f"disable-{part}"
        for part in ("gpu", "quic", "background-networking", "component-update", "sync")
    )
    for flag in (
        "headless",
        "hide-scrollbars",
        "window-size=1280,1150",
        *quiet,
        *["no-sandbox"] * (os.geteuid() == 0),
    ):
        options.add_argument(f"--{flag}")
    return webdriver.Chrome(options, webdriver.ChromeService(shutil.which("chromedriver")))


def save(page: webdriver.Chrome, name: str, selector: str = "body", text: str = "") -> None:
    WebDriverWait(page, 180).until(
        lambda _: text in page.find_element("css selector", selector).text
    )
    time.sleep(1.5)
    picture = Image.open(io.BytesIO(page.get_screenshot_as_png())).convert("RGB")
    picture.quantize(128, Image.Quantize.FASTOCTREE).save(PICTURES / f"{name}.png", optimize=True)


def console(page: webdriver.Chrome, address: str) -> None:
    page.get(address)
    WebDriverWait(page, 60).until(lambda _: page.find_element("id", "choose-practice")).click()
    save(page, "console-start", "#next", "participant 01")
    Select(page.find_element("css selector", "[name=display]")).select_by_value("paced")
    page.find_element("css selector", "#start").click()
    save(page, "console-verdict", "#verdict", "AUC")
    page.find_element("xpath", "//*[@id='answers']/button[.='go on']").click()
    save(page, "console-online", "#evidence", "0.")


def main() -> None:
    start_xvfb(1280, 720)
    with (
        tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder,
        contextlib.chdir(folder),
        chromium() as page,
    ):
        Path("flashes.toml").write_text(DESIGN, encoding="utf-8")
        command = [sys.executable, "-m", "psybci", "console", "--no-browser"]
        with subprocess.Popen(
            command, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, text=True
        ) as server:
            try:
                console(page, next(line for line in server.stdout if "http" in line).split()[-1])
            finally:
                server.send_signal(signal.SIGINT)
        visit = api.session(
            "p300-rowcol", subject="01", source="sim", display="none", seed=1, out="one"
        )
        page.get(Path(visit["report"]).resolve().as_uri())
        save(page, "report")
        rehearse(
            load_design("flashes.toml"),
            RunOptions(source="sim", display="none", seed=1, out="study"),
            silent,
        )
        page.get(Path(api.study("study")["report"]).resolve().as_uri())
        save(page, "study")


if __name__ == "__main__":
    main()
