# %% [markdown]
# # 3. Why DGD stalls, and gradient tracking
#
# Now each agent i has a cost f_i, which measures how badly a model x fits its own rows of a data set. Together they
# want the x that minimizes F, the mean of the costs. Here twelve agents fit a linear model to the diabetes data.
#
# ## The update rule
# Distributed gradient descent (DGD) averages as in lesson 1, and takes a step of length α along the agent's own
# gradient. Write g for ∇f_i(x), and g⁺ for ∇f_i(x⁺):
#
#     x⁺ = Wx − αg
#
# Gradient tracking steps along a second vector instead, the tracker y. An agent adds the change in its own gradient to
# its tracker, and then averages that too. This form is known as Aug-DGM:
#
#     x⁺ = W(x − αy)
#     y⁺ = W(y + g⁺ − g),   starting from y = g

# %%
from dataclasses import dataclass

import course
import numpy as np

import sonata_actors as sa


def run(name, step, record=()):
    keys = {"problem.l2": 0.1, "network.kind": "erdos-renyi", "protocol": {"name": name, "step": step}}
    return sa.Simulation.from_scenario(set=keys | {"engine.name": "stacked"}).run(error=1e-9, record=record, every=1000)


# %% [markdown]
# ## The failure: the optimum is no resting place
# At the optimum the agents' gradients sum to zero, but none of them is zero. Each agent is pulled toward its own rows,
# and the run stalls where that pull balances its neighbours'. A shorter step stalls nearer, but takes longer.

# %%
long, short = run("dgd", 0.08), run("dgd", 0.02)
for result in (long, short):
    print(f"DGD with step {result.protocol['step']} stalls at an error of {result.error:.3f} ({result.rounds} rounds).")
    assert result.status == "stalled"
assert short.error < long.error
assert short.rounds > long.rounds

# %% [markdown]
# ## The cure: track the mean gradient
# Averaging doesn't change a sum, so in every round the sum of the trackers equals the sum of the gradients. As the
# trackers come to agree, each tends to the mean gradient. That does vanish at the optimum, so the agents can rest
# there, with the same step at which DGD stalled.

# %%
tracked = run("aug-dgm", 0.08, record=["y", "gradient"])
y, gradient = tracked.history["y"], tracked.history["gradient"]  # Their axes are round, agent and coordinate.
print(f"With tracking, the error is {tracked.error:.0e} after {tracked.rounds} rounds.")
assert tracked.status == "converged"
assert np.allclose(y.sum(axis=1), gradient.sum(axis=1))
assert np.linalg.norm(gradient[-1], axis=1).min() > 1
assert np.linalg.norm(y[-1], axis=1).max() < 1e-6

# %% [markdown]
# ## The picture
# The first two panels show the first 40 rounds of the run with tracking, in one coordinate: the body mass index.

# %%
assert list(tracked.model["coefficients"])[2] == "bmi"
own, trackers, errors = course.panels("Lesson 3. A tracker follows the mean gradient, which vanishes at the optimum")
course.plot_agents(own, gradient[:41, :, 2], "each agent's gradient g", **course.FAILURE | {"linewidth": 1.5})
course.plot_agents(trackers, y[:41, :, 2], "each agent's tracker y", **course.CURE | {"linewidth": 2.5})
trackers.sharey(own)
for axes, title in ((own, "The gradients stay apart"), (trackers, "The trackers agree, and go to 0")):
    axes.plot(gradient[:41, :, 2].mean(axis=1), label="the mean gradient", **course.REFERENCE)
    axes.set(xlabel="round", ylabel="slope in one coordinate", title=title)

errors.semilogy(long.history["error"][:1000], label="DGD, step 0.08", **course.FAILURE)
errors.semilogy(short.history["error"][:1000], label="DGD, step 0.02", **course.SECOND_FAILURE)
errors.semilogy(tracked.history["error"], label="tracking, step 0.08", **course.CURE)
errors.set(xlabel="round", ylabel="error", title="Only tracking is exact")
course.save(3)

# %% [markdown]
# ## Exercises
# Replace each `raise NotImplementedError` by your answer.
# If your copy of the course has the solutions, they are in `solutions/lesson_3.py`.
#
# ### Exercise 3.1
# With the given step, DGD stalled at the given error. Use the two runs above to guess how the one depends on the
# other, and return the step with which it stalls at the error that is wanted.


# %%
def step_for(wanted, step, error):
    raise NotImplementedError


@course.exercise("3.1")
def check_step_for(answer):
    wanted = long.error / 2.5
    result = run("dgd", answer(wanted, 0.08, long.error))
    course.require(abs(result.error / wanted - 1) < 0.2, f"the run ends at {result.error:.2g}, not at {wanted:.2g}")


check_step_for(step_for)

# %% [markdown]
# ### Exercise 3.2
# Let x be a single number and f_i(x) = ½(x − v_i)², so that the optimum is the mean of the values v. Where exactly
# does DGD come to rest? Return every agent's x.

# %%
values = np.array([12.0, 1.0, 4.0, 1.0, 5.0, 1.0])
line = sa.Network("line", agents=len(values))


def settle(protocol):
    return sa.Simulation(sa.Problem.from_values(values), line, protocol).run(error=0, rounds=250).state["x"][:, 0]


def resting_point(W, values, step):
    raise NotImplementedError


@course.exercise("3.2")
def check_resting_point(answer):
    for step in (0.1, 0.4):
        predicted = answer(line.weights(), values, step)
        course.compare(predicted, settle(sa.make_protocol("dgd", step=step)), f"at step {step}")


check_resting_point(resting_point)

# %% [markdown]
# ### Exercise 3.3
# Take the same costs, with tracking. By mistake, agent 0 starts its tracker at its gradient plus an offset. The agents
# still agree in the end. On which number?


# %%
def end_with_offset(values, offset):
    raise NotImplementedError


@course.exercise("3.3")
def check_end_with_offset(answer):
    tracking = sa.make_protocol("aug-dgm", step=0.1)

    @dataclass(frozen=True)
    class Mistaken:
        offset: float

        def start(self, me):
            state = tracking.start(me)
            return state | {"y": state["y"] + self.offset * (me.index == 0)}

        async def round(self, state, me, net):
            return await tracking.round(state, me, net)

    for offset in (3.0, -9.0):
        course.compare(answer(values, offset), settle(Mistaken(offset)).mean(), f"with offset {offset}", within=1e-3)


check_end_with_offset(end_with_offset)
