import numpy as np
import pytest

import sonata_actors as sa
from sonata_actors.engines.actors.inbox import EMPTY
from sonata_actors.engines.actors.transport import Transport
from tests.helpers import JITTER, assert_same_state, on_both_engines, small


@on_both_engines
def test_delays_change_the_time_and_not_the_iterates(engine):
    quick = small(engine=engine, dropout=0.2).run(error=0, rounds=20)
    slow = small(engine=engine, dropout=0.2, delay=JITTER, compute=JITTER).run(error=0, rounds=20)
    assert_same_state(quick.state, slow.state)
    assert quick.messages == slow.messages
    assert quick.simulated_seconds == 0 < slow.simulated_seconds


@on_both_engines
def test_a_thousand_seconds_of_delay_are_not_waited_for(engine):
    assert small(engine=engine, delay=1000).run(error=0, rounds=5).history["simulated_seconds"].tolist() == [
        0, 2000, 4000, 6000, 8000, 10_000,
    ]  # fmt: skip


@on_both_engines
def test_the_barrier_waits_for_the_straggler(engine):
    simulation = small(kind="ring", engine=engine, compute=1, delay=0.25, stragglers=[{"agents": [3], "factor": 10}])
    assert simulation.run(error=0, rounds=2).simulated_seconds == 2 * (10 + 2 * 0.25)


@on_both_engines
@pytest.mark.parametrize(("deadline", "seconds"), [(None, 2 * 0.5), (3.0, 2 * 3.0)])
def test_a_lost_message_is_awaited_until_the_deadline_or_until_it_would_have_come(engine, deadline, seconds):
    assert (
        small(engine=engine, delay=0.5, message_loss=1, deadline=deadline).run(error=0, rounds=1).simulated_seconds
        == seconds
    )


@on_both_engines
@pytest.mark.parametrize(("delay", "late"), [(1.0, 0), (1.001, 24)])
def test_only_what_comes_after_the_deadline_is_late(engine, delay, late):
    assert small(engine=engine, delay=delay, deadline=1.0).run(error=0, rounds=1).messages["late"] == late


@on_both_engines
@pytest.mark.parametrize("more", [{}, {"deadline": 0.004, "message_loss": 0.1}])
def test_the_real_clock_paces_the_same_run(engine, more):
    faults = {"delay": sa.Delay(kind="uniform", low=0, high=0.006), "compute": 0.001, "dropout": 0.1} | more
    virtual, real = (
        small(engine=engine, clock=clock, **faults).run(error=0, rounds=8) for clock in ("virtual", "real")
    )
    assert_same_state(virtual.state, real.state)
    assert (virtual.messages, virtual.simulated_seconds) == (real.messages, real.simulated_seconds)
    assert real.wall_seconds >= 0.99 * real.simulated_seconds


def test_on_the_real_clock_a_later_message_overtakes_an_earlier_one(monkeypatch):
    """Agent 1's second message to agent 2 lands while agent 2 still waits for the first."""
    send, early = Transport.send, []

    def spy(self, sender, number, *rest):
        if (sender.agent, number) == (2, 1):
            early.append(EMPTY not in self.exchanges[1].messages[sender.in_links])
        return send(self, sender, number, *rest)

    def rule(round, exchange, sender, receiver):
        return 0.3 if (exchange, sender) == (0, 1) else 0.0

    ring = sa.Network("ring", agents=4, directed=True)
    expected = small(kind=ring).run(error=0, rounds=1)
    monkeypatch.setattr(Transport, "send", spy)
    result = small(kind=ring, clock="real", rule=rule).run(error=0, rounds=1)
    assert early == [True]
    np.testing.assert_allclose(result.state["y"], expected.state["y"], atol=1e-14)
