"""One agent of an allocation, and its cost as a function of the price."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sonata_actors.arrays import Array, Mask
from sonata_actors.problem.allocation.box import differences, minimize_in_box
from sonata_actors.problem.costs import Cost
from sonata_actors.problem.curvature import Curvature, Explicit
from sonata_actors.problem.own import OwnCost


@dataclass(frozen=True, eq=False)
class Supplier:
    """Its bounds are finite. One that the user left open is replaced by one that is far away."""

    cost: OwnCost
    uses: Array
    lower: Array
    upper: Array
    start: Array
    """A decision within them, from which every search begins."""

    def decision(self, price: Array) -> Array:
        """The p that maximizes price·(uses @ p) − cost(p). The observer often asks again, so a few are kept."""
        if (key := price.tobytes()) not in (kept := self._kept):
            if len(kept) > 3:
                del kept[next(iter(kept))]
            kept[key] = self._solved(price @ self.uses)
        return kept[key]

    def hessian(self, p: Array) -> Array:
        return differences(self.slope, p, self.lower, self.upper)

    @cached_property
    def _kept(self) -> dict[bytes, Array]:
        return {}

    @np.errstate(all="ignore")
    def _solved(self, reward: Array) -> Array:
        if not np.abs(reward).max() < 1e150:  # The run has diverged, which is for the observer to report.
            return reward * np.nan
        return minimize_in_box(lambda p: self.slope(p) - reward, self.hessian, self.start, self.lower, self.upper)

    def slope(self, p: Array) -> Array:
        """A cost such as −log p is not defined on its bound, and one such as exp p overflows far out."""
        try:
            return self.cost.gradient(p)
        except (ArithmeticError, ValueError) as error:
            if isinstance(error, ValueError) and ((self.lower < p) & (p < self.upper)).all():
                raise
            return p * np.nan


@dataclass(frozen=True, eq=False)
class PriceCost(Cost):
    """π ↦ max over p of (π·(uses @ p) − cost(p)) − π·share. Its gradient is what it supplies, less its share."""

    supplier: Supplier
    share: Array
    """The total, over the number of members."""

    def value(self, x: Array) -> Array:
        if x.ndim == 2:
            return np.array([self.value(row) for row in x])
        p = self.supplier.decision(x)
        return x @ self.gradient(x) - self.supplier.cost.value(p) if np.isfinite(p).all() else p[:1]

    def gradient(self, x: Array) -> Array:
        if x.ndim == 2:
            return np.array([self.gradient(row) for row in x])
        return self.supplier.uses @ self.supplier.decision(x) - self.share

    def curvature(self, x: Array) -> Curvature:
        """A decision that is at a bound doesn't answer to the price."""
        p = self.supplier.decision(x)
        return self._through(p, (self.supplier.lower < p) & (p < self.supplier.upper))

    def greatest_curvature(self, x: Array) -> Curvature:
        """As if none were. It is exact for a quadratic cost."""
        return self._through(self.supplier.start, self.supplier.lower < self.supplier.upper)

    def _through(self, p: Array, free: Mask) -> Curvature:
        uses = self.supplier.uses[:, free]
        if not (free.any() and np.isfinite(p).all()):
            return Explicit(np.zeros((len(uses), len(uses))))
        return Explicit(uses @ np.linalg.solve(self.supplier.hessian(p)[free][:, free], uses.T))
