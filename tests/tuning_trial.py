"""From a seed, draw a loss, split, graph, size and dropout, and demand that `auto` does not diverge."""

import random

import sonata_actors as sa
from tests import trials
from tests.fault_simulator import KINDS


def draw_keys(seed):
    draw = random.Random(seed)
    loss, kind = draw.choice(["squared", "squared", "logistic", "huber"]), draw.choice([*KINDS, "ring", "regular"])
    synthetic = {
        "rows": draw.choice([4, 20, 100]),
        "features": draw.choice([3, 8]),
        "eigenvalues": [1, draw.choice([3, 30])],
    }
    source = (
        {"dataset": "breast-cancer"}
        if loss == "logistic"
        else draw.choice([{"dataset": "diabetes"}, {"synthetic": synthetic}])
    )
    return {
        "seed": seed,
        "data": source | {"split": draw.choice(["random", "in-order", "by-target", "dirichlet"])},
        "problem": {"loss": loss, "l2": draw.choice([0.05, 0.1, 0.5]), "l1": draw.choice([0, 0, 0.05])},
        "problem.threshold": draw.choice([5, 40]) if loss == "huber" else None,
        "network": {"kind": kind, "agents": draw.choice([2, 3, 5, 8, 12, 20, 30])},
        "network.directed": draw.random() < 0.5 if kind in ("ring", "erdos-renyi") else None,
        "faults.dropout": draw.choice([0, 0, 0.1, 0.3]),
        "protocol.surrogate": draw.choice(["linear", "local", "local", "newton"]),
        "engine.name": "stacked",
    }


def trial(seed):
    keys = draw_keys(seed)
    result = sa.Simulation.from_scenario(set=keys).run()
    if result.status == "round-limit":
        print(f"seed {seed}: {result!r}")
    on_its_way = result.status == "round-limit" and result.error < 0.01
    assert result.status == "converged" or on_its_way, f"{result!r} with {result.protocol} on {keys}"


if __name__ == "__main__":
    trials.main(trial, "tests.tuning_trial", seeds=200)
