"""A private Ray, from its start to its end."""

from tests.engines.on_ray.helpers import (
    assert_listens_on_loopback,
    assert_ray_is_gone,
    assert_same_run,
    only_on_loopback,
    simulation,
)

pytestmark = only_on_loopback


class TestBasics:
    def test_a_private_ray_gives_the_same_numbers_keeps_to_loopback_and_stops(self):
        sim = simulation(engine="ray")
        sim.step()
        assert_listens_on_loopback()
        assert_same_run(sim.run(error=0, rounds=8), simulation().run(error=0, rounds=8))
        assert_ray_is_gone()
