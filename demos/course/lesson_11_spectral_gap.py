# %% [markdown]
# # 11. The spectral gap, and choosing weights
#
# Lesson 1 made averaging quicker by changing the links. Often the links are given, and only their weights are ours to
# choose. Here two teams of six agents are joined by two bridges.
#
# ## The update rule
# Give each link a weight w_ij, the same at both of its ends. An agent moves toward each neighbour by that fraction of
# their difference:
#
#     x_i⁺ = x_i + Σ_j w_ij · (x_j − x_i),   or for all agents at once,   x⁺ = Wx
#
# W is symmetric, so it has real eigenvalues 1 = λ₁ ≥ λ₂ ≥ … ≥ λ_m, and any x is a sum of its eigenvectors. Think of
# each as a pattern of values on the graph, which a round multiplies by its eigenvalue. The pattern of λ₁ is agreement,
# and it stays. All the others must die out, and the slowest of them sets the pace:
#
#     ρ = max(λ₂, −λ_m),   and the spectral gap is 1 − ρ
#
# When the gap is small, each further digit of accuracy takes about 2.3 / gap rounds.

# %%
import course
import networkx as nx
import numpy as np
from scipy import optimize

import sonata_actors as sa

m = 12
teams = nx.disjoint_union(nx.complete_graph(6), nx.complete_graph(6))
bridges = [(0, 11), (5, 6)]
teams.add_edges_from(bridges)


def matrix(graph, link_weights):
    """W from a weight for each link, in the order of `graph.edges`, or from one weight for all of them."""
    ends = nx.incidence_matrix(graph, nodelist=sorted(graph), oriented=True).toarray()
    return np.eye(len(graph)) - ends * link_weights @ ends.T


def gap(W):
    return 1 - np.abs(np.linalg.eigvalsh(W)[:-1]).max()


def average(graph, W=None, rounds=1000):
    """Agent i starts with the number i. With no W, the weights are Metropolis weights."""
    problem, network = sa.Problem.from_values(range(len(graph))), sa.Network(graph, weights=W)
    return sa.Simulation(problem, network, sa.Average(), engine="stacked").run(error=1e-6, rounds=rounds, record=["x"])


# %% [markdown]
# ## The failure: a bridge counts for no more than any other link
# Metropolis weights look only at degrees, so a bridge gets 1/7, which is no more than a link inside a team. Each team
# agrees within itself almost at once. One pattern is left, with one team high and the other low, and it has λ₂ = 0.92.

# %%
metropolis = sa.Network(teams).weights()
slow = average(teams)
print(f"Metropolis weights have a gap of {gap(metropolis):.3f}, and take {slow.rounds} rounds.")
assert np.isclose(metropolis[bridges[0]], 1 / 7)
assert round(1 - gap(metropolis), 2) == 0.92
assert np.isclose(slow.rounds, 6 * 2.3 / gap(metropolis), rtol=0.1)  # An error of 1e-6 is six digits.
assert ((slow.history["x"][20, :, 0] > 5.5) == (np.arange(m) >= 6)).all()

# %% [markdown]
# Simply raising the weights is no cure, because the spectrum has two ends. On a ring of 12, let each agent move half of
# the way to each neighbour. It then keeps nothing of its own number, and λ_m = −1. The pattern that alternates around
# the ring changes its sign in every round, and never shrinks.

# %%
ring = nx.cycle_graph(m)
swinging = average(ring, matrix(ring, 0.5), rounds=200)
assert np.isclose(np.linalg.eigvalsh(matrix(ring, 0.5))[0], -1)
assert np.allclose(np.abs(swinging.state["x"] - 5.5), 0.5)

# %% [markdown]
# ## The cure: choose the weights that widen the gap
# ρ is a convex function of the weights, so a local search can find the best ones. We keep every weight positive, and
# that includes what an agent keeps for itself. The solver wants a smooth function, so in place of the largest |λ| we
# give it their 100-norm, which is close to that.
#
# The bridges get over three times their old weight. The gap is more than twice as wide, and the run takes under half
# the rounds.


# %%
def smooth_rho(link_weights):
    return np.linalg.norm(np.linalg.eigvalsh(matrix(teams, link_weights))[:-1], 100)


best = optimize.minimize(
    smooth_rho,
    np.full(teams.number_of_edges(), 0.1),
    bounds=optimize.Bounds(0.001, 1),
    constraints={"type": "ineq", "fun": lambda link_weights: matrix(teams, link_weights).diagonal() - 0.001},
)
chosen = matrix(teams, best.x)
quick = average(teams, chosen)
print(f"With {chosen[bridges[0]]:.2f} on each bridge, the gap is {gap(chosen):.3f}. It takes {quick.rounds} rounds.")
assert all(chosen[bridge] > 3 * metropolis[bridge] for bridge in bridges)
assert gap(chosen) > 2 * gap(metropolis)
assert quick.rounds < slow.rounds / 2

# %% [markdown]
# ## Where the cure fails: a bottleneck stays a bottleneck
# The search needed the whole graph, whereas Metropolis weights need only the neighbours' degrees. And no weights make
# up for missing links. If every agent has a bridge, plain Metropolis weights beat our chosen ones on two bridges.

