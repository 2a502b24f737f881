# %% [markdown]
# # 14. Rendezvous and formations in the plane
#
# Nine robots stand in a field. Each can measure where its two neighbours on a ring are, relative to itself. They agree
# on which way is north, but they have no map and no leader.
#
# ## The update rule
# Let p_i be a robot's position, a vector of two numbers. Averaging now moves it toward its neighbours:
#
#     p_i⁺ = p_i + Σ_j W_ij · (p_j − p_i),   which is p⁺ = Wp
#
# Only differences of positions appear, so no robot needs to know where it is, though our code keeps positions for
# brevity. All meet at the mean of their starting points, which is called a rendezvous.
#
# For a formation, give each robot a slot d_i in a drawing of the shape. The formation stands when p_j − p_i = d_j − d_i
# for all robots, wherever in the field that may be. So each corrects the difference between the two:
#
#     p_i⁺ = p_i + Σ_j W_ij · ((p_j − p_i) − (d_j − d_i)),   which is p⁺ = d + W(p − d)

# %%
from dataclasses import dataclass

import course
import numpy as np
from scipy.spatial.distance import pdist

import sonata_actors as sa

m, rounds = 9, 80
ring = sa.Network("ring", agents=m)
starts = np.random.default_rng(3).uniform(-10, 10, size=(m, 2))
slots = np.array([(2.0 * (i - 4), 4 - 2.0 * abs(i - 4)) for i in range(m)])  # A wedge, with robot 4 at its tip.


def paths(protocol, starts=starts, network=ring, rounds=rounds):
    """The positions, which a protocol keeps as x. The axes are round, robot and coordinate."""
    simulation = sa.Simulation(sa.Problem.from_values(starts), network, protocol)
    return simulation.run(error=0, rounds=rounds, record=["x"]).history["x"]


def misfit(p):
    """For each round, how far the worst robot is from its slot, once the drawing is laid over the group's centre."""
    origins = p - slots
    return np.linalg.norm(origins - origins.mean(axis=1, keepdims=True), axis=2).max(axis=1)


meeting = paths(sa.Average())
assert np.allclose(meeting[-1], starts.mean(axis=0), atol=1e-3)

# %% [markdown]
# ## The failure: adding the slot after averaging
# It is tempting to go to the neighbours' mean, and from there to one's slot: p⁺ = Wp + d. But that adds the slot again
# in every round. The wedge is blown up to several times its size, and bent. And since the slots don't sum to zero, the
# whole group drifts by their mean in every round, for ever.


# %%
@dataclass(frozen=True)
class AddTheSlot:
    def start(self, me):
        return {"x": me.x0, "slot": slots[me.index]}

    async def round(self, state, me, net):
        (p,) = await net.mix(state["x"])
        return state | {"x": p + state["slot"]}


drifting = paths(AddTheSlot())
print(f"Adding the slot, the worst robot ends {misfit(drifting)[-1]:.0f} m from its place in the wedge.")
assert pdist(drifting[-1]).max() > 3 * pdist(slots).max()
assert np.allclose(np.diff(drifting.mean(axis=1), axis=0), slots.mean(axis=0))

# %% [markdown]
# ## The cure: agree on where the drawing lies
# The point p_i − d_i is where robot i would put the drawing's origin. The formation stands exactly when all would put
# it in the same place. So a formation is a rendezvous of those points, and all that we know of averaging applies. The
# group's centre never moves, and the misfit shrinks by ρ in a round.


# %%
@dataclass(frozen=True)
class Formation(AddTheSlot):
    async def round(self, state, me, net):
        (origin,) = await net.mix(state["x"] - state["slot"])
        return state | {"x": origin + state["slot"]}


formed = paths(Formation())
rho = np.linalg.norm(ring.weights() - 1 / m, 2)
print(f"Averaging the origins, it ends {misfit(formed)[-1]:.0e} m from its place.")
assert misfit(formed)[-1] < 1e-4
assert np.allclose(formed.mean(axis=1), starts.mean(axis=0))
assert np.isclose(misfit(formed)[-1] / misfit(formed)[-2], rho)

# %% [markdown]
# ## Where the cure fails: robots have bodies
# Nothing in the rule keeps robots apart on the way. Their slots are nearly 3 m from one another, but two of them come
# within a metre. Nor does the rule know of a top speed: the longest move is 10 m, in the first round.

