"""The wheel holds everything that the package needs."""

import zipfile

import pytest

from tests.helpers import ROOT, python
from tests.playground.serving import playing


@pytest.fixture
def site(tmp_path):
    built = python("-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path, cwd=ROOT)
    assert built.returncode == 0, built.stderr
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(tmp_path / "site")
    here = {"cwd": tmp_path / "site"}
    assert python("-c", "import sonata_actors; print(sonata_actors.__file__)", **here).stdout.startswith(str(tmp_path))
    return here


def test_the_wheel_runs_the_demo_from_another_directory(site, tmp_path):
    assert "Converged" in python("-m", "sonata_actors.demo", "--out", tmp_path / "run", **site).stdout


def test_the_wheel_serves_the_playground(site, visit):
    with playing(**site) as address:
        page = visit(address)
        page.locator("body[aria-busy=false]").wait_for()
        page.locator("#step").click()
        page.get_by_text("after round 1").wait_for()
        assert page.locator("text.value").all_text_contents() == ["8.667", "6", "3.333"]
    assert (site["cwd"] / "sonata_actors/views/page/widget.js").is_file()
