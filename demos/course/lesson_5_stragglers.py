# %% [markdown]
# # 5. Delays, barriers and stragglers
#
# So far messages took no time. Now they do, and a barrier closes each round: nobody starts the next one until all have
# finished this one. That makes the numbers independent of timing, and it makes everyone wait for the slowest.
#
# ## The update rule
# The agents run SONATA (lesson 4) over push-sum (lesson 2). A round has two exchanges, one for the estimates and one
# for the trackers. What is new is each agent's clock t:
#
#     its work:      t_i ← t_i + the time that it computes
#     an exchange:   t_i ← the latest of t_i and the arrivals t_j + delay_ji,   but at most t_i + deadline
#     the barrier:   t_i ← the latest of all the clocks
#
# The times are simulated, so nothing in this lesson really waits.

# %%
import course
import numpy as np

import sonata_actors as sa

m = 12


def run(**faults):
    keys = {"problem.l2": 0.1, "network": {"kind": "complete", "agents": m}, "protocol.step": 0.7, "faults": faults}
    simulation = sa.Simulation.from_scenario(set=keys | {"engine.name": "stacked"})
    return simulation.run(error=1e-6, rounds=1000, record=["phi"], every=1000)


# A delay for each round, exchange, sender and receiver. The median is 10 ms, and about one in a thousand takes 1 s.
delays = np.random.default_rng(0).lognormal(np.log(0.01), 1.5, size=(1000, 2, m, m))
assert np.isclose((delays > 1).mean(), 0.001, rtol=0.2)


def uneven(round, exchange, sender, receiver):
    return delays[round, exchange, sender, receiver]


# %% [markdown]
# ## The failure: everyone waits for the slowest message
# Delays don't change a single iterate. But an exchange has 132 messages, and one of them is nearly always slow. The
# run takes over 30 times as long as if every message took the median time.

# %%
steady, waiting = run(delay=0.01), run(rule=uneven)
print(f"With 10 ms for every message, the run takes {steady.simulated_seconds:.1f} s.")
print(f"With a median of 10 ms, it takes {waiting.simulated_seconds:.1f} s.")
assert waiting.messages["sent"] == 132 * waiting.exchanges
assert np.allclose(steady.state["x"], waiting.state["x"], rtol=1e-10, atol=0)
assert waiting.simulated_seconds > 30 * steady.simulated_seconds

# %% [markdown]
# ## The cure: a deadline
# Stop waiting after 50 ms, and discard what comes later. The mass and weight in a late message are not destroyed: they
# wait on the link, and the next message that is on time brings them (lesson 6 shows how). The run needs more rounds,
# but it is over five times as quick.

# %%
hurried = run(rule=uneven, deadline=0.05)
late = hurried.messages["late"] / hurried.messages["sent"]
print(f"With a deadline it takes {hurried.simulated_seconds:.1f} s, although {late:.0%} of the messages are late.")
assert hurried.status == "converged"
assert hurried.rounds > waiting.rounds
assert hurried.simulated_seconds < waiting.simulated_seconds / 5

# %% [markdown]
# ## Where the cure fails: a straggler
# A deadline works if every link is on time now and then. A straggler is an agent that is slow in every round. Let
# agents work for 10 ms and messages take 5 ms, but let agent 3 work 20 times as long.
#
# With the same deadline of 50 ms, **the run diverges**. Every message from the straggler is late, so the weight that
# it sends waits on its links for ever. It still hears the others, so it passes their weight on to those links too.
# SONATA divides each change in a gradient by the weight, so as that drains away it overshoots more and more (lesson 6
# looks at this closely). The deadline hardly even shortens a round, since the barrier still waits for the straggler's
# work. Lesson 10 does without the barrier.

# %%
slow = {"compute": 0.01, "delay": 0.005, "stragglers": [{"agents": [3], "factor": 20}]}
patient, impatient = run(**slow), run(**slow, deadline=0.05)
print(f"Waiting for the straggler, the run has {patient.status} after {patient.simulated_seconds:.1f} s.")
print(f"With the deadline it has {impatient.status}, and the mean weight is {impatient.state['phi'].mean():.2f}.")
assert (patient.status, impatient.status) == ("converged", "diverged")
assert impatient.messages["late"] == (m - 1) * impatient.exchanges
assert impatient.history["waiting_mass"][-1] > 0.95
assert impatient.simulated_seconds / impatient.rounds > 0.95 * patient.simulated_seconds / patient.rounds

