"""Fixtures for the tests that drive a page in headless Chromium. tests/conftest.py loads them."""

import shutil
from urllib.parse import urlsplit

import pytest

OFFLINE = [
    "--disable-background-networking",
    "--disable-component-update",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
]


@pytest.fixture(scope="module")
def browser():
    chromium = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
    if not chromium:
        pytest.skip("Chromium is not installed")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=OFFLINE)


@pytest.fixture
def visit(browser):
    """Opens a file or an address, and at the end demands that the page logged nothing and fetched nothing else."""
    page, complaints, opened = browser.new_page(viewport={"width": 1024, "height": 768}), [], []
    page.set_default_timeout(30_000)
    page.on("console", lambda message: complaints.append(message.text))
    page.on("pageerror", lambda error: complaints.append(str(error)))
    page.on("request", lambda request: request.url in opened or complaints.append(request.url))
    page.on("websocket", lambda socket: urlsplit(socket.url).hostname == "127.0.0.1" or complaints.append(socket.url))

    def open_page(where):
        opened.append(where if isinstance(where, str) else where.as_uri())
        page.goto(opened[-1])
        return page

    yield open_page
    page.close()
    assert complaints == []


def shown(part):
    """The numbers on a page, or in a part of it, by their column of the history."""
    cells = part.locator("[data-column]").all()
    return {cell.get_attribute("data-column"): to_number(cell.inner_text()) for cell in cells}


def to_number(text):
    return float(text.replace(",", "").replace("–", "nan"))


def ledger(part, name):
    cells = part.locator(f"[data-account='{name}'] [data-part]").all()
    return {cell.get_attribute("data-part"): to_number(cell.inner_text()) for cell in cells}


def overflow(page):
    """How many pixels the page is wider, and taller, than the window."""
    return page.evaluate(
        "[document.documentElement.scrollWidth - innerWidth, document.documentElement.scrollHeight - innerHeight]"
    )
