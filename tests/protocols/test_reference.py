"""The iterates of independent transcriptions of the paper's Algorithms 1 to 3."""

import json

import numpy as np
import pytest

from tests.helpers import REFERENCE, scenario

ITERATES = json.loads((REFERENCE / "iterates.json").read_text())
CASES = [
    (name, engine)
    for name in ITERATES
    for engine in ("actors", "stacked")
    if (name, engine) != ("star-local", "stacked")
]


@pytest.mark.parametrize(("name", "engine"), CASES)
def test_iterates(name, engine):
    expected = ITERATES[name]
    simulation = scenario(REFERENCE / f"{name}.toml", engine__name=engine)
    assert simulation.protocol.tau == pytest.approx(expected["tau"], rel=1e-12)
    np.testing.assert_allclose(simulation.problem.optimum, expected["optimum"], rtol=0, atol=1e-10)
    for rounds, state in expected["after"].items():
        result = simulation.run(error=0, rounds=int(rounds))
        assert (result.status, result.rounds) == ("completed", int(rounds))
        for key, values in state.items():
            np.testing.assert_allclose(result.state[key], values, rtol=0, atol=1e-9, err_msg=f"{key} after {rounds}")
