"""`faults.noise` against its distribution, and on each engine."""

from dataclasses import dataclass

import numpy as np
import pytest
from scipy import stats

import sonata_actors as sa
from tests.helpers import JITTER, assert_same_state, cli, on_both_engines, sets, small

WIDTH = 4000


@dataclass(frozen=True)
class Silence:
    """It sends zeros, so all that it hears is noise."""

    call: str = "mix"
    asynchronous: bool = False
    stackable = True

    def start(self, me):
        return {"x": me.x0, "heard": np.zeros_like(me.x0)}

    async def round(self, state, me, net):
        (heard,) = await getattr(net, self.call)(np.zeros_like(me.x0))
        return {"x": me.x0, "heard": heard}


def heard(protocol, network, engine="actors", rounds=1, seed=0, **faults):
    problem = sa.Problem([Flat()] * network.agents, x0=np.zeros(WIDTH), smoothness=1.0, convex=False)
    faults = sa.Faults(noise=0.3, **faults)
    result = sa.Simulation(problem, network, protocol, faults=faults, engine=engine, seed=seed).run(
        error=0, rounds=rounds
    )
    return result.state["heard"]


class Flat:
    def value(self, x):
        return 0.0

    def gradient(self, x):
        return np.zeros_like(x)


@on_both_engines
@pytest.mark.parametrize("call", ["push", "mix"])
def test_each_link_adds_its_own_gaussian_noise_and_an_agents_own_value_has_none(call, engine):
    network = sa.Network("star", agents=5)
    on_links = network.weights() * (1 - np.eye(5))
    found = heard(Silence(call), network, engine) / (0.3 * np.linalg.norm(on_links, axis=1, keepdims=True))
    assert min(stats.kstest(row, "norm").pvalue for row in found) > 0.001
    assert np.abs(np.corrcoef(found) - np.eye(5)).max() < 0.06  # The leaves hear one sender, over four links.


def test_each_round_and_seed_draws_afresh():
    ring = sa.Network("ring", agents=3)
    draws = [heard(Silence(), ring, **options)[0] for options in ({}, {"rounds": 2}, {"seed": 1})]
    assert np.abs(np.corrcoef(draws) - np.eye(3)).max() < 0.06


def test_with_no_barrier_a_link_adds_the_same_noise():
    """Messages take as long as a turn, so each is read in the round after it was sent."""
    pair = sa.Network("line", agents=2)
    found = heard(Silence(asynchronous=True), pair, rounds=2, delay=0.01, compute=0.01)
    np.testing.assert_allclose(found, heard(Silence(), pair), atol=1e-15)
    assert found.std() == pytest.approx(0.15, rel=0.05)


@pytest.mark.parametrize("faults", [{}, {"message_loss": 0.2, "delay": JITTER, "dropout": 0.2}])
@pytest.mark.parametrize("name", ["sonata", "push-pull"])
def test_engines_agree(name, faults):
    protocol = sa.make_protocol(name, step=0.05)
    actors, stacked, quiet = (
        small(protocol, engine=engine, noise=noise, **faults).run(error=0, rounds=12)
        for engine, noise in (("actors", 1e-3), ("stacked", 1e-3), ("actors", None))
    )
    assert_same_state(actors.state, stacked.state, 1e-9)
    assert actors.messages == stacked.messages == quiet.messages  # It shifts no other fault's draws.
    assert 1e-5 < np.abs(actors.state["x"] - quiet.state["x"]).max() < 0.1


def test_no_noise_is_no_layer():
    assert_same_state(small(noise=0).run(error=0, rounds=5).state, small().run(error=0, rounds=5).state)


def test_the_command_names_it_and_refuses_a_negative_deviation():
    keys = sets("protocol.step=0.3", "stop.error=0", "stop.rounds=2")
    assert "noise of deviation 0.01" in cli("run", *keys, *sets("faults.noise=0.01")).stdout
    assert "faults.noise must be greater than or equal to 0" in cli("run", *keys, *sets("faults.noise=-1")).stderr


def test_tuning_leaves_it_out_and_a_run_that_cannot_converge_names_it():
    noisy, quiet = (small(sa.Sonata(), engine="stacked", noise=noise) for noise in (1e-3, None))
    assert noisy.protocol == quiet.protocol
    assert "faults.noise = 0.001" in noisy.run(rounds=300).cause


def test_the_mean_of_plain_averaging_takes_a_random_walk():
    """Each round adds Σ w_ij·noise / m, and each of the 400 coordinates is a walk of its own."""
    problem, network = sa.Problem.from_values(np.ones((4, 400))), sa.Network("complete", agents=4)
    x = sa.Simulation(problem, network, "average", faults=sa.Faults(noise=0.1), engine="stacked").run(
        error=0, rounds=100
    )
    assert x.state["x"].mean(axis=0).var() == pytest.approx(100 * 12 * (0.1 / 4 / 4) ** 2, rel=0.2)


@pytest.mark.parametrize(("name", "drifts"), [("dgd", False), ("diging", True)])
def test_a_run_at_its_noise_floor_ends_with_that_cause(name, drifts):
    result = small(sa.make_protocol(name, step=0.05), kind="ring", engine="stacked", noise=0.01).run()
    assert (result.status, "noise floor" in result.cause, "drift" in result.cause) == ("stalled", True, drifts)
