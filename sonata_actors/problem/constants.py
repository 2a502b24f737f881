"""The paper's constants of a problem, each worked out when first asked for."""

from functools import cached_property

import numpy as np

from sonata_actors.arrays import Array
from sonata_actors.problem.costs import Quadratic
from sonata_actors.problem.curvature import Curvature, Explicit, Implicit
from sonata_actors.problem.nonconvex import CONCAVITY
from sonata_actors.problem.regression import Costs
from sonata_actors.seeds import generator


class Constants:
    """L and μ, the extreme eigenvalues of ∇²F; those of each ∇²f_i; and β, the largest ‖∇²f_i − ∇²F‖₂.

    For the squared loss all are exact. For the other built-in losses L and β are taken at the greatest
    curvature the loss can have, so L is a true bound, and μ at the optimum. For the user's own costs
    the curvature is only sampled, at the start and at the optimum, unless `smoothness` gives L.
    Where there is no optimum, the start stands in for it. μ is 0 for a problem that is not convex.
    """

    def __init__(
        self, costs: Costs, start: Array, optimum: Array | None, smoothness: float | None, *, convex: bool
    ) -> None:
        self._costs = costs
        self._solved, self._optimum = optimum is not None, start if optimum is None else optimum
        self._points = [self._optimum] if costs.origin or optimum is None else [start, optimum]
        self._smoothness, self._convex = smoothness, convex

    @property
    def estimated(self) -> list[str]:
        """The constants that are neither exact nor bounds."""
        if isinstance(pooled := self._costs.pooled, Quadratic):
            return ["mu"] if isinstance(pooled.hessian, Implicit) and pooled.hessian.size > 1000 else []
        return ["mu", "beta"] if self._smoothness or self._costs.origin else ["L", "mu", "beta"]

    @cached_property
    def L(self) -> float:
        pooled = self._costs.pooled
        return self._smoothness or max(float(pooled.greatest_curvature(x).greatest[0]) for x in self._points) or 1.0

    @cached_property
    def mu(self) -> float:
        mu = float(self._costs.pooled.curvature(self._optimum).least[0]) if self._convex else 0.0
        return mu if self._solved or mu > 1e-10 * self.L else 0.0

    @cached_property
    def concavity(self) -> float:
        """How far below 0 an agent's curvature can go. For the user's own costs it is taken to be their greatest."""
        origin = self._costs.origin
        if self._convex or not origin:
            return 0.0 if self._convex else float(self.local_L.max())
        return max(0.0, CONCAVITY * (origin.objective.nonconvex or 0.0) - 2 * (origin.objective.l2 or 0.0))

    @cached_property
    def local_L(self) -> Array:
        greatest = [np.hstack([h.greatest.ravel() for h in self._local(x)]) for x in self._points]
        return np.asarray(np.max(greatest, axis=0))

    @cached_property
    def local_mu(self) -> Array:
        blocks = self._costs.stacked.blocks(np.tile(self._optimum, (self._costs.agents, 1)))
        least = np.hstack([cost.curvature(x).least.ravel() for cost, x in blocks])
        return np.where(least > 1e-13 * self.local_L, least * self._convex, 0.0)

    @cached_property
    def beta(self) -> float:
        beta = 0.0
        for x in self._points:
            pooled = self._costs.pooled.greatest_curvature(x)
            beta = max(beta, *(_distance(local, pooled, len(x)) for local in self._local(x)))
        noise = 1e-13 if self._costs.origin else 1e-8  # The user's own costs are only known by differences.
        return beta if beta > noise * self.L else 0.0

    def _local(self, x: Array) -> list[Curvature]:
        blocks = self._costs.stacked.blocks(np.tile(x, (self._costs.agents, 1)))
        return [cost.greatest_curvature(rows) for cost, rows in blocks]


def _distance(local: Curvature, pooled: Curvature, size: int) -> float:
    """The largest ‖local − pooled‖₂ in a stack; by Lanczos where the matrices are too large to form."""
    if isinstance(local, Explicit):
        if local.basis is None:
            return float(np.abs(np.linalg.eigvalsh(local.core - pooled.matrix())).max())
        if local.core.ndim == 3:
            return max(_distance(local.of_agent(index), pooled, size) for index in range(len(local.core)))
    start = generator(0, "lanczos").standard_normal(size)
    if not np.abs(local.times(start) - pooled.times(start)).max() > 1e-13 * pooled.upper_bound[0]:
        return 0.0
    tolerance = getattr(local, "tolerance", 1e-12)
    return float(Implicit(lambda v: local.times(v) - pooled.times(v), size, tolerance=tolerance).greatest[0])
