"""Solutions to lesson 10. To check one, paste it over the function of the same name in the lesson."""


def fraction_of_turns(agents, factor):
    """While the straggler takes one turn, each of the other agents takes `factor` turns."""
    return 1 / (1 + (agents - 1) * factor)


async def averaging_turn(self, state, me, net):
    """With `mix` the straggler changes its mind less often than the rest do, so its number counts too much.

    Push-sum conserves the mass and the weight, counting what is in inboxes, in whatever order the turns come.
    """
    mass, phi = await net.push(state["mass"], state["phi"])
    return {"x": mass / phi, "mass": mass, "phi": phi}


def break_even():
    """With a barrier the time is nearly proportional to the factor, and without one it changes far more slowly.

    It does not change smoothly, because the order of the turns matters too. So find the crossing by trial.
    """
    return 2
