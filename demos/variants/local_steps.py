"""Several gradient steps between exchanges, as a surrogate for SONATA.

The `local` surrogate solves its subproblem exactly. This one takes a few proximal gradient steps on it,
so more work between exchanges buys fewer of them.

    python demos/variants/local_steps.py
"""

from dataclasses import dataclass

import sonata_actors as sa


@dataclass(frozen=True)
class LocalSteps:
    steps: int
    tau: float
    rate: float

    def minimize(self, me, around, slope):
        tilt, x = slope - me.cost.gradient(around), around
        for _ in range(self.steps):
            x = me.penalty.prox(x - self.rate * (me.cost.gradient(x) + tilt + self.tau * (x - around)), self.rate)
        return x


if __name__ == "__main__":
    keys = {"data.synthetic": {"rows": 1000, "eigenvalues": [1, 100]}, "network.kind": "complete", "protocol.step": 1}
    rounds = {}
    for steps in (1, 3, 10):
        protocol = {"protocol.surrogate": LocalSteps(steps, tau=10, rate=1 / 130)}
        result = sa.Simulation.from_scenario(set=keys | protocol).run()
        print(f"{steps:2} local steps: {result.rounds:5} rounds and {result.work['gradients']:6} gradients")
        assert result.status == "converged"
        rounds[steps] = result.rounds
    assert rounds[10] < rounds[3] / 2 < rounds[1] / 4