# %%
closest, moves = min(pdist(p).min() for p in formed), np.linalg.norm(np.diff(formed, axis=0), axis=2)
print(f"On the way, two robots come within {closest:.2f} m, and the longest move is {moves.max():.1f} m.")
assert closest < 1
assert moves[0].max() == moves.max()
assert round(moves.max()) == 10

# %% [markdown]
# ## The picture

# %%
*fields, errors = course.panels("Lesson 14. A formation is a rendezvous of position minus slot", 2, 2)
cases = [
    (meeting, "p⁺ = Wp: all meet at the centre", course.COMPARISON),
    (drifting[:21], "p⁺ = Wp + d: swollen and bent, by round 20", course.FAILURE | {"linewidth": 1.3}),
    (formed, "p⁺ = d + W(p − d): the wedge", course.CURE | {"linewidth": 2.4}),
]
for axes, (p, title, style) in zip(fields, cases, strict=True):
    axes.plot(p[:, :, 0], p[:, :, 1], alpha=0.3, **style)
    if p is not meeting:
        axes.plot(*(slots - slots.mean(axis=0) + p[-1].mean(axis=0)).T, label="the wedge wanted", **course.REFERENCE)
    axes.plot(*p[0].T, "o", color="black", markerfacecolor="white", markersize=8, zorder=6, label="start")
    axes.plot(*p[-1].T, "^", color=style["color"], markeredgecolor="black", markersize=14, zorder=7, label="end")
    axes.set(xlabel="east, in m", ylabel="north, in m", title=title)
    axes.set_aspect("equal", adjustable="datalim")

errors.semilogy(misfit(drifting), label="adding the slot", **course.FAILURE)
errors.semilogy(misfit(formed), label="averaging the origins", **course.CURE)
errors.set(xlabel="round", ylabel="misfit, in m", title=f"The misfit shrinks by ρ = {rho:.2f} in a round")
course.save(14)

# %% [markdown]
# ## Exercises
# Replace each `raise NotImplementedError` by your answer.
# If your copy of the course has the solutions, they are in `solutions/lesson_14.py`.
#
# ### Exercise 14.1
# Predict where every robot ends under `Formation`. The starts and the slots are arrays with a row for each robot.


# %%
def final_places(starts, slots):
    raise NotImplementedError


@course.exercise("14.1")
def check_final_places(answer):
    course.compare(answer(starts.copy(), slots.copy()), formed[-1], "for the wedge", within=1e-3)
    elsewhere = starts[::-1] + np.array([30, -5])
    predicted = answer(elsewhere.copy(), slots.copy())
    course.compare(predicted, paths(Formation(), elsewhere)[-1], "from other starts", within=1e-3)


check_final_places(final_places)

# %% [markdown]
# ### Exercise 14.2
# Robot 4, at the tip, is standing on the spot where the wedge is wanted. Write a round in which it never moves, and the
# others form up behind it. Remember that all agents must make the same calls on `net`.


# %%
async def anchored_round(self, state, me, net):
    raise NotImplementedError


@course.exercise("14.2")
def check_anchored_round(answer):
    @dataclass(frozen=True)
    class Yours(Formation):
        round = answer

    p = paths(Yours(), rounds=200)
    course.require(np.allclose(p[:, 4], starts[4]), "robot 4 leaves its spot")
    course.require(misfit(p)[-1] < 0.01, f"after 200 rounds, a robot is {misfit(p)[-1]:.2g} m from its slot")


check_anchored_round(anchored_round)

# %% [markdown]
# ### Exercise 14.3
# The sensor of robot 0 is off: it sees each neighbour displaced by the vector `bias`. The others see well. With
# `Formation` and the weights W, the group now never comes to rest. By which vector does it move in a round?


# %%
def drift(W, bias):
    raise NotImplementedError


@course.exercise("14.3")
def check_drift(answer):
    for kind, bias in (("ring", np.array([0.3, 0.0])), ("star", np.array([-0.1, 0.2]))):
        network = sa.Network(kind, agents=m)
        predicted = answer(network.weights(), bias.copy())

        def misread(round, sender, receiver, values, rng, bias=bias):
            return (values[0] + bias,) if receiver == 0 else values

        simulation = sa.Simulation(
            sa.Problem.from_values(starts), network, Formation(), faults=sa.Faults(tamper=misread)
        )
        centre = simulation.run(error=0, rounds=10, record=["x"]).history["x"].mean(axis=1)
        course.compare(predicted, centre[-1] - centre[-2], f"on a {kind}")


check_drift(drift)
