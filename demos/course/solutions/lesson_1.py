"""Solutions to lesson 1. To check one, paste it over the function of the same name in the lesson."""

import numpy as np


def metropolis(graph):
    """Both ends of a link give it the same weight. So W is symmetric, and its columns sum to 1 as its rows do."""
    weights = np.zeros((len(graph), len(graph)))
    for i, j in graph.edges:
        weights[i, j] = weights[j, i] = 1 / (1 + max(graph.degree[i], graph.degree[j]))
    return weights + np.diag(1 - weights.sum(axis=1))


def rounds_needed(rho, fraction):
    """Solve ρⁿ = fraction for n. The bound is nearly tight, because the slowest pattern is soon all that is left."""
    return np.log(fraction) / np.log(rho)


def shortcuts():
    """Join opposite agents, and spread the links evenly, so that every agent is near one of them."""
    return [(i, i + 12) for i in (0, 3, 6, 9)]
