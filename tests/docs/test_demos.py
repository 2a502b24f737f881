"""Each script in demos/ runs, and the assertions with which it ends hold."""

import runpy

import pytest

from tests.helpers import ROOT

SCRIPTS = sorted((ROOT / "demos").rglob("*.py"))


@pytest.mark.parametrize("script", SCRIPTS, ids=lambda script: script.stem)
def test_script(script, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert "assert " in script.read_text(encoding="utf-8")
    runpy.run_path(str(script), run_name="__main__")
    assert capsys.readouterr().out
