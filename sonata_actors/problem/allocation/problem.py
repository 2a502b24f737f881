"""An allocation as a problem in its price."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from sonata_actors.arrays import Array, Indices
from sonata_actors.errors import InputError
from sonata_actors.problem.allocation.box import minimize_in_box
from sonata_actors.problem.allocation.market import Market
from sonata_actors.problem.allocation.probes import figures, require_sound
from sonata_actors.problem.allocation.supplier import PriceCost, Supplier
from sonata_actors.problem.constants import Constants
from sonata_actors.problem.costs import Cost, Each
from sonata_actors.problem.curvature import Curvature, Explicit
from sonata_actors.problem.data.scaling import Units
from sonata_actors.problem.own import Mean
from sonata_actors.problem.penalties import Penalty
from sonata_actors.problem.problem import Problem
from sonata_actors.problem.regression import Costs

REACHES = (1e1, 1e4, 1e7)
"""How far out an open bound is put, in turn, until the answer doesn't touch it."""


@dataclass(frozen=True, eq=False)
class PriceRange(Penalty):
    """An inequality is a bound on its price."""

    least: Array
    most: Array
    is_zero = False

    def prox(self, x: Array, step: Array | float) -> Array:
        return np.clip(x, self.least, self.most)

    def derivative(self, x: Array, step: Array) -> Array:
        inside: Array = (self.prox(x, step) == x)[..., None] * np.eye(x.shape[-1])
        return inside


@dataclass(frozen=True, eq=False)
class MeanPriceCost(Mean):
    market: Market

    def greatest_curvature(self, x: Array) -> Curvature:
        return Explicit(self._mean(lambda cost: cost.greatest_curvature(x).matrix()))

    @cached_property
    def clearing_price(self) -> Array:
        """The central solve. Where nobody answers to the price, the greatest curvature gives Newton a direction."""
        start = np.zeros(len(self.market.total))
        greatest = self.greatest_curvature(start).matrix()
        floor = np.where(np.diag(greatest) > 0, np.diag(greatest), 1.0)

        def hessian(price: Array) -> Array:
            here = self.curvature(price).matrix()
            return np.asarray(here + np.diag(np.where(np.diag(here) > 0, 1e-9 * np.diag(here), floor)))

        with np.errstate(all="ignore"):
            return minimize_in_box(self.gradient, hessian, start, self.market.least_price, self.market.most_price)

    @property
    def suppliers(self) -> list[Supplier]:
        return [cost.supplier for cost in self.costs if isinstance(cost, PriceCost)]


