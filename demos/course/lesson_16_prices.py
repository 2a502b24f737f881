# %% [markdown]
# # 16. Sharing a resource through a price
#
# Six generators must together meet a demand of 480 MW, as cheaply as they can. Each has a capacity, and a cost
# a·p² + b·p for an hour at p megawatts, which only it knows. This time the agents don't want the same decision. What
# they must agree on is a price.
#
# ## The update rule
# Offered the price π for each unit, a generator chooses the output p(π) with the most profit, π·p − cost(p). It raises
# its output until its marginal cost, the cost of one more unit, reaches π, unless a limit stops it first. So at a
# common price no shift of output between generators can save anything. It remains to find the price that meets the
# demand.
#
# Each agent holds a price of its own, and its surplus is g = p(π) − demand/m. Prices should fall while the mean surplus
# is positive. The surplus is the gradient of a convex function of the price, the dual function, so the gradient
# tracking of lesson 3 applies as it stands:
#
#     π⁺ = W(π − αy)
#     y⁺ = W(y + g⁺ − g),   starting from y = g

# %%
from dataclasses import dataclass

import course
import numpy as np

import sonata_actors as sa


@dataclass(frozen=True)
class Fuel:
    a: float
    b: float

    def value(self, p):
        return self.a * p @ p + self.b * p.sum()

    def gradient(self, p):
        return 2 * self.a * p + self.b


m, demand = 6, 480
a, b = np.array([0.04, 0.05, 0.06, 0.08, 0.1, 0.1]), np.array([10.0, 14, 18, 22, 25, 36])
capacity = np.array([150.0, 200, 150, 120, 100, 100])
costs = [Fuel(*pair) for pair in zip(a, b, strict=True)]


def run(name="aug-dgm", total=demand, rounds=1000):
    """The agents' x is their price, and it starts at 0."""
    problem = sa.Problem.allocation(costs, total=total, lower=0, upper=capacity)
    simulation = sa.Simulation(
        problem, sa.Network("ring", agents=m), sa.make_protocol(name, step=0.03), engine="stacked"
    )
    return simulation.run(error=1e-6, rounds=rounds, record=["x"])


def bill(outputs):
    return (a * outputs**2 + b * outputs).sum()


# %% [markdown]
# ## The failure: the demand is met, but at different prices
# Without any talk, each could supply a sixth of the demand. That runs the dearest generator as hard as the cheapest.
#
# It is better for each to follow its own surplus and average its price with its neighbours', π⁺ = Wπ − αg, which is
# DGD. At rest the surpluses sum to zero, so the demand is met. But a cheap generator always has a surplus, which holds
# its price below the others'. So the cheap ones supply too little, and the dear ones too much.

# %%
equal, local = np.full(m, demand / m), run("dgd")
uneven = np.concatenate(local.allocation)
print(f"Equal shares cost {bill(equal):.0f}.")
print(f"DGD costs {bill(uneven):.0f}, with prices from {local.state['x'].min():.1f} to {local.state['x'].max():.1f}.")
assert local.status == "stalled"
assert np.isclose(uneven.sum(), demand)
assert np.ptp(local.state["x"]) > 5
assert bill(uneven) < bill(equal)

# %% [markdown]
# ## The cure: track the mean surplus
# A tracker tends to the mean surplus, which vanishes at the right price, so all can rest at the same one. The cheapest
# generator then runs at its capacity, and the dearest stays off. The four others have the price as their marginal cost.

# %%
market = run()
outputs = np.concatenate(market.allocation)
print(f"With tracking, the cost is {bill(outputs):.0f}, and the price is {market.price:.2f} for all.")
assert market.status == "converged"
assert np.isclose(outputs.sum(), demand)
assert np.allclose(outputs[[0, -1]], [capacity[0], 0])
assert np.allclose((2 * a * outputs + b)[1:-1], market.price)
assert bill(outputs) < bill(uneven)
assert uneven[1] < outputs[1]  # DGD took too little from a cheap generator,
assert uneven[4] > outputs[4]  # and too much from a dear one.

# %% [markdown]
# ## Where the cure fails: on the way there
# Equal shares meet the demand from the first moment. A price meets it only in the end, and after ten rounds about
# half is still missing. So the generators must finish talking before they act. Nor are their costs secret: a neighbour
# who follows the messages can work out what a generator supplies at each price.

