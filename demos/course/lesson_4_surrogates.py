# %% [markdown]
# # 4. Surrogates and similar data
#
# A gradient step uses only the slope of the objective F. But an agent also knows the curvature of its own cost, and if
# its rows are like everyone else's, that is nearly the curvature of F. SONATA can use it.
#
# ## The update rule
# In each round an agent minimizes a surrogate, which is a model of F around its own x. It moves toward the minimizer
# x̂, and then averages and tracks as in lesson 3. For least squares, with d = z − x:
#
#     x̂ = the z that minimizes  y·d + ½ dᵀBd
#     x⁺ = W(x + α(x̂ − x)),   y⁺ = W(y + g⁺ − g)
#
# The slope is the tracker y, and the curvature B is the choice. The `linear` surrogate has B = L·I, which gives a
# gradient step. The `local` one has B = H_i + β·I, where H_i is the Hessian of the agent's own cost.
#
# Here μ and L are the least and the greatest eigenvalue of H, the Hessian of F. The constant β is the furthest that
# any H_i is from H, so adding it makes sure that the surrogate curves at least as much as F.

# %%
from types import SimpleNamespace

import course
import numpy as np

import sonata_actors as sa

agents, variances = 8, np.linspace(1, 50, 10)
network = sa.Network("complete", agents=agents)  # It mixes perfectly, so that only the surrogate matters.


def run(surrogate, rows, rounds=10_000):
    problem, _ = course.least_squares(agents, rows, variances)
    simulation = sa.Simulation(problem, network, sa.Sonata(surrogate=surrogate, step=1), engine="stacked")
    return simulation.run(error=1e-6, rounds=rounds, every=10_000)


sizes = np.array([5, 20, 80, 320, 1280, 5120])  # The rows that each agent holds.

# %% [markdown]
# ## The failure: more data doesn't help
# The rounds of the linear surrogate follow the condition number κ = L/μ. That tends to 50 here, and the run needs over
# 500 rounds however many rows each agent has. Both surrogates have the paper's B here. The best multiple of I would
# about halve those rounds, and would help the local surrogate too: the demo `surrogates` compares the two when tuned.

# %%
linear = [run("linear", rows) for rows in sizes]
linear_rounds = np.array([result.rounds for result in linear])
L = np.array([result.protocol["tau"] for result in linear])  # The package calls the multiple of I in B "tau".
print("Rounds with the linear surrogate:", linear_rounds)
assert all(result.status == "converged" for result in linear)
assert linear_rounds.min() > 500

# %% [markdown]
# ## The cure: use your own curvature
# The rounds of the local surrogate follow 1 + β/μ, and β shrinks like 1/√rows. It is the better choice where β < L,
# and with the most rows here it is over ten times as quick. With very few rows it is the worse one.

# %%
local = [run("local", rows) for rows in sizes]
local_rounds = np.array([result.rounds for result in local])
beta = np.array([result.protocol["tau"] for result in local])
print("Rounds with the local surrogate: ", local_rounds)
assert all(result.status == "converged" for result in local)
assert np.isclose(np.polyfit(np.log(sizes), np.log(beta), 1)[0], -0.5, atol=0.1)
assert np.array_equal(local_rounds < linear_rounds, beta < L)
assert local_rounds[-1] < linear_rounds[-1] / 10
assert local_rounds[0] > linear_rounds[0]

mu = np.array([np.linalg.eigvalsh(course.least_squares(agents, rows, variances)[1].mean(axis=0))[0] for rows in sizes])
assert np.allclose(linear_rounds, np.log(1e6) * L / mu, rtol=0.25)
assert np.allclose(local_rounds, np.log(1e6) * (1 + beta / mu), rtol=0.25)

# %% [markdown]
# ## The picture
# The first panel cuts through F along its flattest direction, with the most rows. The linear surrogate curves as much
# in this direction as F does in its steepest, so its minimizer is close to where the agent already is.

