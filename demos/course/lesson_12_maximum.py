# %% [markdown]
# # 12. Maximum consensus, and knowing when to stop
#
# So far an observer, who knows the right answer, has ended every run. Real agents have no observer. In this lesson they
# find out for themselves when their average is good enough, with the help of a simpler kind of consensus.
#
# ## The update rule
# In maximum consensus an agent keeps the greatest number that it holds or hears:
#
#     x_i⁺ = the greatest of x_i and its neighbours' x_j
#
# The greatest number travels one link in a round. So after D rounds everyone holds it exactly, where the diameter D is
# the most links that the shortest path between two agents can have. `net.maximum` plays one such round. To find the
# least number, take the maximum of −x.

# %%
from dataclasses import dataclass

import course
import networkx as nx
import numpy as np

import sonata_actors as sa

m, tolerance = 20, 1e-3
line, diameter = sa.Network("line", agents=m), m - 1
values = np.linspace(1, -1, m) + np.random.default_rng(0).normal(scale=0.2, size=m)
values[0] = values.max() + 0.1
values = (values - values.mean()) / np.abs(values - values.mean()).max()  # Now the error is the distance from the mean.

flood = sa.Simulation(sa.Problem.from_values(values, goal="max"), line, "max-consensus").run(record=["x"])
print(f"On a line of {m}, all agents hold the maximum after {flood.rounds} rounds.")
assert flood.rounds == diameter
assert (flood.state["x"] == values.max()).all()

# %% [markdown]
# ## The failure: standing still is not the same as having arrived
# Averaging never ends exactly, so the agents want to stop within 0.001 of the mean. A protocol's method `done` says
# whether an agent is ready to stop, and with `by="agents"` the run ends once all of them are.
#
# The obvious rule is to be done when your number has moved by less than the tolerance. But the slowest pattern shrinks
# only by the spectral gap of lesson 11 in a round, so the error is about the last move divided by the gap. On this line
# the agents stop with over a hundred times the error that they wanted.


# %%
@dataclass(frozen=True)
class StopWhenStill:
    stackable = True

    def start(self, me):
        return {"x": me.x0, "move": np.ones_like(me.x0)}

    async def round(self, state, me, net):
        (x,) = await net.mix(state["x"])
        return {"x": x, "move": abs(x - state["x"])}

    def done(self, state, me):
        return state["move"] < tolerance


def run(protocol, record=(), by="agents"):
    simulation = sa.Simulation(sa.Problem.from_values(values), line, protocol, engine="stacked")
    return simulation.run(by=by, error=tolerance, rounds=2000, record=record, every=2000)


still = run(StopWhenStill(), record=["move"])
gap = 1 - np.linalg.eigvalsh(line.weights())[-2]
print(f"Judging by their moves, the agents stop after {still.rounds} rounds, with an error of {still.error:.2f}.")
assert still.status == "stalled"
assert still.error > 100 * tolerance
assert np.isclose(still.error, tolerance / gap, rtol=0.05)

# %% [markdown]
# ## The cure: find the greatest and the least
# The mean lies between the least and the greatest of the agents' numbers, and averaging never leaves that range. So
# each agent notes its number, and while they go on averaging they spread the greatest and the least of those notes.
# After a window of D rounds, every agent knows the same range. If it is narrower than the tolerance, that proves that
# all are close enough, and all stop in the same round. Otherwise they take new notes.


# %%
@dataclass(frozen=True)
class StopWhenSure:
    window: int = diameter
    stackable = True

    def start(self, me):
        return {"x": me.x0, "high": me.x0, "low": me.x0, "range": np.full_like(me.x0, 2)}

    async def round(self, state, me, net):
        (x,) = await net.mix(state["x"])
        high, negated = await net.maximum(state["high"], -state["low"])
        if (net.round + 1) % self.window:
            return state | {"x": x, "high": high, "low": -negated}
        return {"x": x, "high": x, "low": x, "range": high + negated}

    def done(self, state, me):
        return state["range"] < tolerance


sure = run(StopWhenSure(), record=["range"])
print(f"Judging by the range, they stop after {sure.rounds} rounds, with an error of {sure.error:.1e}.")
assert sure.error < tolerance
assert (sure.history["range"] == sure.history["range"][:, :1]).all()  # All agents always know the same range.
assert (sure.history["range"][:, 0, 0] >= sure.history["error"]).all()

# %% [markdown]
# ## Where the cure fails: a window that is too short
# The proof has a price. The agents send three numbers in place of one, and stop later than an observer would stop them.
# They also need a bound on D, and no message may be lost. With a window of one round, an agent sees only the range of
# its neighbours, and once more they stop too soon.

# %%
observed, hasty = run(sa.Average(), by="observer"), run(StopWhenSure(window=1))
print(f"An observer would have stopped them after {observed.rounds} rounds.")
print(f"With a window of 1, they stop with an error of {hasty.error:.1e}.")
assert observed.rounds < sure.rounds < 1.2 * observed.rounds
assert hasty.error > 2 * tolerance

# %% [markdown]
# ## The picture

