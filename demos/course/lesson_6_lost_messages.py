# %% [markdown]
# # 6. Lost messages and running sums
#
# Push-sum works because the total mass and the total weight never change. A lost message takes its share of both with
# it, and its sender never knows. In this lesson a fifth of all messages are lost.
#
# ## The update rule
# With running sums, a sender transmits the total of all the shares that it has ever put on the link. The receiver
# remembers the last total that it saw, and takes the difference. Both do this for the mass and for the weight:
#
#     the sender:                            sent ← sent + share,   and it transmits sent
#     the receiver, if the message arrives:  held ← held + (sent − seen),   seen ← sent

# %%
from dataclasses import dataclass

import course
import numpy as np

import sonata_actors as sa

m = 10  # Agent i starts with the number i, so the mean is 4.5.


def average(protocol, recovery="running-sums", loss=0.2, rounds=150, agents=m, engine="stacked", record=("x", "phi")):
    problem, network = sa.Problem.from_values(range(agents)), sa.Network("ring", agents=agents, recovery=recovery)
    simulation = sa.Simulation(problem, network, protocol, faults=sa.Faults(message_loss=loss), engine=engine)
    return simulation.run(error=0, rounds=rounds, record=record, every=rounds)


def optimize(recovery, step=1, damping=False):
    """The problem, the links and the losses of `python -m sonata_actors.demo lossy`."""
    keys = {
        "problem.l2": 0.1,
        "network": {"kind": "grid", "recovery": recovery},
        "faults.message_loss": 0.2,
        "protocol": {"step": step, "mixing_rounds": 2, "damping": damping},
        "engine.name": "stacked",
    }
    return sa.Simulation.from_scenario(set=keys).run(error=1e-9, record=["y", "psi"], every=1000)


# %% [markdown]
# ## The failure: push-sum agrees on a wrong answer
# The estimates look healthy, for they agree ever more closely. But any agent can see that something is amiss: its
# weight φ should be near 1, and after 150 rounds it is below 1e-9.
#
# Why doesn't dividing by so small a weight blow up? A message carries mass and weight in the ratio of its sender's
# estimate, so both are lost together. Each new estimate is still a weighted average of old ones, and can never leave
# their range. The losses only change how much each starting value counts, so chance picks the number they agree on.

# %%
plain = average(sa.PushSum(), recovery="none")
x = plain.history["x"][:, :, 0]
print(f"Plain push-sum agrees on {x[-1].mean():.4f}, not 4.5. The largest weight is {plain.state['phi'].max():.0e}.")
assert np.ptp(x[-1]) < 1e-4 < 0.1 < abs(x[-1].mean() - 4.5)
assert plain.state["phi"].max() < 1e-9
assert np.diff(x.max(axis=1)).max() < 1e-12  # The largest estimate never rises,
assert np.diff(x.min(axis=1)).min() > -1e-12  # and the smallest never falls.

# %% [markdown]
# ## A worse failure: SONATA explodes
# SONATA's tracker y is a push-sum ratio too, with a weight called ψ. But in each round an agent adds the change in its
# gradient to the mass, at full size, and adds nothing to the weight:
#
#     ψ⁺ = Cψ,   y⁺ = C(ψy + g⁺ − g) / ψ⁺
#
# So each change in a gradient is magnified by about 1/ψ, which grows in every round. That acts like an ever longer
# step, until the run overshoots and explodes. A shorter step only puts this off: a step that is ten times shorter
# lasts until ψ has fallen about tenfold more.

# %%
exploded = {step: optimize("none", step) for step in (1, 0.1, 0.01)}
for step, result in exploded.items():
    print(f"At step {step}, SONATA has {result.status} by round {result.rounds}: ψ = {result.state['psi'].mean():.0e}.")
    assert result.status == "diverged"
last_weights = np.log10([result.state["psi"].mean() for result in exploded.values()])
assert np.allclose(np.diff(last_weights), -1, atol=0.3)

# %% [markdown]
# Damping multiplies an agent's step by min(1, 2ψ), which cancels the magnification. It is on wherever the step is
# tuned, as in the `lossy` demo. It stops the explosion, but it brings back nothing that was lost, and the run stalls
# far from the optimum.

# %%
damped = optimize("none", damping=True)
print(f"With damping, it has {damped.status} at an error of {damped.error:.2f}.")
assert damped.status == "stalled"
assert damped.error > 0.1

# %% [markdown]
# ## The cure: send the running total
# Here is push-sum with running sums, from one agent's point of view. `net.exchange` sends a message to each neighbour,
# and returns those that arrive. What a lost message carried now only waits, until the next one gets through.


# %%
@dataclass(frozen=True)
class RunningSums:
    def start(self, me):
        held = np.append(me.x0, 1.0)  # The mass and the weight.
        return {"x": me.x0, "phi": 1.0, "held": held, "sent": np.zeros(2), "seen": np.zeros((me.agents, 2))}

    async def round(self, state, me, net):
        held = share = state["held"] / (1 + net.out_degree)
        sent, seen = state["sent"] + share, state["seen"].copy()  # All links get equal shares, so one total will do.
        arrived = await net.exchange(dict.fromkeys(net.out_neighbors, sent))
        for sender, total in arrived.items():
            held = held + total - seen[sender]
            seen[sender] = total
        return {"x": held[:1] / held[1], "phi": held[1], "held": held, "sent": sent, "seen": seen}


recovered = average(RunningSums(), engine="actors", record=["x", "phi", "sent", "seen"])
print(f"With running sums, push-sum agrees on {recovered.state['x'].mean():.4f}.")
assert np.allclose(recovered.state["x"], 4.5, atol=1e-4)

