# %% [markdown]
# # 6. Lost messages and running sums
#
# Push-sum works because the sums of the values and of the weights never change. A lost message takes its share of
# both with it, and its sender never knows.

# %%
import matplotlib.pyplot as plt
import numpy as np

import sonata_actors as sa

plt.style.use("tableau-colorblind10")

m = 10
problem = sa.Problem.from_values(range(m))  # their mean is 4.5


def run(recovery, loss=0.2, rounds=150):
    network = sa.Network("ring", agents=m, recovery=recovery)
    simulation = sa.Simulation(problem, network, sa.PushSum(), faults=sa.Faults(message_loss=loss))
    return simulation.run(error=0, rounds=rounds, record=["phi"])


# %% [markdown]
# ## The failure: agreement on a wrong answer
# Nothing looks amiss from inside. The agents agree ever more closely, on a number that chance has picked.

# %%
plain = run("none")
print(f"plain push-sum agrees on {plain.state['x'].mean():.4f}, not 4.5, to within {np.ptp(plain.state['x']):.0e}")
assert np.ptp(plain.state["x"]) < 1e-4 < 1e-2 < plain.error

# %% [markdown]
# ## The cure: send the running total
# The sender transmits all that it has ever put on the link, and the receiver takes the difference from the last total
# it saw. Lost mass only waits, until the next message gets through.

# %%
recovered = run("running-sums")
held, waiting = recovered.history["phi"].mean(axis=1), recovered.history["waiting_mass"]
print(f"with running sums they agree on {recovered.state['x'].mean():.4f}")
assert recovered.error < 1e-5
assert np.allclose(held + waiting, 1)

_, (errors, mass) = plt.subplots(1, 2, figsize=(10, 3.6), layout="constrained")
for label, result, style in (("plain push-sum", plain, "--"), ("running sums", recovered, "-")):
    errors.semilogy(result.history["error"], style, label=label)
    mass.plot(result.history["phi"].mean(axis=1), style, label=label)
mass.plot(held + waiting, ":", color="black", label="running sums, with what waits on links")
errors.set(xlabel="round", title="Error")
mass.set(xlabel="round", title="Share of the weight that agents hold")
mass.legend()
plt.savefig("lesson-6.png")

# %% [markdown]
# ## Exercise
# At a loss rate p, what share of the weight waits on links, on average? Each agent here sends away ⅔ of what it holds.
#
# ## Answer
# Mass that is sent waits p / (1 − p) rounds on average, so waiting / held = ⅔ · p / (1 − p).

# %%
for p in (0.1, 0.5):
    ratio = 2 / 3 * p / (1 - p)
    measured = run("running-sums", p, rounds=1000).history["waiting_mass"].mean()
    print(f"share that waits at a loss rate of {p}: predicted {ratio / (1 + ratio):.3f}, measured {measured:.3f}")
    assert np.isclose(measured, ratio / (1 + ratio), rtol=0.1)