# %%
spread, early, proven = course.panels("Lesson 12. A maximum is exact in finite time, so it can prove that all may stop")
image = spread.imshow(flood.history["x"][:, :, 0].T, origin="lower", aspect="auto")
scale = spread.inset_axes([0.1, -0.22, 0.8, 0.04])
spread.figure.colorbar(image, cax=scale, orientation="horizontal", label="an agent's number")
spread.set(xlabel="round", ylabel="agent on the line", xticks=[0, 5, 10, 15, 19], yticks=[0, 5, 10, 15, 19])
spread.set_title("The maximum moves a link in a round")

early.semilogy(
    still.history["round"][1:], still.history["move"][1:].max(axis=1), label="the largest move", **course.FAILURE
)
proven.semilogy(sure.history["range"][:, 0], label="the range that all know", drawstyle="steps-post", **course.CURE)
proven.sharey(early)
for axes, result, title in (
    (early, still, "A small move proves nothing"),
    (proven, sure, "The range bounds the error"),
):
    axes.semilogy(result.history["error"], label="the error, which no agent sees", **course.COMPARISON)
    axes.plot(result.rounds, result.error, "o", color="black", markersize=10, label="where the agents stop")
    axes.axhline(tolerance, label="the tolerance", **course.REFERENCE)
    axes.set(xlabel="round", ylabel="distance", xlim=(-20, 1.05 * sure.rounds), title=title)
course.save(12)

# %% [markdown]
# ## Exercises
# Replace each `raise NotImplementedError` by your answer.
# If your copy of the course has the solutions, they are in `solutions/lesson_12.py`.
#
# ### Exercise 12.1
# The diameter is the worst case. Predict exactly how many rounds maximum consensus takes from the given values, one for
# each node of a networkx graph. Links may be one-way, and several agents may start with the greatest value.


# %%
def rounds_to_spread(graph, values):
    raise NotImplementedError


@course.exercise("12.1")
def check_rounds_to_spread(answer):
    cases = {
        "on a line": (nx.path_graph(7), [1, 2, 9, 3, 4, 5, 6]),
        "on a one-way ring with a shortcut": (
            nx.DiGraph([*nx.cycle_graph(7, nx.DiGraph).edges, (0, 3)]),
            [9, *range(6)],
        ),
        "on a line with two greatest values": (nx.path_graph(7), [9, 1, 2, 3, 4, 9, 5]),
    }
    for case, (graph, start) in cases.items():
        predicted, problem = answer(graph, start), sa.Problem.from_values(start, goal="max")
        course.compare(predicted, sa.Simulation(problem, sa.Network(graph), "max-consensus").run().rounds, case)


check_rounds_to_spread(rounds_to_spread)

# %% [markdown]
# ### Exercise 12.2
# Write `done` for maximum consensus itself, on a fixed network that is connected but otherwise unknown. An agent knows
# the number of agents, `me.agents`. It counts the rounds played in `state["rounds"]`, and those since its number last
# changed in `state["quiet"]`. Never stop too soon, and waste no round on the worst network.


# %%
def has_the_maximum(self, state, me):
    raise NotImplementedError


@course.exercise("12.2")
def check_has_the_maximum(answer):
    @dataclass(frozen=True)
    class Yours:
        done = answer

        def start(self, me):
            return {"x": me.x0, "rounds": 0.0, "quiet": 0.0}

        async def round(self, state, me, net):
            (heard,) = await net.maximum(state["x"])
            x = state["x"] if self.done(state, me) else heard  # An agent that is done listens no more.
            return {"x": x, "rounds": state["rounds"] + 1, "quiet": (state["quiet"] + 1) * (x == state["x"]).all()}

    for agents in (5, 12):
        problem = sa.Problem.from_values(np.arange(agents) == 0, goal="max")
        ring = sa.Network("ring", agents=agents, directed=True)
        result = sa.Simulation(problem, ring, Yours()).run(by="agents", rounds=50)
        case = f"on a one-way ring of {agents}"
        course.require(result.error == 0, f"{case}, some agent stops before it has heard the maximum")
        course.require(result.rounds < agents, f"{case}, the agents play {result.rounds} rounds, and fewer are enough")


check_has_the_maximum(has_the_maximum)

# %% [markdown]
# ### Exercise 12.3
# Agents that don't know how many they are can find out roughly, and need no names for it. Each draws 500 numbers from
# the exponential distribution with mean 1, and they find the least in each of the 500 places. Estimate the number of
# agents from that array of minima. What is the chance that m such draws all exceed t?


# %%
def count_agents(minima):
    raise NotImplementedError


@course.exercise("12.3")
def check_count_agents(answer):
    for agents in (5, 30):
        problem = sa.Problem.from_values(np.random.default_rng(0).exponential(size=(agents, 500)), goal="min")
        result = sa.Simulation(problem, sa.Network("ring", agents=agents), "min-consensus", engine="stacked").run()
        course.compare(answer(result.state["x"][0]), agents, f"for {agents} agents", within=0.15)


check_count_agents(count_agents)
