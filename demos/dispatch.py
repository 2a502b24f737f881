"""Twelve generators meet a demand, over links that lose a tenth of the messages. In round 150 the largest one leaves.

They exchange only prices and imbalances. The script draws dispatch.png in the working directory.
"""

from dataclasses import dataclass

import numpy as np

import sonata_actors as sa

GENERATORS, LEAVES_AT = 12, 150


@dataclass
class Fuel:
    """The cost of an hour at p megawatts."""

    quadratic: float
    linear: float

    def value(self, p):
        return self.quadratic * p @ p + self.linear * p.sum()

    def gradient(self, p):
        return 2 * self.quadratic * p + self.linear


random = np.random.default_rng(1)
costs = [Fuel(random.uniform(0.02, 0.1), random.uniform(15, 30)) for _ in range(GENERATORS)]
capacity = random.integers(5, 30, GENERATORS) * 10.0
demand, largest = 0.7 * capacity.sum(), int(capacity.argmax())

problem = sa.Problem.allocation(costs, total=demand, lower=0, upper=capacity)
faults = sa.Faults(message_loss=0.1, leaves=[{"agents": [largest], "round": LEAVES_AT}])
simulation = sa.Simulation(problem, sa.Network("grid", agents=GENERATORS), faults=faults)
before, after = simulation.run(error=0, rounds=LEAVES_AT), simulation.run()

print("generator  capacity  before   after")
for agent, (first, second) in enumerate(zip(before.allocation, after.allocation, strict=True)):
    print(f"{agent:9}  {capacity[agent]:8.0f}  {first[0]:6.1f}  {second[0]:6.1f}")
print(f"The demand is {demand:.0f} MW. The price rises from {before.price:.2f} to {after.price:.2f}.")
after.plot().savefig("dispatch.png")

assert after.status == "converged"
assert after.price > before.price
assert all(abs(np.sum(result.allocation) - demand) < 0.01 for result in (before, after))
