# %% [markdown]
# # 3. Why DGD stalls, and gradient tracking
#
# Now the agents minimize the mean of their costs. The obvious method, distributed gradient descent (DGD), averages
# with the neighbours and steps along the agent's own gradient: x ← Wx − α∇f_i(x).

# %%
import matplotlib.pyplot as plt
import numpy as np

import sonata_actors as sa

plt.style.use("tableau-colorblind10")


def run(name, step):
    keys = {"problem.l2": 0.1, "network.kind": "erdos-renyi", "protocol": {"name": name, "step": step}}
    return sa.Simulation.from_scenario(set=keys).run(error=1e-9)


# %% [markdown]
# ## The failure: the optimum is no resting place
# At the optimum the gradients sum to zero, but none is zero. Each agent is pulled toward its own rows, and the run
# settles where that pull balances the neighbours'.

# %%
runs = {"DGD, step 0.08": run("dgd", 0.08), "DGD, step 0.02": run("dgd", 0.02)}
print("DGD:", runs["DGD, step 0.08"], runs["DGD, step 0.08"].cause)
assert all(result.status == "stalled" for result in runs.values())

# %% [markdown]
# ## The cure: track the mean gradient
# Each agent keeps a second vector y, averages it too, and adds the change in its own gradient. The sum of the y stays
# equal to the sum of the gradients, so each y tends to their mean, which does vanish at the optimum:
#
#     x⁺ = W(x − αy)
#     y⁺ = W(y + ∇f_i(x⁺) − ∇f_i(x)),   starting from y = ∇f_i(x)

# %%
runs["tracking, step 0.08"] = tracked = run("aug-dgm", 0.08)
print("with tracking:", tracked)
assert tracked.status == "converged"

for (label, result), style in zip(runs.items(), ("--", ":", "-"), strict=True):
    plt.semilogy(result.history["error"][:1200], style, label=label)
plt.gca().set(xlabel="round", ylabel="error", title="The same step, with and without tracking")
plt.legend()
plt.savefig("lesson-3.png")

# %% [markdown]
# ## Exercise
# A quarter of the step left DGD nearer. How much nearer, and at what price?
#
# ## Answer
# The bias is about proportional to the step, and the time to settle to its inverse. No constant step is both
# quick and exact.

# %%
long, short = runs["DGD, step 0.08"], runs["DGD, step 0.02"]
nearer, slower = long.error / short.error, short.rounds / long.rounds
print(f"a quarter of the step ends {nearer:.1f} times nearer, after {slower:.1f} times the rounds")
assert np.allclose([nearer, slower], 4, rtol=0.2)
