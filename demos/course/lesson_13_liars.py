# %% [markdown]
# # 13. Liars, and the trimmed mean
#
# Twelve thermometers read between 15 and 25 degrees, and want to agree on one temperature. But one of them is broken or
# in hostile hands, and may send anything to anyone. Such an agent is called Byzantine. The others don't know who it is.
#
# They can't hope for the exact mean, since nobody can tell a liar from an agent with an unusual reading. So the goal
# is only agreement: the honest agents must end on one number, within the range of their own readings. The error is
# their spread plus their distance from that range, relative to their spread at the start.
#
# ## The update rule
# An agent that allows for b liars among its neighbours takes a trimmed mean. This rule is known as W-MSR:
#
#     1. Of the numbers heard that are above your own, drop the b greatest, or all if there are fewer.
#     2. Of those below your own, drop the b least, or all if there are fewer.
#     3. x⁺ = the plain mean of your own number and those that are left.

# %%
from types import SimpleNamespace

import course
import networkx as nx
import numpy as np

import sonata_actors as sa

m = 12
graph = nx.circulant_graph(m, [1, 2, 3])  # Each agent hears the three nearest on either side of a ring.
readings = np.array([20, 15, 17, 16, 19, 18, 21, 24, 22, 25, 23, 20.5])
stuck = sa.Faults(byzantine=[{"agents": [0], "attack": "constant", "scale": 40}])


def trimmed(tolerate):
    return {"kind": "trimmed-mean", "tolerate": tolerate}


def run(aggregation=None, faults=None, graph=graph, values=readings, rounds=300):
    problem, network = sa.Problem.from_values(values, goal="agreement"), sa.Network(graph, aggregation=aggregation)
    simulation = sa.Simulation(problem, network, sa.Average(), faults=faults, engine="stacked")
    return simulation.run(error=1e-6, rounds=rounds, record=["x"])


def honest(result):
    """The honest agents' numbers, with a row for each round."""
    return result.history["x"][:, result.network["honest"], 0]


# %% [markdown]
# ## The failure: one liar decides for all
# Agent 0 tells its neighbours "40" in every round. All the others give way a little each time, and it never does. So
# with plain averaging they end at 40, and they would end at any other number that it chose.

# %%
fooled = run(faults=stuck)
print(f"With the plain mean, the honest agents end at {honest(fooled)[-1].mean():.1f} degrees.")
assert np.allclose(honest(fooled)[-1], 40, atol=0.01)

# %% [markdown]
# ## The cure: drop the extremes
# A lie that is beyond all honest numbers is dropped. A lie that is kept lies between honest numbers, so it can't lead
# anyone out of their range. That holds whatever is sent, as long as no agent hears more than b liars. To try it, we
# also write a liar of our own with `tamper`, which sees each message and returns what is delivered. This one tells
# every receiver something else in every round.


# %%
def erratic(round, sender, receiver, values, rng):
    return (rng.uniform(0, 40, size=1),) if sender == 0 else values


held, shaken = run(trimmed(1), stuck), run(trimmed(1), sa.Faults(byzantine=[{"agents": [0]}], tamper=erratic))
for name, result in (("stuck", held), ("erratic", shaken)):
    print(f"With the trimmed mean and the {name} liar, they agree on {honest(result)[-1].mean():.1f} degrees.")
    assert result.status == "converged"
    assert (np.diff(honest(result).max(axis=1)) <= 1e-12).all()  # The greatest honest number never rises,
    assert (np.diff(honest(result).min(axis=1)) >= -1e-12).all()  # and the least never falls.

# %% [markdown]
# ## Where the cure fails: too many liars, or too few links
# The stuck liar still has a say. It uses up the one drop at the top, so the agents end nearly a degree above their
# mean. A second liar beside it gets through, and takes them all to 40.
#
# Trimming also drops honest news. Take two teams of six, in which each agent has a single link to the other team. If
# the teams start apart, everyone drops the only number from the other side, and they never agree. That happens with no
# liar at all, and here plain averaging wins: it finds the exact mean.

# %%
assert 0.7 < honest(held)[-1].mean() - readings[1:].mean() < 1
overrun = run(trimmed(1), sa.Faults(byzantine=[{"agents": [0, 1], "attack": "constant", "scale": 40}]))
assert np.allclose(honest(overrun)[-1], 40, atol=0.1)

teams = nx.disjoint_union(nx.complete_graph(6), nx.complete_graph(6))
teams.add_edges_from((i, i + 6) for i in range(6))
split, plain = (run(rule, graph=teams, values=np.sort(readings)) for rule in (trimmed(1), None))
print(f"Two teams with no liar stay {np.ptp(split.state['x']):.1f} degrees apart if they trim.")
assert split.status == "stalled"
assert np.ptp(split.state["x"]) > 4
assert np.allclose(plain.state["x"], readings.mean())

