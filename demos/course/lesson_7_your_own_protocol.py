# %% [markdown]
# # 7. Write your own protocol
#
# A protocol is written from one agent's point of view. Its `start` gives the agent's first state, and its `round` gives
# the next one. The agent sees itself as `me`, and reaches its neighbours only through `net`:
#
# - `net.mix` multiplies by W: it averages a value with those of the neighbours (lesson 1).
# - `net.push` multiplies by C: it splits a value among the neighbours, and sums what arrives (lesson 2).
# - `net.exchange` sends any message to any neighbour (lesson 6).
#
# ## The update rule
# We write the gradient tracking of lesson 3, where g is the agent's gradient at x, and g⁺ its gradient at x⁺:
#
#     x⁺ = W(x − αy)
#     y⁺ = W(y + g⁺ − g)
#
# The second line needs x⁺ before it can send anything, so a round has two exchanges.

# %%
from dataclasses import dataclass

import course
import numpy as np

import sonata_actors as sa


@dataclass(frozen=True)
class Mixing:
    step: float = 0.08
    stackable = True  # The same lines are right for arrays with a row for each agent, which is much quicker.

    def start(self, me):
        g = me.cost.gradient(me.x0)
        return {"x": me.x0, "y": g, "g": g}

    async def round(self, state, me, net):
        (x,) = await net.mix(state["x"] - self.step * state["y"])
        g = me.cost.gradient(x)
        (y,) = await net.mix(state["y"] + g - state["g"])
        return {"x": x, "y": y, "g": g}


diabetes = sa.Simulation.from_scenario(set={"problem.l2": 0.1, "protocol.step": 1}).problem  # As in lesson 3.


def run(protocol, loss=0.0, rounds=1200, record=()):
    network, faults = sa.Network("erdos-renyi", agents=diabetes.agents), sa.Faults(message_loss=loss)
    simulation = sa.Simulation(diabetes, network, protocol, faults=faults, engine="stacked")
    return simulation.run(error=1e-9, rounds=rounds, record=record, every=rounds)


# %% [markdown]
# `check_protocol` catches common mistakes, such as keeping something outside the state. It can't know which rule we
# meant, so we also compare our iterates with those of the built-in method that lesson 3 ran.

# %%
sa.check_protocol(Mixing())
reliable, built_in = run(Mixing(), record=["x"]), run(sa.make_protocol("aug-dgm", step=0.08), record=["x"])
print(f"With no loss, the protocol has {reliable.status} after {reliable.rounds} rounds.")
assert reliable.status == "converged"
assert np.allclose(reliable.history["x"], built_in.history["x"])

# %% [markdown]
# ## The failure: it is exact only until a message is lost
# When a message is missing, `mix` uses the receiver's own value in its place. That is still an average, but it changes
# the sum of the trackers, and nothing ever changes it back. The trackers go to zero as before, so the agents come to
# rest, but at a point where the mean gradient is not zero.

# %%
mixed = run(Mixing(), loss=0.1, record=["y", "g"])
print(f"With a tenth of the messages lost, it ends at an error of {mixed.error:.2f}.")
assert mixed.error > 0.01
assert np.abs(mixed.state["y"]).max() < 1e-6
assert np.linalg.norm(mixed.state["g"].mean(axis=0)) > 0.1

# %% [markdown]
# ## The cure: push what must be conserved
# `push` keeps running sums, so it conserves a sum even under loss. The price is a weight φ to divide by:
#
#     φ⁺ = Cφ,   φ⁺x⁺ = C(φx − αy)
#     y⁺ = C(y + g⁺ − g)
#
# The trackers that the agents hold still don't sum to the gradients, but the difference is only waiting on the links,
# and it vanishes as the run converges.


# %%
@dataclass(frozen=True)
class Pushing(Mixing):
    def start(self, me):
        return super().start(me) | {"phi": 1.0}

    async def round(self, state, me, net):
        mass, phi = await net.push(state["phi"] * state["x"] - self.step * state["y"], state["phi"])
        x = mass / phi
        g = me.cost.gradient(x)
        (y,) = await net.push(state["y"] + g - state["g"])
        return {"x": x, "y": y, "g": g, "phi": phi}


sa.check_protocol(Pushing())
pushed = run(Pushing(), loss=0.1, record=["y", "g"])
print(f"With push and the same losses, it has {pushed.status} after {pushed.rounds} rounds.")
assert pushed.status == "converged"
assert np.allclose(pushed.state["y"].mean(axis=0), pushed.state["g"].mean(axis=0), atol=1e-6)

