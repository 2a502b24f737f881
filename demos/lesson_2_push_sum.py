# %% [markdown]
# # 2. Why averaging goes wrong on a directed graph, and push-sum
#
# On one-way links an agent can make its incoming weights sum to 1, or its outgoing ones, but not both.

# %%
import matplotlib.pyplot as plt
import networkx as nx
import numpy as np

import sonata_actors as sa

plt.style.use("tableau-colorblind10")

values = [12, 1, 4, 1, 5, 1]  # their mean is 4
graph = nx.cycle_graph(6, nx.DiGraph)
graph.add_edges_from([(0, 2), (0, 3), (0, 4)])  # agent 0 is heard by many
problem, network = sa.Problem.from_values(values), sa.Network(graph)

# %% [markdown]
# ## The failure: averaging what you hear
# The agents agree, but agent 0's value counts too much.

# %%
averaged = sa.Simulation(problem, network, sa.Average()).run(error=0, rounds=40, record=["x"])
print(f"averaging agrees on {averaged.state['x'].mean():.4f}:", averaged.warnings[0])
assert averaged.state["x"].min() > 5

# %% [markdown]
# ## The cure: split what you have
# An agent that splits its value over its out-links conserves the sum, though it piles up unevenly. So do the same to
# a weight φ that starts at 1. It piles up in just the same way, and the ratio of the two is the mean.

# %%
pushed = sa.Simulation(problem, network, sa.PushSum()).run(error=0, rounds=40, record=["x", "phi"])
print(f"push-sum agrees on {pushed.state['x'].mean():.4f}")
assert np.allclose(pushed.state["x"], 4)

_, panels = plt.subplots(1, 3, figsize=(11, 3.4), layout="constrained")
curves = {
    "averaging": averaged.history["x"][:, :, 0],
    "push-sum": pushed.history["x"][:, :, 0],
    "its weights φ": pushed.history["phi"],
}
for axes, (title, curve), level in zip(panels, curves.items(), (4, 4, 1), strict=True):
    axes.plot(curve[:20])
    axes.axhline(level, color="black", linestyle="--")
    axes.set(title=title, xlabel="round", xticks=range(0, 20, 5))
plt.savefig("lesson-2.png")

# %% [markdown]
# ## Exercise
# Where do the weights φ settle? Predict it from `network.weights()`, without a run.
#
# ## Answer
# φ ← Cφ is the power method, so φ tends to C's eigenvector for the eigenvalue 1, scaled to sum to m.

# %%
eigenvalues, vectors = np.linalg.eig(network.weights())
limit = vectors[:, eigenvalues.real.argmax()].real
print("predicted", (6 * limit / limit.sum()).round(3), "measured", pushed.state["phi"].round(3))
assert np.allclose(6 * limit / limit.sum(), pushed.state["phi"])
