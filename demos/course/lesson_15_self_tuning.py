# %% [markdown]
# # 15. Agents that tune themselves
#
# In the earlier lessons somebody chose the step for the agents, with all the data in view. A good step is about the
# inverse of the curvature of F, the mean of the costs. But real agents hold only their own rows, and nobody knows F.
#
# ## The update rule
# The tracker y of lesson 3 follows the gradient of F. So an agent that sees how much y changed over its last move can
# measure the curvature of F in that direction. With the point z that is ahead, as in lesson 8, a step is roughly:
#
#     α = 0.7 · ‖change of z‖ / ‖change of y‖
#     x⁺ = Wᴷ(z − αy),   z⁺ = x⁺ + θ(x⁺ − x)
#
# A move along a flat direction says nothing about the steep ones. So α may grow by only 5% in a step, though it may
# halve, and the agents average it as they mix. The momentum θ grows from step to step, and starts again when they have
# gone uphill. They also choose the mixing rounds K, and decide when to stop. This is the protocol `sonata-adaptive`.

# %%
from dataclasses import dataclass

import course
import numpy as np

import sonata_actors as sa

m, scales = 9, (0.01, 0.1, 1, 10, 100)


def in_units(scale):
    """The same rows in other units, which multiply every curvature by `scale`. Returns the problem and F's Hessian."""
    problem, hessians = course.least_squares(m, 200, scale * np.linspace(1, 30, 5))
    return problem, hessians.mean(axis=0)


def run(protocol, scale=1, kind="grid", by="observer", rounds=800):
    simulation = sa.Simulation(in_units(scale)[0], sa.Network(kind, agents=m), protocol, engine="stacked")
    return simulation.run(error=1e-6, by=by, rounds=rounds, every=rounds)


# %% [markdown]
# ## The failure: a step belongs to one problem
# Gradient tracking with a step of 0.02 works well on our data. Now we only change the units in which the features are
# measured. With ten times the curvature the run diverges, and with a tenth it is still far from done after 800 rounds.

# %%
fixed = {scale: run(sa.make_protocol("aug-dgm", step=0.02), scale) for scale in (0.1, 1, 10)}
for scale, result in fixed.items():
    print(f"With the curvature times {scale}, a fixed step ends as {result.status} after {result.rounds} rounds.")
assert [result.status for result in fixed.values()] == ["round-limit", "converged", "diverged"]
assert fixed[0.1].error > 0.01

# %% [markdown]
# ## The cure: measure the curvature on the way
# We give `sonata-adaptive` no setting, and let its agents end the run themselves. Over a factor of 10,000 in the
# curvature, they need about the same work each time, and under a fifth of the gradients of the fixed step's one good
# run. Much of that saving is due to momentum. Their step follows the units, and hovers near 1/L, where L is the
# greatest curvature, which no agent was told. It creeps up until the steepest direction starts to swing, and then
# drops.

# %%
adaptive = {scale: run("sonata-adaptive", scale, by="agents") for scale in scales}
greatest = {scale: np.linalg.eigvalsh(in_units(scale)[1])[-1] for scale in scales}
for scale, result in adaptive.items():
    step = np.median(result.history["own_step"])
    print(f"With the curvature times {scale}, they stop after {result.rounds} rounds. Their median step is {step:.2g}.")
    assert (result.status, result.tuned) == ("converged", [])
    assert result.work["gradients"] < fixed[1].work["gradients"] / 5
    assert 0.5 < step * greatest[scale] < 2

# %% [markdown]
# ## Where the cure fails: a well-tuned rival talks less
# The package can also tune the method of lesson 8 centrally, by pilot runs on all the data. That rival wins: it needs
# fewer exchanges, even if an observer stops both. But its pilots took many times the exchanges of either run, so it
# pays only if one setting serves for many runs.
#
# Self-tuning also needs exact gradients, since noise in y would pass for curvature. And no proof is known that this
# protocol always converges.

# %%
rival, observed = run(sa.make_protocol("sonata-momentum", surrogate="linear")), run("sonata-adaptive")
pilots = rival.tuning["exchanges"]
print(f"Self-tuning takes {observed.exchanges} exchanges. The rival takes {rival.exchanges}, after {pilots} in pilots.")
assert rival.status == "converged"
assert rival.exchanges < observed.exchanges < pilots / 5

# %% [markdown]
# ## The picture

# %%
errors, steps, costs = course.panels("Lesson 15. Agents that measure the curvature need no step from outside")
for scale, style in ((10, course.FAILURE), (1, course.COMPARISON), (0.1, course.SECOND_FAILURE)):
    errors.semilogy(fixed[scale].history["error"], label=f"fixed step, curvature × {scale}", **style)
