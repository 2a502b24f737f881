"""ρ: how much of the agents' disagreement is left after one exchange."""

import math

import numpy as np
from scipy.sparse.linalg import ArpackNoConvergence, LinearOperator, eigsh

from sonata_actors.network.network import Network
from sonata_actors.seeds import generator


def rho(network: Network) -> float:
    """‖W − 11ᵀ/m‖₂ for a fixed graph with doubly stochastic weights; else the measured rate per slot."""
    weights = network.slot(0).push
    agents = network.agents
    if not (network.fixed and weights.doubly_stochastic):
        return _measured(network)
    matrix = weights.sparse()
    if agents <= 1500:
        value = float(np.linalg.norm(matrix.toarray() - 1 / agents, 2))
        return value if value > 1e-14 else 0.0
    square = LinearOperator((agents, agents), lambda v: matrix.T @ (matrix @ v) - v.mean(), dtype=float)
    start = generator(0, "lanczos").standard_normal(agents)
    try:
        return math.sqrt(max(0.0, eigsh(square, k=1, v0=start, tol=1e-9, maxiter=300, return_eigenvectors=False)[0]))
    except ArpackNoConvergence:
        return _measured(network)


def _measured(network: Network) -> float:
    """Follow vectors that sum to zero, which the weights shrink, and take the mean rate of the later half."""
    half = min(20_000, max(20 * network.window, 10**6 // (1000 + network.agents), 20))
    vectors = generator(0, "rho").standard_normal((network.agents, 4))
    logarithm = 0.0
    for slot in range(2 * half):
        vectors = network.slot(slot).push.matrix @ vectors
        vectors -= vectors.mean(axis=0)
        left = float(np.linalg.norm(vectors))
        if left < 1e-14:
            return 0.0
        vectors /= left
        logarithm += math.log(left) * (slot >= half)
    return math.exp(logarithm / half)