class Allocation(Problem):
    """x is the price. The mean of the members' gradients is 0 where their decisions meet the total.

    The best decisions are unique, but the price need not be, as where every agent is at a bound. `optimum` is one.
    """

    usual_protocol = "auto"
    surely_convex = True

    def __init__(self, market: Market) -> None:
        self.market = market
        for supplier in market.suppliers(REACHES[0]):
            require_sound(supplier)
        free = np.isinf(market.least_price).all() and np.isinf(market.most_price).all()
        penalty = None if free else PriceRange(market.least_price, market.most_price)
        costs = self.members_costs(np.arange(len(market.costs)))
        super().__init__(costs, x0=np.zeros(len(market.total)), penalty=penalty)

    @property
    def suppliers(self) -> list[Supplier]:
        """The members."""
        return self._pooled.suppliers

    @property
    def _pooled(self) -> MeanPriceCost:
        assert isinstance(self.costs.pooled, MeanPriceCost)
        return self.costs.pooled

    def decisions(self, x: Array) -> list[Array]:
        """Each member's, at its own price."""
        return [supplier.decision(price) for supplier, price in zip(self.suppliers, x, strict=True)]

    def supplied(self, decisions: list[Array]) -> Array:
        return _supplied(self.suppliers, decisions)

    def settle(self, *, convex: bool, solve: bool, given: Any = None) -> None:
        self.convex, self.optimum_sought = True, True
        self.optimum = self._pooled.clearing_price
        self.optimum.setflags(write=False)
        self.constants = Constants(self.costs, self.x0.mean(axis=0), self.optimum, None, convex=True)

    def model(self, x: Any) -> dict[str, Any]:
        return {"price": self.as_given(np.asarray(x, dtype=np.float64))}

    def coordinates(self, most: int) -> list[str]:
        return ["price"] if self.market.single else [f"price {resource}" for resource in range(most)]

    def as_given(self, values: Array) -> Any:
        """Of something that each resource has: a number if the total was one."""
        return values.item() if self.market.single else values

    def answer(self, x: Array) -> dict[str, Any]:
        """An agent that is away supplies nothing."""
        own = {one.cost.agent: p.copy() for one, p in zip(self.suppliers, self.decisions(x), strict=True)}
        allocation = [own.get(agent, np.zeros(len(lower))) for agent, lower in enumerate(self.market.lower)]
        return {"allocation": allocation, "price": self.as_given(x.mean(axis=0))}

    def why_failed(self, x: Array, *, diverged: bool) -> str | None:
        responses = np.diag(self.costs.pooled.greatest_curvature(x[0]).matrix())
        if diverged or not responses.max() > 1e4 * responses.min() > 0:
            return None
        return (
            f"resource {responses.argmax()} answers {responses.max() / responses.min():.0e} times as strongly to its "
            f"price as resource {responses.argmin()}, and one step serves all prices; measure them in units that are "
            "more alike, by scaling their totals and their rows of `uses`"
        )

    def mean_cost(self, members: Indices, honest: Indices) -> Cost:
        raise InputError("an allocation's total counts on every member's decision; remove faults.byzantine")

    def members_costs(self, members: Indices) -> Costs:
        """The members must meet the whole total, so each one's share of it grows."""
        market = self.market
        market.require_feasible(members)
        for reach in REACHES:
            each: list[Cost] = [PriceCost(one, market.total / len(members)) for one in market.suppliers(reach)]
            pooled = MeanPriceCost([each[agent] for agent in members], market)
            price = pooled.clearing_price
            if not (far := [one for one in pooled.suppliers if _at_an_open_bound(one, price, market)]):
                _require_cleared(pooled.suppliers, price, market)
                names = tuple(map(str, range(len(price))))
                return Costs(len(each), Each(each), pooled, Units(names))
        raise InputError(
            f"the best decision of agent {far[0].cost.agent} runs off to {figures(far[0].decision(price))} and beyond, "
            "as it does where a cost is not strictly convex; give it a lower and an upper bound"
        )


def _supplied(suppliers: list[Supplier], decisions: list[Array]) -> Array:
    return np.asarray(sum(one.uses @ p for one, p in zip(suppliers, decisions, strict=True)))


def _at_an_open_bound(supplier: Supplier, price: Array, market: Market) -> bool:
    """At the price, or just beside it."""
    agent = supplier.cost.agent
    ends = [(supplier.lower, market.lower[agent]), (supplier.upper, market.upper[agent])]
    nearby = [supplier.decision(price * factor) for factor in (1, 1 - 1e-9, 1 + 1e-9)]
    return any(((p == ours) & np.isinf(given)).any() for p in nearby for ours, given in ends)


def _require_cleared(suppliers: list[Supplier], price: Array, market: Market) -> None:
    """No decision may jump at the price, and together they must meet the total."""
    decisions = [one.decision(price) for one in suppliers]
    size, nudge = max(np.abs(p).max() for p in decisions), 1e-11 * (np.abs(price).max() or 1e-9)
    for one in suppliers:
        for step in nudge * np.eye(len(price)):
            below, above = one.decision(price - step), one.decision(price + step)
            if np.abs(above - below).max() > 1e-2 * max(size, np.abs(one.start).max()) > 0:
                raise InputError(
                    f"the cost of agent {one.cost.agent} is not strictly convex: at the price {figures(price)} its "
                    f"best decision jumps from {figures(below)} to {figures(above)}, so no price alone can settle it; "
                    "add a small quadratic term to that cost"
                )
    supplied = _supplied(suppliers, decisions)
    turnover = sum(np.abs(one.uses) @ np.abs(p) for one, p in zip(suppliers, decisions, strict=True))
    missed = np.where(price == 0, market.unmet(supplied), supplied - market.total)
    if not (np.abs(missed) <= 1e-7 * (np.max(turnover) + np.abs(market.total))).all():
        raise InputError(
            f"no price makes the agents meet the total of {figures(market.total)}: the nearest, {figures(price)}, "
            f"brings {figures(supplied)}; check that every cost is strictly convex, and that its gradient is right"
        )
