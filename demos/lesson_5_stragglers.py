# %% [markdown]
# # 5. Delays, barriers and stragglers
#
# A barrier closes each round, so that all agents stay in step. That makes the numbers independent of timing, and it
# makes every round as slow as its slowest agent.

# %%
import matplotlib.pyplot as plt
import numpy as np

import sonata_actors as sa

plt.style.use("tableau-colorblind10")


def run(**faults):
    keys = {"problem.l2": 0.1, "network.kind": "complete", "protocol.step": 0.7, "faults": faults}
    return sa.Simulation.from_scenario(set=keys).run()


delay = {"kind": "lognormal", "median": 0.01, "sigma": 1.5}  # usually 10 ms, and now and then a second

# %% [markdown]
# ## The failure: everyone waits for the slowest message
# Delays don't change a single iterate. But an exchange has 132 messages, and lasts as long as the slowest.

# %%
instant, steady, waiting = run(), run(delay=0.01), run(delay=delay)
assert np.array_equal(instant.state["x"], waiting.state["x"])
print(f"10 ms each: {steady.simulated_seconds:.1f} s; 10 ms typically: {waiting.simulated_seconds:.1f} s")
assert waiting.simulated_seconds > 30 * steady.simulated_seconds

# %% [markdown]
# ## The cure: a deadline
# Stop waiting after 50 ms. A late message is as good as lost, and running sums (lesson 6) make up for it.

# %%
hurried = run(delay=delay, deadline=0.05)
print(f"with a deadline: {hurried.simulated_seconds:.1f} s, although {hurried.messages['late']:,} messages were late")
assert hurried.status == "converged"
assert hurried.simulated_seconds < waiting.simulated_seconds / 5

for label, result, style in (
    ("steady delays", steady, ":"),
    ("waiting for all", waiting, "--"),
    ("a deadline", hurried, "-"),
):
    plt.semilogy(result.history["simulated_seconds"], result.history["error"], style, label=label)
plt.gca().set(xlabel="simulated seconds", ylabel="error", title="The slowest message sets the pace")
plt.legend()
plt.savefig("lesson-5.png")

# %% [markdown]
# ## Exercise
# Agents work for 10 ms in a round and messages take 5 ms, but one agent works 20 times as long. How long is a round?
# Would a deadline help?
#
# ## Answer
# 200 ms of work and two exchanges of 5 ms. A deadline frees the others from waiting in an exchange, but the barrier
# still waits for the straggler's work.

# %%
slow = {"compute": 0.01, "delay": 0.005, "stragglers": [{"agents": [3], "factor": 20}]}
result = run(**slow)
print(f"a round takes {1000 * result.simulated_seconds / result.rounds:.0f} ms")
assert np.isclose(result.simulated_seconds / result.rounds, 0.21)
