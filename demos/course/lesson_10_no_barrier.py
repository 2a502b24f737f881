# %% [markdown]
# # 10. Running without a barrier
#
# In lesson 5 one straggler held up every round, and a deadline made the run diverge. Now we drop the barrier. Each
# agent takes turns at its own pace, and works with whatever has arrived in its inbox. Nothing is discarded for being
# late: the mass in a message waits in the inbox until its receiver's next turn.
#
# ## The update rule
# This is one turn of ASY-SONATA. The agent has a proposal v from its last turn, and a mass s and a weight ψ for its
# tracker. It sends v to its neighbours, and splits s and ψ among them and itself, as in push-sum. Then:
#
#     x⁺ = the mean of its own v and the newest v that has come from each neighbour since its last turn
#     ψ⁺ = its own share of ψ + the shares that have arrived
#     s⁺ = its own share of s + the shares that have arrived + g⁺ − g,   and y = s⁺ / ψ⁺
#     v⁺ = x⁺ + α·min(1, 2ψ⁺)·(x̂ − x⁺),   where x̂ minimizes the surrogate around x⁺ with the slope y
#
# The factor min(1, 2ψ) is the damping of lesson 6. With no barrier, a "round" only means m turns, whoever takes them.

# %%
from dataclasses import dataclass

import course
import numpy as np

import sonata_actors as sa

m, straggler, compute = 8, 3, 0.01


def faults(factor):
    """Agents work for 10 ms in a turn, and the straggler `factor` times as long. Messages take 1 ms."""
    return {"compute": compute, "delay": 0.001, "stragglers": [{"agents": [straggler], "factor": factor}]}


def run(name, factor, record=()):
    keys = {"problem.l2": 0.1, "network": {"kind": "exponential", "agents": m}, "faults": faults(factor)}
    simulation = sa.Simulation.from_scenario(set=keys | {"protocol": {"name": name, "step": 1}})
    return simulation.run(error=1e-6, record=record, every=10_000)


# %% [markdown]
# ## The failure: seven agents wait for one
# With a straggler that is 20 times slower, SONATA takes the same rounds as without. But the other agents are idle for
# about 95% of each.

# %%
even, waiting = run("sonata", 1), run("sonata", 20)
idle = 1 - compute * waiting.rounds / waiting.simulated_seconds
print(f"With a barrier, the run takes {waiting.simulated_seconds:.1f} s, and a quick agent is idle for {idle:.0%}.")
assert waiting.status == "converged"
assert waiting.rounds == even.rounds
assert round(idle, 2) == 0.95

# %% [markdown]
# ## The cure: don't wait
# Without the barrier the run is over twice as quick, and it reaches the same optimum, so the straggler's rows count in
# full. While the straggler works, weight drains from the quick agents into its inbox, and damping shortens their
# steps. The straggler reads that weight in one turn and starts to pass it on in the next. So, unlike in lesson 5, the
# others never run out.

# %%
free = run("asy-sonata", 20, record=["psi"])
print(f"With no barrier, it takes {free.simulated_seconds:.1f} s.")
assert free.status == "converged"
assert free.simulated_seconds < waiting.simulated_seconds / 2
assert np.allclose(free.history["psi"].mean(axis=1) + free.history["waiting_mass"], 1)  # No weight is destroyed.
quick = np.delete(free.history["psi"], straggler, axis=1)
assert np.median(quick) < 0.5  # Damping is at work in most turns.
assert quick.mean(axis=1).min() > 0.01

# %% [markdown]
# ## Where the cure fails: even timing
# A barrier gives every agent fresh news. With no straggler it costs next to nothing, and then it wins. These runs all
# have a step of 1 and the default surrogate. Tuning them moves the balance.

# %%
needless = run("asy-sonata", 1)
print(f"With no straggler: {even.simulated_seconds:.1f} s with a barrier, {needless.simulated_seconds:.1f} s without.")
assert needless.status == "converged"
assert even.simulated_seconds < needless.simulated_seconds

# %% [markdown]
# ## The picture
# To draw who works when, we run a protocol that only counts its turns. `asynchronous = True` is all that it takes to
# drop the barrier.


# %%
@dataclass(frozen=True)
class CountTurns:
    asynchronous = True

    def start(self, me):
        return {"x": me.x0, "turns": 0.0}

    async def round(self, state, me, net):
        return state | {"turns": state["turns"] + 1}


