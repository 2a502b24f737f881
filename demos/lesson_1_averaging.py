# %% [markdown]
# # 1. Averaging, and what ρ means
#
# Each agent holds a number, and again and again replaces it by a weighted average of its own and its
# neighbours': x ← Wx. If W's rows and columns sum to 1, the mean never changes, and each round leaves at most a
# share ρ = ‖W − 11ᵀ/m‖ of the disagreement.

# %%
import matplotlib.pyplot as plt
import numpy as np

import sonata_actors as sa

plt.style.use("tableau-colorblind10")

m = 24
problem = sa.Problem.from_values(range(m))


def average_on(kind):
    network = sa.Network(kind, agents=m)
    rho = np.linalg.norm(network.weights() - 1 / m, 2)
    return rho, sa.Simulation(problem, network, sa.Average()).run(error=1e-6, rounds=200)


# %% [markdown]
# ## The failure: a ring
# A ring is connected, so averaging must work. But ρ is nearly 1, and 200 rounds are not enough.

# %%
runs = {"ring": average_on("ring")}
print(f"ring: rho = {runs['ring'][0]:.3f}, {runs['ring'][1]}")
assert runs["ring"][1].status == "round-limit"

# %% [markdown]
# ## The cure: shortcuts
# With four links for each agent, placed at random, ρ is much smaller. The dashed lines are ρⁿ.

# %%
runs |= {kind: average_on(kind) for kind in ("grid", "regular")}
assert runs["regular"][1].status == "converged"

for kind, (rho, result) in runs.items():
    spread = result.history["consensus_error"] / result.history["consensus_error"][0]
    (line,) = plt.semilogy(spread, label=f"{kind}, ρ = {rho:.3f}")
    plt.semilogy(rho ** result.history["round"], "--", color=line.get_color(), linewidth=1)
    assert (spread <= rho ** result.history["round"] + 1e-12).all()
plt.gca().set(xlabel="round", ylabel="disagreement left", title="Each round leaves a share ρ")
plt.legend()
plt.savefig("lesson-1.png")

# %% [markdown]
# ## Exercise
# From ρ alone, how many rounds does the ring need to cut its disagreement a millionfold?
#
# ## Answer
# ρⁿ = 1e-6 gives n = log(1e-6) / log(ρ). On a ring 1 − ρ shrinks like 1/m², so twice the agents need four
# times the rounds.

# %%
predicted = np.log(1e-6) / np.log(runs["ring"][0])
measured = sa.Simulation(problem, sa.Network("ring", agents=m), sa.Average()).run(error=1e-6).rounds
print(f"predicted {predicted:.0f} rounds, measured {measured}")
assert 0.9 < measured / predicted < 1.05
