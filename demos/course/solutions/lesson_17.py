"""Solutions to lesson 17. To check one, paste it over the function of the same name in the lesson."""

import numpy as np

import sonata_actors as sa


def median_rounds(runs):
    """A run that diverges never arrives, so it counts as infinitely long, as it does in a sweep's table.

    Counting its few rounds would reward the failure, and leaving it out would hide it. Both flatter a reckless step.
    """
    return np.median([run["rounds"] if run["status"] == "converged" else np.inf for run in runs])


def error_within(history, budget):
    """The index of an entry is its round, and a round may have several exchanges. So look the budget up."""
    return history["error"][history["exchanges"] <= budget][-1]


def own_comparison(setting):
    """What is the same for both goes into `set`, and what differs into `vary`. NIDS wins by a wide margin."""
    keys = setting | {"network.kind": "ring", "network.agents": 6, "protocol.tune": "all"}
    runs = sa.sweep(set=keys, vary={"protocol.name": ["nids", "diging"]}, seeds=3)
    return runs, runs.table().set_index("protocol.name")["exchanges_median"].idxmin()