for scale, result in adaptive.items():
    (line,) = errors.semilogy(result.history["error"], **course.CURE | {"linewidth": 2.5})
    (own,) = steps.semilogy(result.history["own_step"], **course.CURE | {"linewidth": 3})
    level = steps.axhline(1 / greatest[scale], **course.REFERENCE)
    steps.text(135, 1.15 / greatest[scale], f"× {scale}", ha="right")
for artist, label in ((line, "self-tuning, all five scales"), (own, "the agents' mean step"), (level, "1/L")):
    artist.set_label(label)
errors.set(xlabel="round", ylabel="error", ylim=(1e-7, 1e3), title="A fixed step suits one scale")
steps.set(xlabel="round", ylabel="step α", xlim=(0, 135), title="The step follows the curvature")

names = ["self-\ntuning", "tuned\nrival", "the rival's\npilots"]
bars = costs.bar(names, [observed.exchanges, rival.exchanges, pilots], color=[course.BLUE, course.GREY, "silver"])
costs.bar_label(bars)
costs.margins(y=0.12)
costs.set(xlabel="what was run", ylabel="exchanges", title="Central tuning wins, at a price")
course.save(15)

# %% [markdown]
# ## Exercises
# Replace each `raise NotImplementedError` by your answer. These exercises use a complete graph, on which tracking is
# gradient descent on F.
# If your copy of the course has the solutions, they are in `solutions/lesson_15.py`.
#
# ### Exercise 15.1
# Why did the fixed step fail so suddenly? From the Hessian of F, predict the step beyond which gradient descent
# diverges.


# %%
def longest_step(hessian):
    raise NotImplementedError


@dataclass(frozen=True)
class Descent:
    step: float

    stackable = True

    def start(self, me):
        return {"x": me.x0}

    async def round(self, state, me, net):
        (slope,) = await net.mix(me.cost.gradient(state["x"]))
        return {"x": state["x"] - self.step * slope}


@course.exercise("15.1")
def check_longest_step(answer):
    for scale in (1, 10):
        step = float(answer(in_units(scale)[1]))
        shorter, longer = (run(Descent(factor * step), scale, "complete") for factor in (0.95, 1.05))
        course.require(shorter.error < 1, f"with the curvature times {scale}, even 95% of your step diverges")
        course.require(longer.error > 1, f"with the curvature times {scale}, 105% of your step is still stable")


check_longest_step(longest_step)

# %% [markdown]
# ### Exercise 15.2
# Write a step that tunes itself, from the last step, the last move of x, and the change that this made in the gradient.
# Take 0.7 over the measured curvature, but at most twice the last step. The check starts you at a step of 1e-6.


# %%
def next_step(step, move, change):
    raise NotImplementedError


@course.exercise("15.2")
def check_next_step(answer):
    @dataclass(frozen=True)
    class Yours:
        def start(self, me):
            return {"x": me.x0, "move": 0 * me.x0, "slope": 0 * me.x0, "step": 1e-6}

        async def round(self, state, me, net):
            (slope,) = await net.mix(me.cost.gradient(state["x"]))
            step = float(answer(state["step"], state["move"], slope - state["slope"])) if net.round else state["step"]
            return {"x": state["x"] - step * slope, "move": -step * slope, "slope": slope, "step": step}

    for scale in (0.1, 100):
        simulation = sa.Simulation(in_units(scale)[0], sa.Network("complete", agents=m), Yours())
        result = simulation.run(error=1e-4, rounds=150, record=["step"], every=150)
        taken, case = result.history["step"][:, 0], f"with the curvature times {scale}"
        course.require(result.status == "converged", f"{case}, the run ends at an error of {result.error:.2g}")
        course.require((taken[1:] <= 2.001 * taken[:-1]).all(), f"{case}, your step more than doubles in a round")


check_next_step(next_step)

# %% [markdown]
# ### Exercise 15.3
# Momentum that only grows makes x swing to and fro. The agents should start it again whenever it has carried them
# uphill, but they can't evaluate F. Decide it from F's gradient at z, and the move from x to x⁺ that followed.


# %%
def went_uphill(slope, move):
    raise NotImplementedError


@course.exercise("15.3")
def check_went_uphill(answer):
    @dataclass(frozen=True)
    class Yours:
        def start(self, me):
            return {"x": me.x0, "z": me.x0, "age": 0.0}

        async def round(self, state, me, net):
            (slope,) = await net.mix(me.cost.gradient(state["z"]))
            x = state["z"] - slope / greatest[1]
            age = 0.0 if answer(slope, x - state["x"]) else state["age"] + 1
            return {"x": x, "z": x + age / (age + 3) * (x - state["x"]), "age": age}

    simulation = sa.Simulation(in_units(1)[0], sa.Network("complete", agents=m), Yours())
    error = simulation.run(error=0, rounds=100, every=100).error
    course.require(error < 1e-7, f"after 100 rounds the error is {error:.1e}, and good restarts bring it below 1e-7")


check_went_uphill(went_uphill)