# %%
print(f"After 10 rounds, {-market.history['balance'][10]:.0f} MW are missing.")
assert np.isclose(market.history["balance"][10], -demand / 2, rtol=0.1)

# %% [markdown]
# ## The picture

# %%
prices, margins, bills = course.panels("Lesson 16. One price for all shares the demand at the least cost")
course.plot_agents(prices, local.history["x"][:61, :, 0], "each agent, with DGD", **course.FAILURE | {"linewidth": 1.3})
course.plot_agents(
    prices, market.history["x"][:61, :, 0], "each agent, with tracking", **course.CURE | {"linewidth": 2.5}
)
prices.set(xlabel="round", ylabel="price", title="Only tracking ends at one price")

margins.plot([0 * capacity, capacity], [b, 2 * a * capacity + b], **course.COMPARISON)[0].set_label("each generator")
margins.axhline(market.price, label="the price", **course.REFERENCE)
for p, marker, colour, label in ((uneven, "X", course.RED, "DGD"), (outputs, "o", course.BLUE, "tracking")):
    margins.plot(p, 2 * a * p + b, marker, color=colour, markersize=12, zorder=6, label=f"its output with {label}")
margins.annotate("off", (0, b[-1]), (-6, 12), textcoords="offset points", color=course.BLUE)
margins.annotate("at capacity", (150, 22), (8, -18), textcoords="offset points", color=course.BLUE)
margins.set(xlabel="output, in MW", ylabel="marginal cost", title="Each supplies up to the price")

waste = [100 * (bill(p) / bill(outputs) - 1) for p in (equal, uneven, outputs)]
bars = bills.bar(["equal shares", "DGD", "tracking"], waste, color=[course.ORANGE, course.RED, course.BLUE])
bills.bar_label(bars, fmt="%.1f%%")
bills.margins(y=0.12)
bills.set(xlabel="way of sharing", ylabel="cost above the least, in %", title="Unequal prices waste fuel")
course.save(16)

# %% [markdown]
# ## Exercises
# Replace each `raise NotImplementedError` by your answer.
# If your copy of the course has the solutions, they are in `solutions/lesson_16.py`.
#
# ### Exercise 16.1
# Which output between 0 and its capacity does a generator with the cost a·p² + b·p choose at the given price?


# %%
def supply(price, a, b, capacity):
    raise NotImplementedError


@course.exercise("16.1")
def check_supply(answer):
    for result in (market, run(rounds=10)):
        yours = [answer(*own) for own in zip(result.state["x"][:, 0], a, b, capacity, strict=True)]
        course.compare(yours, np.concatenate(result.allocation), f"at the prices of round {result.rounds}", within=1e-5)


check_supply(supply)

# %% [markdown]
# ### Exercise 16.2
# The demand rises by `extra`, which is too little to bring a generator to a limit or away from one. By how much does
# the price rise? You get the arrays of the generators' a, their present outputs and their capacities.


# %%
def price_rise(extra, a, outputs, capacity):
    raise NotImplementedError


@course.exercise("16.2")
def check_price_rise(answer):
    for total, extra in ((demand, 10), (200, 5)):
        before = run(total=total)
        predicted = answer(extra, a.copy(), np.concatenate(before.allocation).round(6), capacity.copy())
        course.compare(predicted, run(total=total + extra).price - before.price, f"from {total} MW", within=0.01)


check_price_rise(price_rise)

# %% [markdown]
# ### Exercise 16.3
# A price can also share out something that is scarce. Some users share a link with the given bandwidth. User i values a
# rate p at w_i·log p, and pays the same toll for each unit as everyone else. Return the array of the rates at the toll
# that just fills the link.


# %%
def rates(w, bandwidth):
    raise NotImplementedError


@course.exercise("16.3")
def check_rates(answer):
    @dataclass(frozen=True)
    class User:
        w: float

        def value(self, p):
            return -self.w * np.log(p).sum()

        def gradient(self, p):
            return -self.w / p

    w, bandwidth = np.array([1.0, 2, 2, 7]), 30
    predicted = answer(w.copy(), bandwidth)
    problem = sa.Problem.allocation([User(own) for own in w], total=bandwidth, lower=0.1, upper=bandwidth)
    result = sa.Simulation(problem, sa.Network("ring", agents=len(w)), engine="stacked").run()
    course.compare(predicted, np.concatenate(result.allocation), "for four users", within=1e-3)


check_rates(rates)
