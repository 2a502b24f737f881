# %% [markdown]
# # 8. Momentum
#
# A problem with a large condition number κ = L/μ is a long, narrow valley. A gradient step must be short enough for
# the steep walls, so it crawls along the flat floor. Lesson 4 cured that with a better surrogate. Momentum keeps
# the cheap gradient step.
#
# ## The update rule
# Each agent keeps a point z that lies ahead of x, in the direction in which x last moved. It steps from z, and it
# tracks the gradient at z. With the linear surrogate, a step of 1 and K mixing rounds for each average:
#
#     x⁺ = Wᴷ(z − y/L)
#     z⁺ = x⁺ + θ(x⁺ − x)
#     y⁺ = Wᴷ(y + ∇f_i(z⁺) − ∇f_i(z))
#
# The momentum θ is between 0 and 1, and θ = 0 is plain SONATA. Unless we give θ, the package works it out from κ.

# %%
import course
import numpy as np

import sonata_actors as sa

agents = 12


def valley(steepness):
    """A problem whose first coordinate is the flat direction, and its condition number, which is near `steepness`."""
    problem, hessians = course.least_squares(agents, 200, np.linspace(1, steepness, 5))
    return problem, np.linalg.cond(hessians.mean(axis=0))


def run(problem, kind="grid", record=(), **settings):
    settings = {"surrogate": "linear", "step": 1, "mixing_rounds": 4} | settings
    protocol = sa.make_protocol("sonata-momentum", **settings)
    simulation = sa.Simulation(problem, sa.Network(kind, agents=agents), protocol, engine="stacked")
    return simulation.run(error=1e-6, rounds=5000, record=record, every=5000)


problems, kappas = zip(*(valley(steepness) for steepness in (10, 30, 100, 300)), strict=True)
problem, kappa = problems[-1], kappas[-1]

# %% [markdown]
# ## The failure: crawling along the valley
# Without momentum, a round removes only a fraction 1/κ of the distance along the floor, so the rounds grow as κ.

# %%
plain = [run(each, momentum=0, record=["x"]) for each in problems]
plain_rounds = [result.rounds for result in plain]
print(f"For κ = {np.round(kappas)}, plain SONATA takes {plain_rounds} rounds.")
assert all(result.status == "converged" for result in plain)
assert np.isclose(np.polyfit(np.log(kappas), np.log(plain_rounds), 1)[0], 1, atol=0.1)

# %% [markdown]
# ## The cure: step from a point that is ahead
# Along the floor the steps all point the same way, so with momentum they add up. The rounds grow only like √κ, and in
# the narrowest valley here they are under a tenth as many.

# %%
quick = [run(each, record=["x", "z"]) for each in problems]
quick_rounds = [result.rounds for result in quick]
print(f"With momentum it takes {quick_rounds} rounds. In the last run, θ = {quick[-1].protocol['momentum']:.2f}.")
assert all(result.status == "converged" for result in quick)
assert np.isclose(np.polyfit(np.log(kappas), np.log(quick_rounds), 1)[0], 0.5, atol=0.1)
assert quick_rounds[-1] < plain_rounds[-1] / 10

# %% [markdown]
# ## Where the cure fails: too little mixing
# Momentum carries the agents' disagreement forward too. With one mixing round in place of four, the averaging on this
# grid can't keep up, and the run diverges. Plain SONATA still converges there.

# %%
unmixed = run(problem, mixing_rounds=1)
print(f"With one mixing round, momentum has {unmixed.status} by round {unmixed.rounds}.")
assert unmixed.status == "diverged"
assert unmixed.history["consensus_error"][-1] > 1e6
assert run(problem, mixing_rounds=1, momentum=0).status == "converged"

# %% [markdown]
# ## The picture

# %%
floor, moves, errors, growth = course.panels("Lesson 8. Momentum turns κ rounds into √κ", 2, 2)
x, z = quick[-1].history["x"][:61, 0, 0], quick[-1].history["z"][:61, 0, 0]
floor.axhline(problem.optimum[0], label="the optimum", **course.REFERENCE)
floor.plot(plain[-1].history["x"][:61, 0, 0], label="x without momentum", **course.FAILURE)
floor.plot(x, label="x with momentum", **course.CURE)
floor.set(xlabel="round", ylabel="agent 0's position", title="Along the floor of the valley")

