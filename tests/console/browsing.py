"""A real console, and Chromium to operate its page with."""

import contextlib
import os
import queue
import shutil
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import psutil
import pytest
from selenium import webdriver
from selenium.common import StaleElementReferenceException, TimeoutException
from selenium.webdriver import ActionChains, Keys
from selenium.webdriver.support.ui import WebDriverWait
from support import COMMAND

from psybci.console.server import serve
from psybci.console.state import ConsoleState

PATIENCE_S = 60
# The page does the waiting, since each question from Selenium is work for three processes.
WAIT = """
const given = [...arguments], done = given.pop(), one = (each) => document.querySelector(each);
const read = () => { %s };
(function look() {
  const found = read();
  found ? done(found) : setTimeout(look, 50);
})();
"""
UNUSED = (
    *("gpu", "quic", "background-networking", "component-update", "sync", "extensions"),
    "features=WebUIOmniboxPopup,WebUIOmniboxAimPopup,SpareRendererForSitePerProcess",
)


@contextlib.contextmanager
def console(folder):
    """Serve a folder from this process, which spares the imports, and give the address."""
    addresses, is_over = queue.SimpleQueue(), threading.Event()
    with contextlib.chdir(folder), ThreadPoolExecutor(1) as pool:
        state = ConsoleState(folder / "out", None)
        serving = pool.submit(serve, state, 0, addresses.put, is_over.wait)
        try:
            yield addresses.get(timeout=PATIENCE_S)
        finally:
            is_over.set()
            serving.result()


@contextlib.contextmanager
def console_process(folder, *more):
    """Run `psybci console`, and give the address and the process."""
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


def find_visit(server_pid=None):
    """Return the process of the visit that a console is conducting, by default this process's."""
    children = psutil.Process(server_pid).children()
    spawned = [each for each in children if is_alive(each) and "spawn_main" in str(each.cmdline())]
    return max(spawned, key=lambda each: each.create_time())


def is_alive(process):
    with contextlib.suppress(psutil.NoSuchProcess):
        return process.status() != psutil.STATUS_ZOMBIE
    return False


def start_chromium():
    if not (shutil.which("chromium") and shutil.which("chromedriver")):
        pytest.skip("needs chromium and chromedriver")
    options = webdriver.ChromeOptions()
    options.binary_location = shutil.which("chromium")
    for flag in ("headless", "no-first-run", *(f"disable-{part}" for part in UNUSED)):
        options.add_argument(f"--{flag}")
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        options.add_argument("--no-sandbox")
    options.set_capability("goog:loggingPrefs", {"browser": "SEVERE"})
    options.timeouts = {"script": 1000 * PATIENCE_S}
    return webdriver.Chrome(options, webdriver.ChromeService(shutil.which("chromedriver")))


def replace_tab(page):
    """Close every tab, with all that it has stored, and open an empty one."""
    old = page.window_handles
    page.switch_to.new_window("tab")
    new = page.current_window_handle
    for each in old:
        page.switch_to.window(each)
        page.close()
    page.switch_to.window(new)
    size = {"width": 1280, "height": 800, "deviceScaleFactor": 1, "mobile": False}
    page.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", size)


def wait_for(page, script, *given):
    """Return what a script returns, once that is true. It has `given`, and `one(selector)`."""
    try:
        return page.execute_async_script(WAIT % script, *given)
    except TimeoutException:
        shown = page.find_element("css selector", "body").text
        raise AssertionError(f"It never held, for {given}: {script}\n{shown}") from None


def find(page, selector):
    return wait_for(page, "return one(given[0])", selector)


def until(page, selector, text):
    wait_for(page, "return one(given[0])?.textContent.includes(given[1])", selector, text)
    if folder := os.environ.get("PSYBCI_SCREENSHOTS"):
        page.execute_script(
            "document.querySelector(arguments[0])?.scrollIntoView({block: 'nearest'})", selector
        )
        page.save_screenshot(f"{folder}/{''.join(filter(str.isalnum, selector + text))[:40]}.png")


def gone(page, selector):
    wait_for(page, "return !one(given[0])", selector)


def labelled(page, text, within="body"):
    script = """return [...document.querySelectorAll(given[0])]
      .find((each) => each.checkVisibility() && each.innerText.toLowerCase() === given[1])"""
    return wait_for(page, script, f"{within} button", text.lower())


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


def paste(page, name, text):
    find(page, f"[name='{name}']").send_keys(Keys.CONTROL, "a")
    page.execute_cdp_cmd("Input.insertText", {"text": text})


def tab_to(page, text):
    """Move the focus with Tab alone, to the element with that id or label."""
    script = "const at = document.activeElement; return [at.id, at.innerText.toLowerCase()]"
    for _ in range(80):
        if text.lower() in page.execute_script(script):
            return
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
    """Click an element once it is there, also if the page draws it anew meanwhile."""
    by_xpath = "document.evaluate(given[0], document).iterateNext()"
    script = f"""const found = {by_xpath if by == "xpath" else "one(given[0])"};
      found?.scrollIntoView({{block: "center"}});
      return found"""

    def is_clicked(_):
        wait_for(page, script, path).click()
        return True

    WebDriverWait(page, PATIENCE_S, 0.05, [StaleElementReferenceException]).until(is_clicked)