sent, seen = recovered.history["sent"][..., 1], recovered.history["seen"][..., 1]  # The totals of weight.
waiting = sum(sent[:, i] - seen[:, j % m, i] for i in range(m) for j in (i - 1, i + 1))
assert np.allclose(recovered.history["phi"].sum(axis=1) + waiting, m)  # No weight is ever destroyed.

# %% [markdown]
# The package's `net.push` does the same by default. With it SONATA reaches the optimum, at the step that exploded.

# %%
assert np.allclose(average(sa.PushSum()).history["x"], recovered.history["x"])
cured = optimize("running-sums")
print(f"With running sums, SONATA has {cured.status} after {cured.rounds} rounds.")
assert cured.status == "converged"

# %% [markdown]
# ## The picture

# %%
link, weights, estimates, psi, tracker, errors = course.panels("Lesson 6. Running sums bring back lost mass", 2, 3)
link.step(range(15), sent[:15, 0], where="post", label="sent by agent 0", **course.REFERENCE)
link.step(range(15), seen[:15, 1, 0], where="post", label="seen by agent 1", **course.CURE)
lost = np.flatnonzero(seen[:15, 1, 0] < sent[:15, 0])
link.plot(lost, sent[lost, 0], "X", color=course.RED, markersize=12, zorder=6, label="a lost message")
link.set(ylabel="running total of weight", xticks=range(0, 15, 2), title="One link catches up after a loss")

for label, result, style in (("no recovery", plain, course.FAILURE), ("running sums", recovered, course.CURE)):
    weights.semilogy(result.history["phi"].mean(axis=1), label=label, **style)
    held = result.history["x"][:61, :, 0]
    estimates.fill_between(range(61), held.min(axis=1), held.max(axis=1), color=style["color"], alpha=0.15)
    estimates.plot(np.median(held, axis=1), label=label, **style)
estimates.axhline(4.5, label="the mean", **course.REFERENCE)
weights.set(ylabel="mean weight φ", title="Push-sum: the weight drains,")
estimates.set(ylabel="estimates: median and range", ylim=(3, 6), title="and the agents agree wrongly")

for label, result, style in (
    ("no recovery", exploded[1], course.FAILURE),
    ("no recovery, damped", damped, course.SECOND_FAILURE),
    ("running sums", cured, course.CURE),
):
    psi.semilogy(result.history["psi"][:61].mean(axis=1), label=label, **style)
    tracker.semilogy(np.linalg.norm(result.history["y"][:61], axis=2).max(axis=1), label=label, **style)
    errors.semilogy(result.history["error"][:141], label=label, **style)
psi.set(ylabel="mean weight ψ", title="SONATA: the weight drains,")
tracker.set(ylabel="largest tracker ‖y‖", title="dividing by it inflates the tracker,")
errors.set(ylabel="error", title="and the run explodes or stalls")
for axes in (link, weights, estimates, psi, tracker, errors):
    axes.set_xlabel("round")
course.save(6)

# %% [markdown]
# ## Exercises
# Replace each `raise NotImplementedError` by your answer.
# If your copy of the course has the solutions, they are in `solutions/lesson_6.py`.
#
# ### Exercise 6.1
# On the ring an agent keeps a third of what it holds, and sends a third to each neighbour. Each message is lost with
# the chance p, and there is no recovery. What fraction of the weight is left after some rounds, on average?


# %%
def weight_left(p, rounds):
    raise NotImplementedError


@course.exercise("6.1")
def check_weight_left(answer):
    for p, rounds in ((0.1, 12), (0.4, 5)):
        predicted = answer(p, rounds)
        measured = average(sa.PushSum(), "none", p, rounds, agents=1000).state["phi"].mean()
        course.compare(predicted, measured, f"for p = {p} and {rounds} rounds", within=0.1)


check_weight_left(weight_left)

# %% [markdown]
# ### Exercise 6.2
# Now the same ring has running sums. In the long run, what fraction of the weight is waiting on links at the end of a
# round? As much must leave the links in a round as gets stuck on them.


# %%
def waiting_fraction(p):
    raise NotImplementedError


@course.exercise("6.2")
def check_waiting_fraction(answer):
    for p in (0.1, 0.5):
        predicted = answer(p)
        measured = average(sa.PushSum(), loss=p, agents=100).history["waiting_mass"][20:].mean()
        course.compare(predicted, measured, f"for p = {p}", within=0.05)


check_waiting_fraction(waiting_fraction)

# %% [markdown]
# ### Exercise 6.3
# On a real network a message can also arrive twice, or after a newer one. So let each be a pair `(number, total)`,
# where the sender numbers its messages from 1. Costs may be negative. Write the receiver: it gets the pair that it
# remembers, at first `(0, 0.0)`, and a message. It returns the mass that it gains, and the pair to remember.


# %%
def receive(remembered, message):
    raise NotImplementedError


@course.exercise("6.3")
def check_receive(answer):
    rng = np.random.default_rng(0)
    shares = rng.normal(size=40)
    remembered, held, newest = (0, 0.0), 0.0, 0
    for number in np.clip(np.arange(60) // 2 + rng.integers(-3, 5, size=60), 1, len(shares)):
        gain, remembered = answer(remembered, (number, shares[:number].sum()))
        held, newest = held + gain, max(newest, number)
        complaint = f"after message {number}, you don't hold the sum of the first {newest} shares"
        course.require(np.isclose(held, shares[:newest].sum()), complaint)


check_receive(receive)
