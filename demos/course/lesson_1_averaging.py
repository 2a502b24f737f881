# %% [markdown]
# # 1. Averaging, and what ρ means
#
# Each of m agents holds a number. All want to know the mean, but each can talk only to its neighbours in a graph.
#
# ## The update rule
# In every round, agent i replaces its number by a weighted average of its own and its neighbours':
#
#     x_i⁺ = Σ_j W_ij · x_j,   or for all agents at once,   x⁺ = Wx
#
# The weight W_ij is 0 unless i hears j or is j. If the rows of W sum to 1, agents that agree stay as they are. If its
# columns sum to 1, the mean never changes. A matrix of weights with both properties is called doubly stochastic.
#
# The disagreement is ‖x − mean‖. Each round leaves at most a fraction ρ = ‖W − 11ᵀ/m‖₂ of it, where 11ᵀ/m is the
# matrix that would average everything in one round.
#
# In every lesson, a run's error is the distance from the right answer to the agent that is furthest from it, scaled
# so that it starts at no more than 1.

# %%
import course
import networkx as nx
import numpy as np

import sonata_actors as sa


def rho(network):
    return np.linalg.norm(network.weights() - 1 / network.agents, 2)


def average(network, rounds=5000):
    """Agent i starts with the number i."""
    problem = sa.Problem.from_values(range(network.agents))
    return sa.Simulation(problem, network, sa.Average(), engine="stacked").run(error=1e-6, rounds=rounds, record=["x"])


# %% [markdown]
# ## The failure: a ring is slow
# A ring is connected, so averaging works in the end. But news moves one link in a round, and far-apart agents differ
# for a long time. With 24 agents ρ is about 0.98, and 200 rounds don't reach an error of 1e-6.

# %%
m = 24
networks = {"ring": sa.Network("ring", agents=m)}
runs = {"ring": average(networks["ring"], rounds=200)}
print(f"ring: rho = {rho(networks['ring']):.3f}, and the error is {runs['ring'].error:.0e} after 200 rounds")
assert round(rho(networks["ring"]), 2) == 0.98
assert runs["ring"].status == "round-limit"

# %% [markdown]
# ## The cure: links that reach far
# Give each agent four links. If they go to its four nearest agents on the ring, the run still takes nearly 200 rounds.
# If they are placed at random, no agent is far from any other, and it takes under a third as many.

# %%
networks["4 nearest links"] = sa.Network(nx.circulant_graph(m, [1, 2]))
networks["4 random links"] = sa.Network("regular", agents=m, degree=4)
for name in ("4 nearest links", "4 random links"):
    runs[name] = average(networks[name])
    print(f"{name}: rho = {rho(networks[name]):.3f}, error {runs[name].error:.0e} after {runs[name].rounds} rounds")
assert runs["4 nearest links"].rounds in range(180, 200)
assert runs["4 random links"].rounds < runs["4 nearest links"].rounds / 3

left = {name: run.history["consensus_error"] / run.history["consensus_error"][0] for name, run in runs.items()}
bound = {name: rho(networks[name]) ** run.history["round"] for name, run in runs.items()}
for name, run in runs.items():
    assert np.allclose(run.history["x"].mean(axis=1), (m - 1) / 2)  # The mean never changes.
    assert (left[name] <= bound[name] + 1e-12).all()

# %% [markdown]
# ## The picture

# %%
*graphs, errors = course.panels("Lesson 1. The graph sets the speed of averaging")
for axes, name in zip(graphs, ("ring", "4 random links"), strict=True):
    held = runs[name].history["x"][10, :, 0]
    agents = course.draw_ring(axes, networks[name].graph(0).to_undirected(), node_color=held, vmin=4, vmax=19)
    axes.set_title(f"{name.capitalize()}, after 10 rounds")
    scale = axes.inset_axes([0.1, -0.08, 0.8, 0.04])
    axes.figure.colorbar(agents, cax=scale, orientation="horizontal", label="an agent's number (the mean is 11.5)")

for name, style in zip(runs, (course.FAILURE, course.SECOND_FAILURE, course.CURE), strict=True):
    errors.semilogy(left[name], label=f"{name}, ρ = {rho(networks[name]):.2f}", **style)
    (line,) = errors.semilogy(bound[name], **course.REFERENCE)
line.set_label("the bound ρⁿ")
errors.set(xlabel="round n", ylabel="fraction of the disagreement left", title="Each round leaves at most ρ")
course.save(1)

# %% [markdown]
# ## Exercises
# Replace each `raise NotImplementedError` by your answer, and run the cell or the script again. The check below your
# function says whether it is right.
# If your copy of the course has the solutions, they are in `solutions/lesson_1.py`.
#
# ### Exercise 1.1
# The runs above used Metropolis weights. A link between i and j has the weight 1 / (1 + the larger of their degrees),
# and each agent gives itself what is needed for its row to sum to 1. Build W for a graph with the nodes 0 to m − 1.


# %%
def metropolis(graph):
    raise NotImplementedError


@course.exercise("1.1")
def check_metropolis(answer):
    for name, graph in {"a ring": nx.cycle_graph(5), "a lollipop": nx.lollipop_graph(4, 3)}.items():
        course.compare(answer(graph), sa.Network(graph).weights(), f"on {name}")


check_metropolis(metropolis)

# %% [markdown]
# ### Exercise 1.2
# From ρ alone, predict how many rounds it takes until only the given fraction of the disagreement is left.


# %%
def rounds_needed(rho, fraction):
    raise NotImplementedError


@course.exercise("1.2")
def check_rounds_needed(answer):
    for agents, fraction in ((12, 1e-5), (24, 1e-4)):
        ring = sa.Network("ring", agents=agents)
        predicted = answer(rho(ring), fraction)
        disagreement = average(ring).history["consensus_error"]
        measured = np.argmax(disagreement < fraction * disagreement[0])
        course.compare(predicted, measured, f"for a ring of {agents} and a fraction of {fraction:g}", within=0.1)


check_rounds_needed(rounds_needed)

# %% [markdown]
# ### Exercise 1.3
# Add at most four links to the ring of 24, so that it needs under a third of its rounds. Return them as a list of
# pairs of agents, such as `[(0, 2), (5, 7)]`.


# %%
def shortcuts():
    raise NotImplementedError


@course.exercise("1.3")
def check_shortcuts(answer):
    graph = nx.cycle_graph(m)
    graph.add_edges_from(answer())
    course.require(len(graph) == m, f"the agents are numbered from 0 to {m - 1}")
    course.require(graph.number_of_edges() <= m + 4, "you added more than four links")
    before, after = average(networks["ring"]).rounds, average(sa.Network(graph)).rounds
    course.require(after < before / 3, f"the ring takes {before} rounds, and with your links it still takes {after}")


check_shortcuts(shortcuts)