# %%
bridged = nx.Graph([*teams.edges, *((i, 11 - i) for i in range(6))])
rival = average(bridged)
print(f"With six bridges and Metropolis weights, it takes {rival.rounds} rounds.")
assert rival.rounds < quick.rounds

# %% [markdown]
# ## The picture

# %%
*graphs, spectrum, errors = course.panels("Lesson 11. Weight on the bridges widens the spectral gap", 2, 2)
angles = np.pi / 6 + np.pi / 3 * np.arange(6)
left = np.column_stack([np.cos(angles) - 1.7, np.sin(angles)])
places = np.vstack([left, left[::-1] * [-1, 1]])
cases = [("Metropolis weights", metropolis, slow, course.FAILURE), ("chosen weights", chosen, quick, course.CURE)]
for row, (axes, (name, W, result, style)) in enumerate(zip(graphs, cases, strict=True)):
    widths, labels = [22 * W[link] for link in teams.edges], {link: f"{W[link]:.2f}" for link in bridges}
    nx.draw(teams, places, ax=axes, width=widths, edge_color=style["color"], node_color="white", edgecolors="black")
    nx.draw_networkx_edge_labels(teams, places, labels, ax=axes, font_size=15)
    axes.set(aspect="equal", title=f"{name.capitalize()}: a link's width is its weight")

    spectrum.plot(np.linalg.eigvalsh(W), np.full(m, row), "o", color=style["color"], markersize=13, alpha=0.6)
    spectrum.fill_between([1 - gap(W), 1], row - 0.2, row + 0.2, color=style["color"], alpha=0.2)
    spectrum.text(1, row - 0.26, f"gap = {gap(W):.2f}", ha="right", color=style["color"])

    errors.semilogy(result.history["error"], label=name, **style)
    (line,) = errors.semilogy((1 - gap(W)) ** result.history["round"], **course.REFERENCE)
line.set_label("ρⁿ, from the eigenvalues")
errors.semilogy(rival.history["error"], label="Metropolis, six bridges", **course.COMPARISON)
spectrum.set(xlim=(-1.05, 1.05), ylim=(1.5, -0.6), yticks=[0, 1], yticklabels=["Metropolis", "chosen"])
spectrum.set(xlabel="eigenvalue of W", ylabel="weights", title="The eigenvalue next to 1 sets the gap")
errors.set(xlabel="round n", ylabel="error", title="The gap sets the slope")
course.save(11)

# %% [markdown]
# ## Exercises
# Replace each `raise NotImplementedError` by your answer.
# If your copy of the course has the solutions, they are in `solutions/lesson_11.py`.
#
# ### Exercise 11.1
# Late in a run, the agents above the mean and those below it form two camps, with the bottleneck between them. Predict
# the camps from W alone, and return the list of the agents that are in the camp of agent 0. Here ρ = λ₂.


# %%
def camp(W):
    raise NotImplementedError


@course.exercise("11.1")
def check_camp(answer):
    mixed_up = nx.relabel_nodes(nx.lollipop_graph(5, 4), dict(enumerate([3, 8, 0, 5, 1, 7, 2, 6, 4])))
    for name, graph in {"the two teams": teams, "a lollipop": mixed_up}.items():
        yours = sorted(int(agent) for agent in answer(sa.Network(graph).weights()))
        above = average(graph).state["x"][:, 0] > (len(graph) - 1) / 2
        seen = np.flatnonzero(above == above[0]).tolist()
        course.require(yours == seen, f"on {name}, you say {yours}, but the run gives {seen}")


check_camp(camp)

# %% [markdown]
# ### Exercise 11.2
# On a ring of m agents every Metropolis weight is 1/3, and the slowest pattern is the wave x_i = cos(2πi/m). Apply one
# round to it, and find a formula for the gap. What does doubling the ring do to the rounds?


# %%
def ring_gap(agents):
    raise NotImplementedError


@course.exercise("11.2")
def check_ring_gap(answer):
    for agents in (6, 20):
        predicted = answer(agents)
        *_, before, after = average(nx.cycle_graph(agents)).history["consensus_error"]
        course.compare(predicted, 1 - after / before, f"for a ring of {agents}", within=0.01)


check_ring_gap(ring_gap)

# %% [markdown]
# ### Exercise 11.3
# Suppose that all links must have the same weight w. Then W = I − wL, where L is the graph's Laplacian. Find the w with
# the widest gap from the eigenvalues of L, which you get in rising order. The first of them is 0. Mind both ends of the
# spectrum.


# %%
def best_weight(eigenvalues):
    raise NotImplementedError


@course.exercise("11.3")
def check_best_weight(answer):
    for name, graph in {"a ring of 8": nx.cycle_graph(8), "Petersen's graph": nx.petersen_graph()}.items():
        yours = gap(matrix(graph, answer(np.linalg.eigvalsh(np.eye(len(graph)) - matrix(graph, 1)))))
        widest = max(gap(matrix(graph, weight)) for weight in np.linspace(0, 0.5, 201))
        course.require(yours > widest - 1e-9, f"on {name}, your gap is {yours:.3f}, but {widest:.3f} is possible")


check_best_weight(best_weight)
