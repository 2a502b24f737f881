# %% [markdown]
# # 4. Surrogates and similar data
#
# In each round a SONATA agent minimizes a model of the whole objective. The model gets its slope from the tracker.
# Its curvature is the choice: a round bowl (`linear`), or the agent's own cost (`local`).

# %%
import matplotlib.pyplot as plt

import sonata_actors as sa

plt.style.use("tableau-colorblind10")


def rounds(surrogate, rows, greatest=100):
    keys = {
        "data.synthetic": {"rows": rows, "features": 20, "eigenvalues": [1, greatest]},
        "network": {"kind": "erdos-renyi", "p": 0.9},
        "protocol": {"surrogate": surrogate, "step": 1},
        "engine.name": "stacked",
    }
    result = sa.Simulation.from_scenario(set=keys).run()
    assert result.status == "converged"
    return result.rounds


sizes = [10, 30, 100, 300, 1000, 3000, 10_000]

# %% [markdown]
# ## The failure: more data doesn't help
# The linear surrogate takes gradient steps, so its rounds follow the condition number κ = L/μ, about 100 here.

# %%
linear = [rounds("linear", rows) for rows in sizes]
print("linear:", linear)
assert min(linear) > 800

# %% [markdown]
# ## The cure: trust your own curvature
# With many rows, each agent's Hessian is within β of the pooled one, and β shrinks like 1/√rows. The local
# surrogate's rounds follow β/μ. With few rows it is the worse choice.

# %%
local = [rounds("local", rows) for rows in sizes]
print("local: ", local)
assert local[-1] < linear[-1] / 10
assert local[0] > linear[0]

plt.loglog(sizes, linear, "o--", label="linear")
plt.loglog(sizes, local, "s-", label="local")
plt.gca().set(xlabel="rows for each agent", ylabel="rounds", title="Similar data saves communication")
plt.legend()
plt.savefig("lesson-4.png")

# %% [markdown]
# ## Exercise
# Make the problem ten times better conditioned. Does the number of rows at which `local` starts to win move?
#
# ## Answer
# Hardly. It wins once β < L, and both scale with the greatest eigenvalue. `sonata-actors explain` makes this
# comparison.

# %%
for greatest in (100, 10):
    first = next(rows for rows in sizes if rounds("local", rows, greatest) < rounds("linear", rows, greatest))
    print(f"eigenvalues up to {greatest}: local wins from {first} rows")
    assert first in (100, 300)
