"""A real console, and Chromium to operate its page with."""

import contextlib
import os
import shutil
import signal
import subprocess
import sys
import time

import pytest
from selenium import webdriver
from selenium.common import NoSuchElementException, StaleElementReferenceException, TimeoutException
from selenium.webdriver import ActionChains, Keys
from selenium.webdriver.support.ui import WebDriverWait
from support import COMMAND

PASSING = (NoSuchElementException, StaleElementReferenceException)


@contextlib.contextmanager
def console(folder, *more):
    command = [*COMMAND, "console", "--out", folder / "out", *more]
    with subprocess.Popen(
        command, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, text=True, cwd=folder
    ) as server:
        try:
            yield next(line for line in server.stdout if "http" in line).split()[-1], server
        finally:
            if server.poll() is None:
                # On Windows, Ctrl-C goes to the whole console, and so would end the tests too.
                server.send_signal(signal.SIGTERM if sys.platform == "win32" else signal.SIGINT)
                assert server.wait(60) == 0 or sys.platform == "win32"


@contextlib.contextmanager
def browser(address, mode=None):
    """Open the page, and choose the mode `real` or `practice` in it."""
    if not (shutil.which("chromium") and shutil.which("chromedriver")):
        pytest.skip("needs chromium and chromedriver")
    options = webdriver.ChromeOptions()
    options.binary_location = shutil.which("chromium")
    quiet = ("gpu", "quic", "background-networking", "component-update", "sync")
    root = hasattr(os, "geteuid") and os.geteuid() == 0
    for flag in (
        "headless",
        "no-first-run",
        *(f"disable-{part}" for part in quiet),
        *(["no-sandbox"] if root else []),
    ):
        options.add_argument(f"--{flag}")
    options.set_capability("goog:loggingPrefs", {"browser": "SEVERE"})
    with webdriver.Chrome(options, webdriver.ChromeService(shutil.which("chromedriver"))) as page:
        size = {"width": 1280, "height": 800, "deviceScaleFactor": 1, "mobile": False}
        page.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", size)
        page.get(address)
        if mode:
            find(page, f"#choose-{mode}").click()
        yield page
        # A refused request is logged too, and is the server's answer to bad input.
        assert [each for each in page.get_log("browser") if each["source"] != "network"] == []


def waiting(page):
    return WebDriverWait(page, 60, 0.05, PASSING)


def find(page, selector):
    return waiting(page).until(lambda _: page.find_element("css selector", selector))


def until(page, selector, text):
    def shows(_):
        return text in page.find_element("css selector", selector).get_attribute("textContent")

    try:
        waiting(page).until(shows)
    except TimeoutException:
        shown = find(page, "body").text
        raise AssertionError(f"{selector} never showed {text!r}:\n{shown}") from None
    if folder := os.environ.get("PSYBCI_SCREENSHOTS"):
        page.execute_script(
            "document.querySelector(arguments[0])?.scrollIntoView({block: 'nearest'})", selector
        )
        page.save_screenshot(f"{folder}/{''.join(filter(str.isalnum, selector + text))[:40]}.png")


def gone(page, selector):
    waiting(page).until(lambda _: not page.find_elements("css selector", selector))


def labelled(page, text, within="body"):
    def found(_):
        buttons = find(page, within).find_elements("css selector", "button")
        return next((each for each in buttons if each.text.lower() == text.lower()), None)

    return waiting(page).until(found)


def double_click(page, element):
    """Slowly enough for the page to change in between."""
    page.execute_script("arguments[0].scrollIntoView({block: 'nearest'})", element)
    box = element.rect
    at = {"x": box["x"] + 5, "y": box["y"] + 5, "button": "left"}
    for count in (1, 2):
        for kind in ("mousePressed", "mouseReleased"):
            page.execute_cdp_cmd(
                "Input.dispatchMouseEvent", at | {"type": kind, "clickCount": count}
            )
        time.sleep(0.4)


def fill(page, **texts):
    for name, text in texts.items():
        find(page, f"[name='{name}'], [id='key-{name}']").send_keys(
            Keys.CONTROL, "a", Keys.NULL, text or Keys.DELETE
        )


def tab_to(page, text):
    """Move the focus with Tab alone, to the element with that id or label."""
    for _ in range(80):
        if text.lower() in (
            (at := page.switch_to.active_element).get_attribute("id"),
            at.text.lower(),
        ):
            return at
        ActionChains(page).send_keys(Keys.TAB).perform()
    pytest.fail(f"Tab never reaches {text}")


def answer(page, text):
    until(page, "#answers", text)
    shown = find(page, "#question")
    assert shown.rect["y"] + shown.rect["height"] < 800
    double_click(page, labelled(page, text, "#answers"))


def press_in_row(page, table, first, label):
    """Press a button in the table's row that has a cell with the text `first`."""
    path = f"//*[@id='{table}']/tr[td[normalize-space()='{first}']]//button[.='{label}']"
    click(page, "xpath", path)


def click(page, by, path):
    def is_clicked(_):
        element = page.find_element(by, path)
        page.execute_script("arguments[0].scrollIntoView({block: 'center'})", element)
        element.click()
        return True

    waiting(page).until(is_clicked)