rounds, carried, move = range(1, 61), (z - x)[:-1], np.diff(x)
moves.fill_between(rounds, carried, color=course.BLUE, alpha=0.15, label="carried over: z − x")
moves.fill_between(rounds, carried, move, color=course.GREY, alpha=0.6, linewidth=0, label="the new gradient step")
moves.plot(rounds, move, label="with momentum", **course.CURE)
moves.plot(rounds, np.diff(plain[-1].history["x"][:61, 0, 0]), label="without momentum", **course.FAILURE)
moves.set(xlabel="round", ylabel="its move in one round", title="Most of a move is carried over from the last")

errors.semilogy(plain[-1].history["error"][:601], label="no momentum", **course.FAILURE)
errors.semilogy(unmixed.history["error"], label="momentum, 1 mixing round", **course.SECOND_FAILURE)
errors.semilogy(quick[-1].history["error"], label="momentum, 4 mixing rounds", **course.CURE)
errors.set(xlabel="round", ylabel="error", ylim=(1e-6, 1e3), title=f"It needs enough mixing (κ = {kappa:.0f})")

growth.loglog(kappas, plain_rounds, label="no momentum: like κ", marker="s", **course.FAILURE)
growth.loglog(kappas, quick_rounds, label="momentum: like √κ", marker="o", markersize=10, **course.CURE)
growth.set(xlabel="condition number κ", ylabel="rounds to an error of 1e-6", title="The gain grows with κ")
course.save(8)

# %% [markdown]
# ## Exercises
# Replace each `raise NotImplementedError` by your answer.
# If your copy of the course has the solutions, they are in `solutions/lesson_8.py`.
#
# ### Exercise 8.1
# With perfect mixing, the distance e to the optimum along the floor obeys e⁺ = (1 − 1/κ)·(e + θ(e − e⁻)), where e⁻
# is the distance a round earlier. In the long run each round multiplies e by a factor r. Put e = rⁿ, and find r. You
# may assume that θ is small enough for r to be real.


# %%
def factor(theta, kappa):
    raise NotImplementedError


@course.exercise("8.1")
def check_factor(answer):
    for theta in (0.3, 0.6):
        predicted = answer(theta, kappas[1])
        error = run(problems[1], "complete", momentum=theta).history["error"]
        course.compare(predicted, error[-1] / error[-2], f"for θ = {theta} and κ = {kappas[1]:.0f}", within=1e-3)


check_factor(factor)

# %% [markdown]
# ### Exercise 8.2
# As θ grows, the two roots r approach each other. Beyond the θ at which they meet, they are complex, and x swings to
# and fro about the optimum. Find that θ. The check compares it with the one that the package chose.


# %%
def critical_momentum(kappa):
    raise NotImplementedError


@course.exercise("8.2")
def check_critical_momentum(answer):
    for each, result in zip(kappas, quick, strict=True):
        course.compare(answer(each), result.protocol["momentum"], f"for κ = {each:.1f}", within=1e-3)


check_critical_momentum(critical_momentum)

# %% [markdown]
# ### Exercise 8.3
# A line mixes more slowly than a grid, and every mixing round costs exchanges. Try `run(problem, "line",
# mixing_rounds=...)`, and return the number of mixing rounds that converges with the fewest exchanges.


# %%
def best_mixing_rounds():
    raise NotImplementedError


@course.exercise("8.3")
def check_best_mixing_rounds(answer):
    chosen = answer()
    yours = run(problem, "line", mixing_rounds=chosen)
    course.require(yours.status == "converged", f"with {chosen}, the run ends as {yours.status}")
    for other in (chosen - 1, chosen + 1) if chosen > 1 else (2,):
        rival = run(problem, "line", mixing_rounds=other)
        beaten = rival.status == "converged" and rival.exchanges < yours.exchanges
        course.require(not beaten, f"it converges in {yours.exchanges:,} exchanges, but another number needs fewer")


check_best_mixing_rounds(best_mixing_rounds)