def play(protocol, factor, seconds, values=range(m)):
    """Run a protocol on the lesson's network, with a number for each agent in place of the data."""
    problem, network = sa.Problem.from_values(values), sa.Network("exponential", agents=len(values))
    return sa.Simulation(problem, network, protocol, faults=sa.Faults(**faults(factor))).run(error=0, seconds=seconds)


turns = play(CountTurns(), 20, seconds=0.6).state["turns"]
barrier, no_barrier, weight, errors = course.panels("Lesson 10. Without a barrier, nobody waits for a straggler", 2, 2)
for agent in range(m):
    work = compute * (20 if agent == straggler else 1)
    for axes, starts, colour in (
        (barrier, waiting.history["simulated_seconds"][:3], course.RED),
        (no_barrier, work * np.arange(turns[agent]), course.BLUE),
    ):
        axes.broken_barh([(start, work) for start in starts], (agent - 0.35, 0.7), facecolor=colour, edgecolor="white")
for axes, title in ((barrier, "With a barrier: each block is one turn of work"), (no_barrier, "With no barrier")):
    axes.set(xlim=(0, 0.6), xlabel="simulated seconds", ylabel="agent", yticks=range(m), title=title)

seconds = free.history["simulated_seconds"]
early = seconds <= 1.2
weight.plot(seconds[early], quick[early].mean(axis=1), label="the quick agents' mean", **course.CURE)
weight.vlines(20 * compute * np.arange(1, 6), 0, 1, label="the straggler starts a turn", **course.REFERENCE)
weight.set(xlabel="simulated seconds", ylabel="weight ψ", ylim=(0, 1.05))
weight.set_title("Weight drains to the straggler, and comes back")

errors.semilogy(waiting.history["simulated_seconds"], waiting.history["error"], label="a barrier", **course.FAILURE)
errors.semilogy(seconds, free.history["error"], label="no barrier", **course.CURE)
errors.set(xlabel="simulated seconds", ylabel="error", title="The same optimum, sooner")
course.save(10)

# %% [markdown]
# ## Exercises
# Replace each `raise NotImplementedError` by your answer.
# If your copy of the course has the solutions, they are in `solutions/lesson_10.py`.
#
# ### Exercise 10.1
# One of the agents is `factor` times slower than the others. With no barrier, what fraction of all turns does it take?


# %%
def fraction_of_turns(agents, factor):
    raise NotImplementedError


@course.exercise("10.1")
def check_fraction_of_turns(answer):
    for agents, factor in ((4, 2), (8, 5)):
        predicted = answer(agents, factor)
        taken = play(CountTurns(), factor, seconds=2, values=range(agents)).state["turns"]
        course.compare(predicted, taken[straggler] / taken.sum(), f"for {(agents, factor)}", within=0.05)


check_fraction_of_turns(fraction_of_turns)

# %% [markdown]
# ### Exercise 10.2
# Write one turn of a protocol that finds the exact mean of the agents' numbers in spite of the straggler. The state
# starts as `{"x": value, "mass": value, "phi": 1.0}`. Try `net.mix` first: whose number counts too much, and why?


# %%
async def averaging_turn(self, state, me, net):
    raise NotImplementedError


@course.exercise("10.2")
def check_averaging_turn(answer):
    @dataclass(frozen=True)
    class Yours:
        asynchronous = True
        round = answer

        def start(self, me):
            return {"x": me.x0, "mass": me.x0, "phi": 1.0}

    values = np.random.default_rng(0).uniform(size=m) + 10 * (np.arange(m) == straggler)
    x = play(Yours(), 5, seconds=2, values=values).state["x"]
    complaint = f"the estimates end between {x.min():.4f} and {x.max():.4f}, but the mean is {values.mean():.4f}"
    course.require(np.allclose(x, values.mean()), complaint)


check_averaging_turn(averaging_turn)

# %% [markdown]
# ### Exercise 10.3
# How slow must the straggler be before it pays to drop the barrier? Try some factors with `run`, and return
# one. The barrier must win at two thirds of your factor, and lose at one and a half times it.


# %%
def break_even():
    raise NotImplementedError


@course.exercise("10.3")
def check_break_even(answer):
    guess = answer()
    course.require(1.5 <= guess <= 20, "try a factor between 1.5 and 20")
    for factor, should_win in ((guess / 1.5, "sonata"), (guess * 1.5, "asy-sonata")):
        took = {name: run(name, factor).simulated_seconds for name in ("sonata", "asy-sonata")}
        complaint = f"at {factor:.1f}, a barrier takes {took['sonata']:.2f} s and none {took['asy-sonata']:.2f} s"
        course.require(min(took, key=took.get) == should_win, complaint)


check_break_even(break_even)
