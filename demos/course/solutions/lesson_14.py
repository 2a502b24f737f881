"""Solutions to lesson 14. To check one, paste it over the function of the same name in the lesson."""


def final_places(starts, slots):
    """The origins p − d meet at their mean, and each robot stands at its slot from there."""
    return (starts - slots).mean(axis=0) + slots


async def anchored_round(self, state, me, net):
    """The anchor takes part in the exchange, so that its neighbours see it, but it ignores the result.

    It is the stuck liar of lesson 13, put to good use: all the other origins end at the one that never gives way.
    """
    (origin,) = await net.mix(state["x"] - state["slot"])
    return state if me.index == 4 else state | {"x": origin + state["slot"]}


def drift(W, bias):
    """Robot 0 gives its neighbours the weight 1 − W₀₀, so each round adds that much of the bias to the positions' sum.

    Averaging keeps the sum, and shares the gain among all. Nothing pulls the group back, as nobody knows where it is.
    """
    return (1 - W[0, 0]) * bias / len(W)
