# %% [markdown]
# # 7. Write your own protocol
#
# A protocol is written from one agent's point of view: `start` gives its state, and `round` the next one.
# Here is gradient tracking, as lesson 3 described it.

# %%
from dataclasses import dataclass

import matplotlib.pyplot as plt

import sonata_actors as sa

plt.style.use("tableau-colorblind10")


@dataclass(frozen=True)
class Mixing:
    step: float = 0.05
    stackable = True

    def start(self, me):
        return {"x": me.x0, "y": me.cost.gradient(me.x0)}

    async def round(self, state, me, net):
        x, y = await net.mix(state["x"] - self.step * state["y"], state["y"])
        return {"x": x, "y": y + me.cost.gradient(x) - me.cost.gradient(state["x"])}


sa.check_protocol(Mixing())


def run(protocol, loss):
    keys = {"problem.l2": 0.1, "network.kind": "erdos-renyi", "protocol.name": protocol, "faults.message_loss": loss}
    return sa.Simulation.from_scenario(set=keys).run(error=1e-9, rounds=2000)


# %% [markdown]
# ## The failure: it is exact only until a message is lost
# `mix` hides a missing message by giving its weight to the receiver. That changes the sum of the y, for good.

# %%
runs = {"mix, no loss": run(Mixing, 0), "mix, 10% loss": run(Mixing, 0.1)}
print(runs)
assert runs["mix, no loss"].error < 1e-9 < 1e-3 < runs["mix, 10% loss"].error


# %% [markdown]
# ## The cure: push what must be conserved
# `push` conserves sums under loss, at the price of a weight to divide by (lessons 2 and 6).


# %%
@dataclass(frozen=True)
class Pushing(Mixing):
    def start(self, me):
        return super().start(me) | {"phi": 1.0}

    async def round(self, state, me, net):
        mass, y, phi = await net.push(state["phi"] * state["x"] - self.step * state["y"], state["y"], state["phi"])
        return {"x": mass / phi, "y": y + me.cost.gradient(mass / phi) - me.cost.gradient(state["x"]), "phi": phi}


sa.check_protocol(Pushing())
runs["push, 10% loss"] = run(Pushing, 0.1)
assert runs["push, 10% loss"].status == "converged"

for (label, result), style in zip(runs.items(), (":", "--", "-"), strict=True):
    plt.semilogy(result.history["error"], style, label=label)
plt.gca().set(xlabel="round", ylabel="error", title="Only a conserved sum survives loss")
plt.legend()
plt.savefig("lesson-7.png")

# %% [markdown]
# ## Exercise
# Is `Pushing` better than SONATA? Compare them fairly: both tuned, on the same faults, over several seeds.
#
# ## Answer
# A sweep does all three. Count exchanges or bytes, since a round means something different to each.

# %%
keys = {"problem.l2": 0.1, "network.kind": "erdos-renyi", "faults.message_loss": 0.1, "protocol.step": "auto"}
table = sa.sweep(set=keys, vary={"protocol.name": [Pushing, "sonata"]}, seeds=3).table()
print(table[["protocol.name", "status", "rounds_median", "exchanges_median", "bytes_median"]])
assert (table["status"] == "converged").all()
