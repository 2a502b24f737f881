"""A round is all or nothing, wherever it fails."""

import networkx as nx
import numpy as np
import pytest

import sonata_actors as sa
from tests.helpers import JITTER, assert_same_state, small


class Bowl:
    broken = None

    def __init__(self, centre):
        self.centre = centre

    def value(self, x):
        return self._unless("value", np.square(x - self.centre).sum() / 2)

    def gradient(self, x):
        return self._unless("gradient", x - self.centre)

    def _unless(self, method, answer):
        if self.broken and self.broken[0] == method:
            raise self.broken[1]
        return answer


@pytest.mark.parametrize("failure", [("value", OSError), ("gradient", OSError), ("value", KeyboardInterrupt)])
@pytest.mark.parametrize(
    ("name", "engine", "options"),
    [
        ("sonata", "actors", {}),
        ("sonata", "stacked", {}),
        ("asy-sonata", "actors", {}),
        ("sonata", "actors", {"compression": {"kind": "sign", "rate": 0.3}}),
        ("sonata", "stacked", {"compression": {"kind": "sign", "rate": 0.3}}),
    ],
)
def test_a_run_goes_on_from_a_failure_as_if_there_had_been_none(name, engine, options, failure):
    """Only the observer asks for a cost's value, after the round. A gradient fails between two pushes."""

    def build(costs):
        problem, network = sa.Problem(costs, x0=[0.0, 0.0]), sa.Network("rewired", agents=5, **options)
        faults = sa.Faults(delay=JITTER, message_loss=0 if options else 0.2)
        protocol = sa.make_protocol(name, surrogate="linear", step=0.3)
        return sa.Simulation(problem, network, protocol, faults=faults, engine=engine)

    costs = [Bowl(np.array([agent, agent**2.0])) for agent in range(5)]
    simulation, expected = build(costs), build(costs).run(error=0, rounds=8)
    before = simulation.run(error=0, rounds=3)
    costs[3].broken = failure
    with pytest.raises((sa.ProtocolError, KeyboardInterrupt)):
        simulation.step()
    costs[3].broken = None
    assert simulation.rounds == 3
    assert_same_state(simulation.state, before.state)
    found = simulation.run(error=0, rounds=8)
    assert_same_state(found.state, expected.state)
    assert_same_state(found.history, expected.history)


@pytest.mark.parametrize("name", ["sonata", "asy-sonata"])
def test_a_round_that_fails_before_any_agent_wakes_leaves_the_one_before_it(name):
    def links(slot):
        if broken:
            raise OSError("no map")
        return nx.cycle_graph(6)

    broken = False
    simulation, expected = (small(sa.make_protocol(name, step=0.3), sa.Network(links)) for _ in range(2))
    simulation.run(error=0, rounds=3)
    broken = True
    with pytest.raises((OSError, sa.InputError), match="no map"):
        simulation.step()
    broken = False
    assert_same_state(simulation.run(error=0, rounds=6).state, expected.run(error=0, rounds=6).state)
