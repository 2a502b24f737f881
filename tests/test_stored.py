"""What earlier releases stored still opens, whole. The folders in `stored/` are never made again."""

import json
import shutil

import pandas as pd
import pytest

from tests.helpers import ROOT, assert_same_state, cli_json, sets

VERSIONS = sorted(path for path in (ROOT / "tests/stored").iterdir() if path.is_dir())
each_version = pytest.mark.parametrize("stored", VERSIONS, ids=lambda path: path.name)


def assert_holds(new, old):
    """Later releases may add fields."""
    for key, value in old.items():
        if isinstance(value, dict):
            assert_holds(new[key], value)
        elif key not in ("wall_seconds", "format_version", "warnings"):
            assert new[key] == (pytest.approx(value, rel=1e-9) if isinstance(value, float) else value), key


@each_version
def test_a_scenario_repeats_its_run(stored):
    assert_holds(cli_json("run", stored / "run/scenario.toml"), json.loads((stored / "run/summary.json").read_text()))


@each_version
def test_a_run_resumes_as_if_it_had_never_stopped(stored, tmp_path):
    further = [*sets("stop.rounds=20"), "--state"]
    resumed = cli_json("resume", stored / "run", *further, "--out", tmp_path)
    whole = cli_json("run", stored / "run/scenario.toml", *further)
    assert_same_state(resumed["state"], whole["state"], 1e-9)
    assert resumed["messages"] == whole["messages"]
    history = pd.read_csv(stored / "run/history.csv")
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "history.csv").loc[history.index, history.columns], history)


@each_version
def test_a_sweep_repeats_none_of_its_runs(stored, tmp_path):
    folder = shutil.copytree(stored / "sweep", tmp_path / "sweep")
    keys = sets("network.agents=4", "protocol.step=0.3", "stop.error=0", "stop.rounds=3")
    found = cli_json("sweep", *keys, "--vary", "faults.dropout=0,0.2", "--out", folder)
    assert found == json.loads((stored / "sweep/sweep.json").read_text())  # Wall times too.