# %% [markdown]
# ## The picture

# %%
messages, errors, weight, straggler = course.panels("Lesson 5. A deadline cures slow messages, not a slow agent", 2, 2)
first = 1000 * np.sort(delays[0, 0][~np.eye(m, dtype=bool)])
messages.hlines(range(len(first)), 0, first, color=course.GREY, linewidth=1)
messages.axvline(first[-1], label="the last message arrives", **course.FAILURE)
messages.axvline(50, label="the deadline", **course.CURE)
messages.set(xlabel="milliseconds in flight", ylabel="messages, by delay", title="The messages of the first exchange")

for axes, label, result, style in (
    (errors, "waiting for all", waiting, course.FAILURE),
    (errors, "a 50 ms deadline", hurried, course.CURE),
    (straggler, "waiting for all", patient, course.COMPARISON),
    (straggler, "a 50 ms deadline", impatient, course.SECOND_FAILURE),
):
    axes.semilogy(result.history["simulated_seconds"], result.history["error"], label=label, **style)
errors.set(xlabel="simulated seconds", ylabel="error", title="Uneven delays: the deadline saves time")
straggler.set(xlabel="simulated seconds", ylabel="error", title="A straggler: the deadline makes the run diverge")

weight.plot(hurried.history["phi"][: impatient.rounds + 1].mean(axis=1), label="deadline, uneven delays", **course.CURE)
weight.plot(impatient.history["phi"].mean(axis=1), label="deadline, a straggler", **course.SECOND_FAILURE)
weight.set(xlabel="round", ylabel="agents' mean weight φ", ylim=(0, 1.05), title="A straggler drains the weight")
course.save(5)

# %% [markdown]
# ## Exercises
# Replace each `raise NotImplementedError` by your answer.
# If your copy of the course has the solutions, they are in `solutions/lesson_5.py`.
#
# ### Exercise 5.1
# Agents work for `compute` seconds, one of them `factor` times as long, and every message takes `delay` seconds. There
# is no deadline. How many seconds does a round take?


# %%
def round_seconds(compute, factor, delay):
    raise NotImplementedError


@course.exercise("5.1")
def check_round_seconds(answer):
    for compute, factor, delay in ((0.01, 20, 0.005), (0.02, 3, 0.1)):
        predicted = answer(compute, factor, delay)
        result = run(compute=compute, delay=delay, stragglers=[{"agents": [3], "factor": factor}])
        course.compare(predicted, result.simulated_seconds / result.rounds, f"for {(compute, factor, delay)}")


check_round_seconds(round_seconds)

# %% [markdown]
# ### Exercise 5.2
# The logarithm of a delay is normally distributed, with the mean log(median) and the deviation sigma. About what
# fraction of the messages miss the deadline? `statistics.NormalDist` may help.


# %%
def late_fraction(median, sigma, deadline):
    raise NotImplementedError


@course.exercise("5.2")
def check_late_fraction(answer):
    for median, sigma, deadline in ((0.01, 1.5, 0.05), (0.02, 2.0, 0.04)):
        predicted = answer(median, sigma, deadline)
        counts = run(delay={"kind": "lognormal", "median": median, "sigma": sigma}, deadline=deadline).messages
        course.compare(predicted, counts["late"] / counts["sent"], f"for {(median, sigma, deadline)}", within=0.1)


check_late_fraction(late_fraction)

# %% [markdown]
# ### Exercise 5.3
# For the uneven delays, 50 ms is not the best deadline. Try others with `run(rule=uneven, deadline=...)`, and return
# one, in seconds, with which the run converges in under half the time. Can a deadline be too short?


# %%
def better_deadline():
    raise NotImplementedError


@course.exercise("5.3")
def check_better_deadline(answer):
    result, allowed = run(rule=uneven, deadline=answer()), hurried.simulated_seconds / 2
    course.require(result.status == "converged", f"the run ends as {result.status}")
    course.require(result.simulated_seconds < allowed, f"it takes {result.simulated_seconds:.1f} s, which is too long")


check_better_deadline(better_deadline)
