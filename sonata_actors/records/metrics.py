"""The observer's measurements. It knows the optimum and every agent's state; no agent does."""

import math

import numpy as np

from sonata_actors.arrays import Array, norm
from sonata_actors.problem.problem import Problem


class Observer:
    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._optimum = problem.optimum
        way = max(float(norm(self._optimum)[0]), float(norm(problem.x0 - self._optimum).max()))
        bend = float(problem.shares.pooled.greatest_curvature(self._optimum).ceiling[0]) or 1.0
        pull = float(norm(problem.shares.stacked.gradient(problem.x0)).max()) / bend
        self.scale = way if way > 1e-13 * pull else 1.0  # An optimum that is 0 but for rounding counts as 0.
        self.stride = max(1.0, pull / self.scale)
        """The error that one step on an agent's own rows can bring, which is large if the optimum is near 0."""
        # The pooled cost makes a number for each pair of row and agent, so take the agents in batches.
        rows = len(problem.shares.origin.owners) if problem.shares.origin else 1
        quadratic = problem.shares.origin and problem.shares.origin.objective.loss == "squared"
        self._batch = problem.agents if quadratic else max(1, 1_000_000 // rows)

    def distances(self, x: Array) -> Array:
        """Each agent's distance from the optimum, relative to the size of the optimum or of the way there."""
        return norm(x - self._optimum)[:, 0] / self.scale

    def error(self, x: Array) -> float:
        return float(self.distances(x).max())

    def measure(self, x: Array, y: Array | None, phi: Array | None) -> dict[str, float]:
        """The error, and the paper's three metrics.

        gap: the mean of U(x_i) − U(x*). Consensus error: ‖x − 1·x̄‖ over all agents, with x̄ the mean
        weighted by φ. Tracking error: ‖∇F(x_i) − y_i‖ over all agents, for a protocol that has a y.
        """
        pooled, penalty = self._problem.shares.pooled, self._problem.penalty
        gap = 0.0 if penalty.absent else float(penalty.excess(x, self._optimum).sum())
        tracking = math.nan if y is None else 0.0
        for start in range(0, len(x), self._batch):
            batch = slice(start, start + self._batch)
            gap += float(pooled.excess(x[batch], self._optimum).sum())
            if y is not None:
                tracking += _squared(pooled.gradient(x[batch]) - y[batch])
        centre = x.mean(axis=0) if phi is None else phi.dot(x) / phi.sum()
        return {
            "error": self.error(x),
            "gap": gap / len(x),
            "consensus_error": math.sqrt(_squared(x - centre)),
            "tracking_error": math.sqrt(tracking),
        }


def _squared(array: Array) -> float:
    return float(np.vdot(array, array))
