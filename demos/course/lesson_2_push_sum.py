# %% [markdown]
# # 2. Why averaging goes wrong on a directed graph, and push-sum
#
# Lesson 1 needed weights whose rows and columns both sum to 1. On one-way links, an agent can make its row sum to 1
# by averaging what it hears. Or it can make its column sum to 1 by splitting what it sends. Sometimes one brings the
# other with it, as on a directed ring, where every agent hears one agent and is heard by one. In general it doesn't,
# and an agent can't tell from its own links which weights would give both.
#
# ## The update rule
# Plain averaging is x⁺ = Ax, where each agent takes the mean of its own number and those it hears. The rows of A sum
# to 1. In push-sum each agent instead splits what it has equally among itself and those that hear it. That is a
# matrix C whose columns sum to 1. It splits two numbers, a mass s and a weight φ, and its estimate is their ratio:
#
#     s⁺ = Cs,   φ⁺ = Cφ,   x = s / φ,   starting from s = the agent's value and φ = 1

# %%
from dataclasses import dataclass

import course
import networkx as nx
import numpy as np

import sonata_actors as sa

values = [12, 1, 4, 1, 5, 1]  # Their mean is 4.


def run(protocol, graph, values=values, record=("x",)):
    simulation = sa.Simulation(sa.Problem.from_values(values), sa.Network(graph), protocol, engine="stacked")
    return simulation.run(error=0, rounds=150, record=record)


# %% [markdown]
# ## The failure: averaging what you hear
# On the directed ring the weights are doubly stochastic, and plain averaging finds the mean.

# %%
ring = nx.cycle_graph(6, nx.DiGraph)
weights = sa.Network(ring).weights()
assert np.allclose([weights.sum(axis=0), weights.sum(axis=1)], 1)
on_ring = run(sa.Average(), ring)
print(f"On the directed ring, averaging agrees on {on_ring.state['x'].mean():.4f}.")
assert np.allclose(on_ring.state["x"], 4)

# %% [markdown]
# Now let three more agents hear agent 0. The agents still agree, but agent 0's large value counts too much.

# %%
graph = nx.DiGraph([*ring.edges, (0, 2), (0, 3), (0, 4)])
averaged = run(sa.Average(), graph)
print(f"With three more links, it agrees on {averaged.state['x'].mean():.4f}.")
assert np.ptp(averaged.state["x"]) < 1e-9
assert averaged.state["x"].min() > 5

# %% [markdown]
# ## The cure: split what you have, and divide by a weight
# Splitting never changes the total mass, but the mass piles up unevenly. The weight piles up in just the same way,
# so at every agent the ratio tends to the total mass over the total weight, which is the mean.

# %%
pushed = run(sa.PushSum(), graph, record=["x", "phi"])
x, phi = pushed.history["x"][:, :, 0], pushed.history["phi"]
mass = x * phi
print(f"Push-sum agrees on {x[-1].mean():.4f}, with the weights {phi[-1].round(2)}.")
assert np.allclose(mass.sum(axis=1), sum(values))
assert np.allclose(phi.sum(axis=1), len(values))
assert np.allclose(x[-1], 4)

# %% [markdown]
# ## The picture

# %%
links, ratio, estimates = course.panels("Lesson 2. Push-sum divides out the imbalance of one-way links")
course.draw_ring(links, graph, node_size=2200 * phi[-1], node_color="#CFE6F5")
for agent, place in nx.circular_layout(range(6)).items():
    links.text(*place, str(agent), ha="center", va="center")
links.set_title("An agent's area is its final weight φ")

ratio.plot(mass[:16, 5], label="mass s", **course.COMPARISON, marker="o")
ratio.plot(phi[:16, 5], label="weight φ", **course.COMPARISON, marker="s", markerfacecolor="white")
ratio.plot(x[:16, 5], label="their ratio x", **course.CURE)
ratio.set(xlabel="round", ylabel="value at agent 5", title="Only the ratio finds the mean", xticks=range(0, 16, 5))

course.plot_agents(estimates, averaged.history["x"][:16, :, 0], "plain averaging", **course.FAILURE)
course.plot_agents(estimates, x[:16], "push-sum", **course.CURE | {"linewidth": 3.2})
estimates.set(xlabel="round", ylabel="each agent's estimate", title="Both agree; one is right", xticks=range(0, 16, 5))
for axes in (ratio, estimates):
    axes.axhline(4, label="the mean", **course.REFERENCE)
course.save(2)

# %% [markdown]
# ## Exercises
# Replace each `raise NotImplementedError` by your answer.
# If your copy of the course has the solutions, they are in `solutions/lesson_2.py`.
#
# ### Exercise 2.1
# Where do the weights φ settle? Predict all of them from the matrix C.

# %%
examples = {"the lesson's graph": graph, "a ring of five with a chord": nx.cycle_graph(5, nx.DiGraph)}
examples["a ring of five with a chord"].add_edge(3, 1)


def settled_weights(C):
    raise NotImplementedError


@course.exercise("2.1")
def check_settled_weights(answer):
    for name, example in examples.items():
        predicted = answer(sa.Network(example).weights())
        course.compare(predicted, run(sa.PushSum(), example, values[: len(example)]).state["phi"], f"on {name}")


check_settled_weights(settled_weights)

# %% [markdown]
# ### Exercise 2.2
# Predict the wrong number on which plain averaging agrees, from the matrix A and the agents' values. Look for a
# weighted sum of the x_i that a round doesn't change.


# %%
def agreed_number(A, values):
    raise NotImplementedError


@course.exercise("2.2")
def check_agreed_number(answer):
    for name, example in examples.items():
        hears = nx.to_numpy_array(example, nodelist=sorted(example)).T + np.eye(len(example))
        start = np.array(values[: len(example)])
        predicted = answer(hears / hears.sum(axis=1, keepdims=True), start)
        course.compare(predicted, run(sa.Average(), example, start).state["x"].mean(), f"on {name}")


check_agreed_number(agreed_number)

# %% [markdown]
# ### Exercise 2.3
# An agent knows its own index, counted from 0, but not how many agents there are. Choose the mass and the weight with
# which it starts, so that every agent's ratio tends to the number of agents. Return the pair `(mass, weight)`.


# %%
def counting_start(index):
    raise NotImplementedError


@course.exercise("2.3")
def check_counting_start(answer):
    @dataclass(frozen=True)
    class Split:
        stackable = True

        def start(self, me):
            return {"x": me.x0}  # The vector holds the mass and the weight.

        async def round(self, state, me, net):
            (pair,) = await net.push(state["x"])
            return {"x": pair}

    for name, example in examples.items():
        starts = [list(answer(index)) for index in range(len(example))]
        masses, weights = run(Split(), example, starts).state["x"].T
        course.require(weights.all(), "the weights sum to 0, so there is nothing to divide by")
        ratios = masses / weights
        course.require(np.allclose(ratios, len(example)), f"on {name}, the agents count {ratios.mean():.3g}")


check_counting_start(counting_start)
