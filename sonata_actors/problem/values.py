"""Consensus on plain values: on their mean, their greatest, their least, or any value within their range."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from sonata_actors.arrays import Array, Indices
from sonata_actors.errors import InputError
from sonata_actors.problem.costs import Cost, Quadratic
from sonata_actors.problem.curvature import Explicit
from sonata_actors.problem.given import finite_numbers, positions
from sonata_actors.problem.problem import Problem
from sonata_actors.problem.regression import Costs, Objective, Origin


class Values(Problem):
    """f_i = ½‖x − values[i]‖². For a maximum or a minimum, F is half the squared distance from that instead."""

    def __init__(self, values: ArrayLike, objective: Objective) -> None:
        if objective.loss not in (None, "squared") or objective.threshold or objective.nonconvex:
            raise InputError("data.values is for plain averaging, so problem.loss must be squared, and convex")
        if objective.goal != "mean" and (objective.l2 or objective.l1 or objective.constraint):
            raise InputError(f'problem.goal = "{objective.goal}" takes no l2, l1 or constraint; remove that')
        points = finite_numbers(values, "values")
        self._points = points = points.reshape(len(points), -1)
        (agents, size), l2, self.goal = points.shape, objective.l2 or 0.0, objective.goal
        self.usual_protocol = "sonata" if self.goal == "mean" else "auto"
        self._hessian = (1 + 2 * l2) * np.eye(size)
        stacked = Quadratic(Explicit(np.broadcast_to(self._hessian, (agents, size, size))), -points, _halves(points))
        origin = Origin(replace(objective, loss="squared", l2=l2), np.arange(agents))
        penalty = objective.penalty(np.arange(size))
        costs = Costs(agents, stacked, self._pooled(points), positions(size), origin)
        super().__init__(costs, x0=penalty.prox(points, 0.0), penalty=penalty, batch=objective.batch)

    def mean_cost(self, members: Indices, honest: Indices) -> Cost:
        return self._pooled(self._points[honest])

    def _pooled(self, points: Array) -> Cost:
        if self.goal in ("max", "min"):
            points = (np.max if self.goal == "max" else np.min)(points, axis=0, keepdims=True)
        return Quadratic(Explicit(self._hessian), -points.mean(axis=0), _halves(points).mean(axis=0))


def _halves(points: Array) -> Array:
    return np.asarray(np.square(points).sum(axis=1, keepdims=True) / 2)
