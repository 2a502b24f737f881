# %% [markdown]
# # 9. Compression
#
# A message of d numbers takes 64·d bits, and on a slow link that is what a run costs. A quantizer Q rounds each number
# to one of a few levels between plus and minus the largest magnitude. With three bits for each there are seven levels.
#
# ## The update rule
# Averaging can be written x⁺ = x + (W − I)x. The obvious way to compress it is to send Q(x) in place of x:
#
#     x⁺ = x + (W − I)·Q(x)
#
# The better way keeps a replica r of each agent's x, at the agent and at all its neighbours. Only the quantized
# difference between the two travels, and everyone adds it to the replica. The rate γ is 1 for a mild compressor:
#
#     r⁺ = r + Q(x − r)
#     x⁺ = x + γ(W − I)·r⁺

# %%
from dataclasses import dataclass
from types import SimpleNamespace

import course
import numpy as np

import sonata_actors as sa

m, d = 9, 20
values = np.random.default_rng(0).normal(loc=np.linspace(-3, 3, d), size=(m, d))  # A vector for each agent.
three_bits = {"kind": "quantize", "bits": 3, "rate": 1}


def quantize(v):
    unit = np.abs(v).max(axis=-1, keepdims=True) / 3
    return unit * np.rint(v / np.where(unit > 0, unit, 1))


def average(protocol, compression=None, rounds=80, record=("x",)):
    network = sa.Network("grid", agents=m, compression=compression)
    simulation = sa.Simulation(sa.Problem.from_values(values.tolist()), network, protocol, engine="stacked")
    return simulation.run(error=0, rounds=rounds, record=record)


# %% [markdown]
# ## The failure: rounding the values
# What one agent takes away another adds, so the mean stays exact. But the levels stay far apart however well the
# agents agree, so the rounding never shrinks, and the error stops falling.


# %%
@dataclass(frozen=True)
class RoundValues:
    stackable = True

    def start(self, me):
        return {"x": me.x0, "heard": 0 * me.x0}  # "heard" is what the neighbours take this agent's x to be.

    def hear(self, x, heard):
        return quantize(x)

    async def round(self, state, me, net):
        heard = self.hear(state["x"], state["heard"])
        (mixed,) = await net.mix(heard)
        return {"x": state["x"] + mixed - heard, "heard": heard}


rounded = average(RoundValues(), record=["x", "heard"])
print(f"Rounding the values leaves an error of {rounded.error:.2f}.")
assert np.allclose(rounded.history["x"].mean(axis=1), values.mean(axis=0))
assert rounded.history["error"].min() > 0.05

# %% [markdown]
# ## The cure: round the differences
# As the agents settle, the difference between x and its replica shrinks, and the levels shrink with it. Whatever the
# quantizer leaves out stays in the difference, and is sent later. Three bits now converge about as fast as 64.
#
# For brevity our class hands the whole replica to `mix`. The package's own compression sends only the packed
# differences, and its iterates are the same.


# %%
@dataclass(frozen=True)
class RoundDifferences(RoundValues):
    def hear(self, x, heard):
        return heard + quantize(x - heard)


replicated, exact = average(RoundDifferences(), record=["x", "heard"]), average(sa.Average())
print(f"Rounding the differences leaves {replicated.error:.0e}, and sending exact numbers {exact.error:.0e}.")
assert replicated.error < 2 * exact.error < 1e-6
assert np.allclose(replicated.history["x"], average(sa.Average(), three_bits).history["x"])

# %% [markdown]
# `network.compression` applies this to every `mix` and `push` of any protocol. With it, SONATA fits the diabetes data
# to the same error with under a quarter of the bits. The saving is less than 64/3, because each message also carries
# its largest magnitude and its push-sum weight in full.


# %%
def optimize(compression):
    keys = {"problem.l2": 0.1, "network.kind": "grid", "protocol.step": 0.5, "engine.name": "stacked"}
    simulation = sa.Simulation.from_scenario(set=keys | {"network.compression": compression})
    return simulation.run(error=1e-9, every=1000)


