"""Each script in demos/ runs, and the assertions with which it ends hold."""

import re
import runpy

import jupytext
import matplotlib.pyplot as plt
import pytest

from tests.helpers import ROOT

SCRIPTS = sorted((ROOT / "demos").rglob("*.py"))


@pytest.mark.parametrize("script", SCRIPTS, ids=lambda script: script.stem)
def test_script(script, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert "assert " in script.read_text(encoding="utf-8")
    runpy.run_path(str(script), run_name="__main__")
    assert capsys.readouterr().out
    if script.name.startswith("lesson"):
        plt.close("all")
        assert len(list(tmp_path.glob("lesson-?.png"))) == 1


@pytest.mark.parametrize("lesson", sorted(ROOT.glob("demos/lesson*.py")), ids=lambda script: script.stem)
def test_a_lesson_opens_as_a_notebook_with_a_failure_a_cure_and_an_exercise(lesson):
    cells = jupytext.read(lesson).cells
    headings = re.findall(
        r"## (The failure|The cure|Exercise|Answer)",
        "".join(cell.source for cell in cells if cell.cell_type == "markdown"),
    )
    assert headings == ["The failure", "The cure", "Exercise", "Answer"]
