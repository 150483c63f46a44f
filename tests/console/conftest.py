import contextlib
import functools

import pytest
from console.browsing import find, replace_tab, start_chromium


@pytest.fixture(scope="module")
def browser():
    """Give `browser(address, mode)`, which opens the page and chooses `real` or `practice` in it.

    A module's tests share one Chromium. The first of them starts it, at a live test's priority.
    """
    with contextlib.ExitStack() as stack:
        start_once = functools.cache(lambda: stack.enter_context(start_chromium()))

        @contextlib.contextmanager
        def open_page(address, mode=None):
            page = start_once()
            replace_tab(page)
            page.get(address)
            try:
                if mode:
                    find(page, f"#choose-{mode}").click()
                yield page
            finally:
                page.get("about:blank")
                errors = page.get_log("browser")
            # A refused request is logged too, and is the server's answer to bad input.
            assert [each for each in errors if each["source"] != "network"] == []

        yield open_page
