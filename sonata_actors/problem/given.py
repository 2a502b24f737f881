"""The points and costs that a user gives to `Problem`, checked."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sonata_actors.arrays import Array
from sonata_actors.errors import InputError
from sonata_actors.problem.costs import Cost, Each
from sonata_actors.problem.data.scaling import Units
from sonata_actors.problem.optimum import residual
from sonata_actors.problem.own import Mean, OwnCost, require_methods
from sonata_actors.problem.penalties import Penalty
from sonata_actors.problem.regression import Costs


def finite_numbers(values: ArrayLike, name: str) -> Array:
    try:
        array = np.array(values, dtype=np.float64, ndmin=1)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be numbers, or rows of numbers that are equally long") from None
    if array.ndim > 2 or array.size == 0 or not np.abs(array).max() < 1e150:
        raise InputError(f"{name} must be one or more finite numbers, or rows of them")
    return array


def own_costs(costs: Iterable[Any], size: int) -> Costs:
    if not isinstance(costs, Iterable) or not (given := list(costs)):
        raise InputError("costs must be a list with one cost for each agent")
    for index, cost in enumerate(given):
        require_methods(cost, f"costs[{index}]", "value(x)", "gradient(x)")
    own: list[Cost] = [OwnCost(cost, index) for index, cost in enumerate(given)]
    return Costs(len(own), Each(own), Mean(own), positions(size))


def positions(size: int) -> Units:
    return Units(tuple(str(position + 1) for position in range(size)))


def given_optimum(optimum: ArrayLike, costs: Costs, penalty: Penalty, shape: tuple[int, ...]) -> Array:
    x = finite_numbers(optimum, "optimum")
    if x.shape != shape:
        raise InputError(f"optimum must have shape {shape}, like a point of x0, not {x.shape}")
    if not (off := residual(costs, penalty, x)) <= 1e-4:
        raise InputError(
            f"optimum is not a minimizer: a gradient step moves it by {off:.2g}; leave it out to have it solved"
        )
    return x
