"""The wheel holds everything that the package needs."""

import zipfile

from tests.helpers import ROOT, python


def test_the_wheel_runs_the_demo_from_another_directory(tmp_path):
    built = python("-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path, cwd=ROOT)
    assert built.returncode == 0, built.stderr
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(tmp_path / "site")
    here = {"cwd": tmp_path / "site"}
    assert python("-c", "import sonata_actors; print(sonata_actors.__file__)", **here).stdout.startswith(str(tmp_path))
    assert "Converged" in python("-m", "sonata_actors.demo", "--out", tmp_path / "run", **here).stdout