# %% [markdown]
# ## The picture

# %%
panels = course.panels("Lesson 13. The trimmed mean keeps the honest agents within their own range")
cases = [
    (fooled, "The plain mean follows the liar", course.FAILURE | {"linewidth": 1.3}),
    (held, "The trimmed mean holds", course.CURE | {"linewidth": 2.5}),
    (split, "But two teams never meet", course.SECOND_FAILURE | {"linewidth": 1.5}),
]
for axes, (result, title, style) in zip(panels, cases, strict=True):
    course.plot_agents(axes, honest(result)[:21], "each honest agent", **style)
    axes.axhspan(15, 25, color=course.GREY, alpha=0.12, label="the range of the readings")
    axes.set(xlabel="round", ylabel="degrees", xlim=(0, 20), xticks=range(0, 21, 5), ylim=(13, 42), title=title)
for axes in panels[:2]:
    axes.axhline(40, label="what the liar sends", **course.REFERENCE)
panels[2].text(10, 32, "trimmed mean, no liar, and one link\nfrom each agent to the other team", ha="center", size=14)
course.save(13)

# %% [markdown]
# ## Exercises
# Replace each `raise NotImplementedError` by your answer.
# If your copy of the course has the solutions, they are in `solutions/lesson_13.py`.
#
# ### Exercise 13.1
# Write the rule for one agent, from its own number, the list of the numbers that it has heard, and b. The check runs
# yours inside the network, beside the built-in one. What does the agent with the greatest number drop?


# %%
def trimmed_mean(own, heard, b):
    raise NotImplementedError


@course.exercise("13.1")
def check_trimmed_mean(answer):
    for b in (1, 2):

        def aggregate(own, received, weights, b=b):
            return np.array([answer(own[0], received[:, 0].tolist(), b)], dtype=float)

        yours, theirs = (run(rule, stuck, rounds=2) for rule in (SimpleNamespace(aggregate=aggregate), trimmed(b)))
        course.compare(honest(yours), honest(theirs), f"with b = {b}")


check_trimmed_mean(trimmed_mean)

# %% [markdown]
# ### Exercise 13.2
# Now be the liar. Against plain averaging with the symmetric weights W, one lie is enough. In the first round agent 0
# sends a false number to all of its neighbours, though it averages with its true one. After that it is honest. Which
# number makes everyone end at the target?


# %%
def single_lie(W, values, target):
    raise NotImplementedError


@course.exercise("13.2")
def check_single_lie(answer):
    for links, target in ((graph, 22), (nx.wheel_graph(m), 18), (nx.lollipop_graph(9, 3), 24)):
        lie = np.full(1, answer(sa.Network(links).weights(), readings.copy(), target), dtype=float)

        def once(round, sender, receiver, values, rng, lie=lie):
            return (lie,) if (round, sender) == (0, 0) else values

        problem, faults = sa.Problem.from_values(readings), sa.Faults(tamper=once)
        simulation = sa.Simulation(problem, sa.Network(links), sa.Average(), faults=faults, engine="stacked")
        simulation.step()
        end = simulation.state["x"].mean()  # From here on, averaging keeps the mean.
        course.require(np.isclose(end, target), f"you aim at {target}, but the agents end at {end:.3f}")


check_single_lie(single_lie)

# %% [markdown]
# ### Exercise 13.3
# Everyone hears everyone, and b of the agents lie. Half of the honest agents start at 15 and the others at 25. The
# liars are two-faced: they send 0 to the cold half and 40 to the warm half. How many agents must there be in all, liars
# included, for the trimmed mean to bring the halves together?


# %%
def fewest_agents(b):
    raise NotImplementedError


@course.exercise("13.3")
def check_fewest_agents(answer):
    def agree(agents, b):
        def two_faced(round, sender, receiver, values, rng):
            return (np.array([40.0 * (receiver % 2)]),) if sender < b else values

        faults = sa.Faults(byzantine=[{"agents": list(range(b))}], tamper=two_faced)
        start = 15 + 10 * (np.arange(agents) % 2)
        return run(trimmed(b), faults, nx.complete_graph(agents), start, rounds=100).status == "converged"

    for b in (2, 3):
        agents = answer(b)
        course.require(agents in range(b + 2, 31), f"for b = {b}, return a whole number between {b + 2} and 30")
        course.require(agree(int(agents), b), f"with {b} liars among {agents} agents, the halves stay apart")
        course.require(not agree(int(agents) - 1, b), f"with {b} liars, fewer than {agents} agents are enough")


check_fewest_agents(fewest_agents)
