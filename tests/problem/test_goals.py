"""Goals other than the mean."""

import runpy

import numpy as np
import pytest

import sonata_actors as sa
from tests.helpers import ROOT

VALUES = np.random.default_rng(0).normal(size=(12, 2))
LOSS = sa.Faults(message_loss=0.3)


@pytest.mark.parametrize("engine", ["actors", "stacked"])
@pytest.mark.parametrize("goal", ["max", "min"])
def test_extremes_are_exact_under_loss(goal, engine):
    problem = sa.Problem.from_values(VALUES, goal=goal)
    result = sa.Simulation(problem, sa.Network("rewired"), faults=LOSS, engine=engine).run()
    assert (result.status, result.protocol["name"], result.warnings) == ("converged", f"{goal}-consensus", [])
    assert (result.state["x"] == getattr(VALUES, goal)(axis=0)).all()
    assert [account[0] for account in result.recording.trace.kept[-1].ledger] == [f"{goal} x"]


def test_the_solution_of_exercise_7_3_converges():
    class Yours:
        round = runpy.run_path(str(ROOT / "demos/course/solutions/lesson_7.py"))["maximum_round"]

        def start(self, me):
            return {"x": me.x0}

    problem, ring = sa.Problem.from_values(VALUES, goal="max"), sa.Network("ring", directed=True)
    assert sa.Simulation(problem, ring, Yours(), faults=LOSS).run().status == "converged"


def test_when_the_greatest_leaves_the_rest_find_theirs():
    faults = sa.Faults(leaves=[{"agents": [3], "round": 5}])
    problem = sa.Problem.from_values([1, 2, 3, 9], goal="max")
    assert (
        sa.Simulation(problem, sa.Network("ring", agents=4), faults=faults).run().state["x"][:3].tolist() == [[3]] * 3
    )


def test_agreement_is_any_common_value_within_the_range():
    problem = sa.Problem.from_values(VALUES, goal="agreement")
    result = sa.Simulation(problem, sa.Network("rewired"), faults=LOSS).run()
    assert (result.status, result.warnings, result.history["error"][0]) == ("converged", [], 1)
    assert np.abs(result.state["x"] - VALUES.mean(axis=0)).max() > 1e-3
    assert result.recording.trace.kept[-1].ledger == []

    class Astray:
        def start(self, me):
            return {"x": me.x0}

        async def round(self, state, me, net):
            return {"x": np.array([13.0])}

    result = sa.Simulation(
        sa.Problem.from_values([2, 10], goal="agreement"), sa.Network("line", agents=2), Astray()
    ).run()
    assert (result.status, result.error) == ("stalled", 3 / 8)


@pytest.mark.parametrize(("goal", "protocol"), [("max", "push-sum"), ("mean", "max-consensus")])
def test_a_protocol_for_another_goal_is_the_cause(goal, protocol):
    result = sa.Simulation(sa.Problem.from_values(VALUES, goal=goal), sa.Network("rewired"), protocol).run()
    assert "another answer than problem.goal" in result.cause


def test_a_goal_is_only_for_values():
    with pytest.raises(sa.InputError, match=r"is for data\.values"):
        sa.Simulation.from_scenario(set={"problem.goal": "max"})
