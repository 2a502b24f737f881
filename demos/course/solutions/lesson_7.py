"""Solutions to lesson 7. To check one, paste it over the function of the same name in the lesson."""

import numpy as np


async def diging_round(self, state, me, net):
    """Both lines mix only what the agent knows at the start of the round, so one message can carry x and y."""
    x, y = await net.mix(state["x"], state["y"])
    x = x - self.step * state["y"]
    g = me.cost.gradient(x)
    return {"x": x, "y": y + g - state["g"], "g": g}


async def weightless_round(self, state, me, net):
    """The estimates need only agree, which any average achieves. The trackers must keep their sum, so push those.

    Mixing the one and pushing the other is the idea of the Push-Pull method.
    """
    (x,) = await net.mix(state["x"] - self.step * state["y"])
    g = me.cost.gradient(x)
    (y,) = await net.push(state["y"] + g - state["g"])
    return {"x": x, "y": y, "g": g}


async def maximum_round(self, state, me, net):
    """A sender gives nothing away, and hearing a number twice does no harm. So a lost message only costs time."""
    arrived = await net.exchange(dict.fromkeys(net.out_neighbors, state["x"]))
    return {"x": np.max([state["x"], *arrived.values()], axis=0)}