# %%
cut, constants, cost = course.panels("Lesson 4. With similar data, an agent's own cost is a good model of the whole")
_, hessians = course.least_squares(agents, sizes[-1], variances)
flattest = np.linalg.eigh(hessians.mean(axis=0)).eigenvectors[:, 0]
z = np.linspace(-0.3, 1.3, 400)  # The agent is at 0, and the optimum at 1.
for label, curvature, style in (
    ("the objective F", mu[-1], course.REFERENCE),
    ("linear surrogate", L[-1], course.FAILURE),
    ("local surrogate", flattest @ hessians[0] @ flattest + beta[-1], course.CURE),
):
    height = -mu[-1] * z + curvature * z**2 / 2
    cut.plot(z, height, label=label, **style)
    cut.plot(z[height.argmin()], height.min(), "o", color=style["color"], markersize=12, zorder=6)
cut.set(ylim=(-0.6, 0.4), xticks=[0, 1], xticklabels=["x", "optimum"], title="A dot marks each minimizer")
cut.set(xlabel="position along the flattest direction", ylabel="height above F(x)")

constants.loglog(sizes, L, label="L, which the linear surrogate adds", marker="s", **course.FAILURE)
constants.loglog(sizes, beta, label="β, which the local surrogate adds", marker="o", markersize=10, **course.CURE)
constants.set(xlabel="rows for each agent", ylabel="curvature", title="More rows make the agents alike")
cost.loglog(sizes, linear_rounds, label="linear surrogate", marker="s", **course.FAILURE)
cost.loglog(sizes, local_rounds, label="local surrogate", marker="o", markersize=10, **course.CURE)
cost.set(xlabel="rows for each agent", ylabel="rounds to an error of 1e-6", title="Local wins once β < L")
course.save(4)

# %% [markdown]
# ## Exercises
# Replace each `raise NotImplementedError` by your answer.
# If your copy of the course has the solutions, they are in `solutions/lesson_4.py`.
#
# ### Exercise 4.1
# Compute β from the agents' Hessians, an array with one matrix for each agent. Measure the distance between two
# matrices by the spectral norm of their difference.


# %%
def dissimilarity(hessians):
    raise NotImplementedError


@course.exercise("4.1")
def check_dissimilarity(answer):
    for rows, used in zip(sizes[:3], beta[:3], strict=True):
        course.compare(answer(course.least_squares(agents, rows, variances)[1]), used, f"with {rows} rows", within=1e-3)


check_dissimilarity(dissimilarity)

# %% [markdown]
# ### Exercise 4.2
# Write the local surrogate's solve: return x̂ from an agent's x, its tracker y, its Hessian and β. The check runs
# SONATA with your function inside it, and compares five rounds with those of the built-in surrogate.


# %%
def minimizer(x, y, hessian, beta):
    raise NotImplementedError


@course.exercise("4.2")
def check_minimizer(answer):
    yours = SimpleNamespace(minimize=lambda me, x, y: answer(x, y, me.cost.hessian(x), beta[2]))
    estimates = [run(surrogate, sizes[2], rounds=5).state["x"] for surrogate in (yours, "local")]
    course.compare(*estimates, "after five rounds", within=1e-4)


check_minimizer(minimizer)

# %% [markdown]
# ### Exercise 4.3
# With the given rows for each agent, the local surrogate took the given rounds, and β is far above μ. About how many
# rows does each agent need if the run is to take the rounds that are wanted? The rows are random, so the check allows a
# factor of 1.5 in the rounds.


# %%
def rows_for(wanted, rows, rounds):
    raise NotImplementedError


@course.exercise("4.3")
def check_rows_for(answer):
    wanted = local_rounds[2] / 6
    rows = round(answer(wanted, sizes[2], local_rounds[2]))
    course.require(1 <= rows <= 100_000, f"{rows:,} rows for each agent is far off")
    took = run("local", rows).rounds
    course.require(2 / 3 < took / wanted < 3 / 2, f"with {rows:,} rows it takes {took} rounds, not about {wanted:.0f}")


check_rows_for(rows_for)
