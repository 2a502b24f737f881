"""The widget in a real JupyterLab."""

import json
import os
import secrets
import signal
import socket
import subprocess
import sys
import time
from urllib.parse import urlsplit

import pytest

CELLS = [
    "import sonata_actors as sa\n"
    'sim = sa.Simulation(sa.Problem.from_values([12, 2, 4]), sa.Network("line", agents=3), "average")\n'
    "sim.playground()",
    'print("it is", sim.rounds, sim.state["x"].ravel().round(3))',
]


@pytest.fixture
def lab(tmp_path):
    cells = [
        {"cell_type": "code", "source": cell, "metadata": {}, "outputs": [], "execution_count": None} for cell in CELLS
    ]
    kernel = {"name": "python3", "display_name": "Python 3", "language": "python"}
    notebook = {"cells": cells, "metadata": {"kernelspec": kernel}, "nbformat": 4, "nbformat_minor": 4}
    (tmp_path / "class.ipynb").write_text(json.dumps(notebook))
    with socket.create_server(("127.0.0.1", 0)) as free:
        port, token = free.getsockname()[1], secrets.token_hex()
    options = [
        *("--no-browser", "--allow-root", "--ip=127.0.0.1", f"--port={port}", f"--IdentityProvider.token={token}"),
        # By default it asks the internet for news, updates and extensions.
        "--LabApp.news_url=None",
        "--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate",
        "--LabApp.extension_manager=readonly",
    ]
    homes = {f"JUPYTER_{name}_DIR": str(tmp_path / name) for name in ("CONFIG", "DATA", "RUNTIME")}
    environment = os.environ | homes | {"IPYTHONDIR": str(tmp_path / "ipython")}
    command = [sys.executable, "-m", "jupyterlab", *options]
    with subprocess.Popen(command, cwd=tmp_path, env=environment, stderr=subprocess.DEVNULL) as process:
        try:
            while process.poll() is None and not list(tmp_path.glob("RUNTIME/jpserver-*-open.html")):
                time.sleep(0.2)
            yield f"http://127.0.0.1:{port}/lab/tree/class.ipynb?token={token}"
        finally:
            process.send_signal(signal.SIGTERM)


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="it stops the server with a signal")
def test_the_widget_plays_the_notebooks_own_simulation(browser, lab):
    page, hosts = browser.new_page(viewport={"width": 1500, "height": 1300}), set()
    page.set_default_timeout(120_000)
    page.on("request", lambda request: hosts.add(urlsplit(request.url).hostname))
    page.goto(lab)
    page.get_by_text("| Idle").wait_for()
    page.locator(".jp-Notebook .cm-content").first.click()
    page.keyboard.press("Shift+Enter")
    frame = page.frame_locator("iframe[title='The playground']")
    frame.locator("body[aria-busy=false]").wait_for()
    frame.locator("#step").click()
    frame.get_by_text("after round 1").wait_for()
    assert frame.locator("text.value").all_text_contents() == ["8.667", "6", "3.333"]
    with page.expect_download() as download:
        frame.locator("#download").click()
    assert "def repeat(sim):" in download.value.path().read_text(encoding="utf-8")

    page.locator(".jp-Notebook .cm-content").nth(1).click()
    page.keyboard.press("Shift+Enter")
    page.get_by_text("it is 1 [8.667 6. 3.333]").wait_for()

    page.get_by_title("Restart the kernel", exact=True).click()
    page.get_by_role("button", name="Confirm Kernel Restart").click()
    page.get_by_text("| Restarting").wait_for()
    page.get_by_text("| Idle").wait_for()
    frame.locator("#step").click()
    frame.get_by_text("No answer from the kernel").wait_for()
    assert hosts <= {"127.0.0.1", None}
    page.close()
