import os
import shutil

import pytest

QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-quic"]


@pytest.fixture(scope="package")
def browser():
    from playwright.sync_api import sync_playwright

    programs = [
        os.environ.get("PDRCON_BROWSER", ""),
        "chromium",
        "chromium-browser",
        "google-chrome",
    ]
    if not (program := next(filter(None, map(shutil.which, programs)), None)):
        assert not os.environ.get("PDRCON_BROWSER"), "PDRCON_BROWSER names no program."
        pytest.skip("needs Chromium: install it, or name it in PDRCON_BROWSER")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program, args=QUIET)
