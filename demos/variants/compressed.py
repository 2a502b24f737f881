"""Gradient tracking with one byte for each number, which still reaches the exact optimum.

Rounding x and y themselves would leave an error that never shrinks. So each agent keeps a public copy of
both, and sends only the rounded difference from it, which goes to zero with the error.

    python demos/variants/compressed.py
"""

from dataclasses import dataclass

import numpy as np

import sonata_actors as sa


@dataclass(frozen=True)
class Compressed:
    step: float = 0.1
    needs = ("smooth", "undirected", "fixed", "reliable")  # A missed difference is never made up.

    def start(self, me):
        gradient, zeros = me.cost.gradient(me.x0), np.zeros((2, len(me.x0)))
        return {"x": me.x0, "y": gradient, "gradient": gradient, "public": zeros, "pull": zeros}

    async def round(self, state, me, net):
        difference = np.array([state["x"], state["y"]]) - state["public"]
        unit = float(np.abs(difference).max()) / 127 or 1.0
        codes = np.round(difference / unit).astype(np.int8)
        received = await net.exchange({to: [net.out_degree, unit, codes.tobytes()] for to in net.out_neighbors})

        # `pull` is Σ w_ij·(public_j − public_i), with Metropolis weights, kept up to date from the differences.
        pull = state["pull"]
        for degree, their_unit, their_codes in received.values():
            theirs = their_unit * np.frombuffer(their_codes, np.int8).reshape(codes.shape)
            pull = pull + (theirs - unit * codes) / (1 + max(degree, net.out_degree))

        x = state["x"] + pull[0] - self.step * state["y"]
        gradient = me.cost.gradient(x)
        y = state["y"] + pull[1] + gradient - state["gradient"]
        return {"x": x, "y": y, "gradient": gradient, "public": state["public"] + unit * codes, "pull": pull}


if __name__ == "__main__":
    sa.check_protocol(Compressed())
    keys = {"problem.l2": 0.1, "network.kind": "erdos-renyi", "protocol.step": 0.05, "stop.error": 1e-9}
    full, small = sa.sweep(set=keys, vary={"protocol.name": ["diging", Compressed]})
    saving = full["messages"]["bytes"] / small["messages"]["bytes"]
    print(f"Both reach an error of 1e-9, in {full['rounds']} and {small['rounds']} rounds.")
    print(f"Compression sends {saving:.1f} times fewer bytes.")
    assert full["status"] == small["status"] == "converged"
    assert saving > 4
