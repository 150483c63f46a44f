"""The page's types and its view, without a browser."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import console_types
import pytest

from psybci.console.schema import State
from psybci.console.server import PAGE

TSC = Path(sys.prefix, "node", "node_modules", "typescript", "bin", "tsc")


def node(*arguments, **env):
    if not (shutil.which("node") and TSC.exists()):
        pytest.skip("needs Node.js and TypeScript, which ./dev test installs")
    done = subprocess.run(
        ["node", *arguments], capture_output=True, text=True, env=os.environ | env
    )
    assert done.returncode == 0, done.stdout + done.stderr


def test_the_pages_types_are_the_servers():
    assert console_types.FILE.read_text(encoding="utf-8") == console_types.declarations()


@pytest.mark.slow
def test_the_page_type_checks():
    node(TSC, "--project", PAGE)


def test_the_view():
    node("--test", Path(__file__).with_name("view.test.mjs"), STATE=State().model_dump_json())