# %% [markdown]
# ## The picture

# %%
apart, drift, errors = course.panels("Lesson 7. A tracker is right only while its sum is conserved")
worst = np.abs(mixed.state["g"].mean(axis=0)).argmax()  # The coordinate that the losses harmed most.
thin = course.FAILURE | {"linewidth": 1.2}
course.plot_agents(apart, mixed.history["y"][:61, :, worst], "each agent's tracker y", **thin)
apart.plot(mixed.history["g"][:61, :, worst].mean(axis=1), label="the mean gradient", **course.REFERENCE)
apart.set(xlabel="round", ylabel="slope in one coordinate", ylim=(-4, 6), title="With mix, y misses the mean gradient")

for label, result, style in (("mix, 10% lost", mixed, course.FAILURE), ("push, 10% lost", pushed, course.CURE)):
    difference = (result.history["y"] - result.history["g"]).mean(axis=1)
    drift.semilogy(result.history["round"][1:], np.linalg.norm(difference[1:], axis=1), label=label, **style)
    errors.semilogy(result.history["error"], label=label, **style)
errors.semilogy(reliable.history["error"], label="mix, none lost", **course.COMPARISON)
drift.set(xlabel="round", ylabel="‖mean y − mean g‖", title="With push, the sum comes back")
errors.set(xlabel="round", ylabel="error", title="Only push is exact under loss")
course.save(7)

# %% [markdown]
# ## Exercises
# Each answer is the `round` of a protocol. Replace each `raise NotImplementedError` by yours.
# If your copy of the course has the solutions, they are in `solutions/lesson_7.py`.
#
# ### Exercise 7.1
# DIGing is another form of tracking: x⁺ = Wx − αy and y⁺ = Wy + g⁺ − g. Write it with a single exchange in a round.
# `net.mix(a, b)` averages two values in one message. The state is that of `Mixing`, and α is `self.step`.


# %%
async def diging_round(self, state, me, net):
    raise NotImplementedError


@course.exercise("7.1")
def check_diging_round(answer):
    @dataclass(frozen=True)
    class Yours(Mixing):
        round = answer

    yours, theirs = run(Yours(step=0.02), rounds=20), run(sa.make_protocol("diging", step=0.02), rounds=20)
    course.compare(yours.state["x"], theirs.state["x"], "against the built-in DIGing")
    course.require(yours.exchanges == yours.rounds, f"your {yours.rounds} rounds take {yours.exchanges} exchanges")


check_diging_round(diging_round)

# %% [markdown]
# ### Exercise 7.2
# The failure came from one sum alone. Write a round that reaches the optimum under loss with the state of `Mixing`,
# and so with no weight φ. Which of its two calls must be a `push`?


# %%
async def weightless_round(self, state, me, net):
    raise NotImplementedError


@course.exercise("7.2")
def check_weightless_round(answer):
    @dataclass(frozen=True)
    class Yours(Mixing):
        round = answer

    result = run(Yours(), loss=0.1, rounds=1500)
    course.require(set(result.state) == {"x", "y", "g"}, "the state must hold x, y and g, and nothing else")
    course.require(result.status == "converged", f"under loss, the run ends at an error of {result.error:.2g}")


check_weightless_round(weightless_round)

# %% [markdown]
# ### Exercise 7.3
# Each agent starts with a number in `state["x"]`. Write a round after enough of which all hold exactly the largest, on
# a directed ring that loses 30% of its messages. Use `net.exchange` and `net.out_neighbors`, as lesson 6 did. Why do
# you need no running sums?


# %%
async def maximum_round(self, state, me, net):
    raise NotImplementedError


@course.exercise("7.3")
def check_maximum_round(answer):
    @dataclass(frozen=True)
    class Yours:
        round = answer

        def start(self, me):
            return {"x": me.x0}

    values = np.random.default_rng(0).normal(size=8)
    problem, ring = sa.Problem.from_values(values, goal="max"), sa.Network("ring", agents=8, directed=True)
    result = sa.Simulation(problem, ring, Yours(), faults=sa.Faults(message_loss=0.3)).run(rounds=40)
    course.require((result.state["x"] == values.max()).all(), "in the end, some agent lacks the largest number")


check_maximum_round(maximum_round)