full, packed = optimize(None), optimize(three_bits)
print(f"SONATA sends {full.messages['bits']:,.0f} bits, or {packed.messages['bits']:,.0f} with compression.")
assert full.status == packed.status == "converged"
assert packed.messages["bits"] < full.messages["bits"] / 4
assert packed.messages["bits"] == packed.messages["sent"] * (3 * packed.state["x"].shape[1] + 2 * 64)

# %% [markdown]
# ## The picture

# %%
title = "Lesson 9. Compress the difference from a replica, not the value"
of_values, of_differences, errors, bits = course.panels(title, 2, 2)
for axes, result, label, style in (
    (of_values, rounded, "what its neighbours hear: Q(x)", course.FAILURE),
    (of_differences, replicated, "its replica r", course.CURE),
):
    axes.plot(result.history["x"][:15, 0, 12], label="agent 0's x", marker="o", **course.REFERENCE)
    axes.step(range(15), result.history["heard"][1:16, 0, 12], where="mid", label=label, **style)
    axes.set(xlabel="round", ylabel="one coordinate")
of_differences.sharey(of_values)
of_values.set_title("Rounding the value: the gap stays")
of_differences.set_title("Rounding the difference: the replica closes in")

errors.semilogy(rounded.history["error"], label="3 bits of the value", **course.FAILURE)
errors.semilogy(replicated.history["error"], label="3 bits of the difference", **course.CURE)
errors.semilogy(exact.history["error"], label="64 bits", **course.REFERENCE)
errors.set(xlabel="round", ylabel="error", title="Averaging: the error keeps falling")

bits.semilogy(packed.history["bits"] / 1e6, packed.history["error"], label="3 bits of the difference", **course.CURE)
bits.semilogy(full.history["bits"] / 1e6, full.history["error"], label="64 bits", **course.REFERENCE)
bits.set(xlabel="megabits sent", ylabel="error", title="SONATA: as exact, for fewer bits")
course.save(9)

# %% [markdown]
# ## Exercises
# Replace each `raise NotImplementedError` by your answer.
# If your copy of the course has the solutions, they are in `solutions/lesson_9.py`.
#
# ### Exercise 9.1
# How many bits does one round of compressed averaging send in all? The graph has the given number of two-way links,
# and each agent has d numbers, quantized to the given bits. What else must a receiver know to decode them?


# %%
def bits_in_a_round(links, d, bits):
    raise NotImplementedError


@course.exercise("9.1")
def check_bits_in_a_round(answer):
    links = sa.Network("grid", agents=m).graph(0).to_undirected().number_of_edges()
    for width in (3, 8):
        predicted = answer(links, d, width)
        measured = average(sa.Average(), three_bits | {"bits": width}, rounds=1).messages["bits"]
        course.compare(predicted, measured, f"for {links} links, d = {d} and {width} bits")


check_bits_in_a_round(bits_in_a_round)

# %% [markdown]
# ### Exercise 9.2
# Another compressor, top-k, sends only the k numbers of largest magnitude. Return the vector that the receiver decodes,
# with zeros for the rest. The check runs yours inside the network, beside the built-in one.


# %%
def top_k(v, k):
    raise NotImplementedError


@course.exercise("9.2")
def check_top_k(answer):
    for k in (2, 5):
        yours = SimpleNamespace(compress=lambda v, rng, k=k: (answer(v.copy(), k), 64 * k), rate=0.3)
        built_in = {"kind": "top-k", "share": k / d, "rate": 0.3}
        estimates = [average(sa.Average(), compression, rounds=10).state["x"] for compression in (yours, built_in)]
        course.compare(*estimates, f"after ten rounds with k = {k}")


check_top_k(top_k)

# %% [markdown]
# ### Exercise 9.3
# Sending one number in twenty is harsh. The replicas lag far behind, and at the rate γ = 1 the agents overshoot. Try
# other rates with `harsh`, and return one that gets the error below 1e-3.


# %%
def harsh(rate):
    return average(sa.Average(), {"kind": "top-k", "share": 1 / d, "rate": rate}, rounds=400)


def gentle_rate():
    raise NotImplementedError


@course.exercise("9.3")
def check_gentle_rate(answer):
    result = harsh(answer())
    course.require(result.error < 1e-3, f"after {result.rounds} rounds the error is {result.error:.2g}")


check_gentle_rate(gentle_rate)
