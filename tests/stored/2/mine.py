from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class ExchangeInTurns:
    """It also keeps what it sees of its turns, and whose letters it has read."""

    asynchronous = True

    def start(self, me):
        return {"x": me.x0, "turns": 0.0, "heard": 0.0, "slot": np.zeros(3)}

    async def round(self, state, me, net):
        letters = await net.exchange(dict.fromkeys(net.out_neighbors, (state["x"], state["turns"])))
        return {
            "x": np.mean([state["x"], *(x for x, _ in letters.values())], axis=0),
            "turns": state["turns"] + 1,
            "heard": state["heard"] + sum(2**sender * (turns + 1) for sender, (_, turns) in letters.items()),
            "slot": np.array([net.round, net.out_degree, net.in_degree], dtype=float),
        }
