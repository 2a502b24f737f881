"""The user's own costs and penalty, checked, and always called with one agent's x."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from sonata_actors.arrays import Array, Indices, dot, norm
from sonata_actors.errors import FailingAgent, InputError
from sonata_actors.problem.costs import Cost
from sonata_actors.problem.curvature import Curvature, Explicit, Implicit
from sonata_actors.problem.penalties import Penalty

MOST_EXPLICIT = 1000
"""Coordinates. Beyond them, a Hessian is known only by its products."""

NOISE = 1e-6
"""How accurately differences of the gradient give those products."""


def require_methods(thing: object, name: str, *calls: str) -> None:
    if isinstance(thing, type):
        raise InputError(f"{name} must be an instance: write {thing.__name__}(), with the brackets")
    for call in calls:
        if not callable(getattr(thing, call.partition("(")[0], None)):
            raise InputError(f"{name} has no method {call}; it needs {' and '.join(calls)}")


def _call(method: Callable[..., Any], name: str, size: int, x: Array, *more: Any) -> Array:
    """The method's answer for one point, or for each row of x. It gets a copy, which it may change."""
    if x.ndim == 2:
        columns = [np.broadcast_to(value, (len(x), 1))[:, 0] for value in more]
        return np.array([_call(method, name, size, *row) for row in zip(x, *columns, strict=True)])
    answer = np.array(method(x.copy(), *[float(np.reshape(value, ())) for value in more]), dtype=np.float64)
    if answer.size != size:
        wanted = "one number" if size == 1 else f"{size} numbers, like x"
        raise InputError(f"{name} must return {wanted}, but returned an array of shape {answer.shape}")
    return answer.reshape(size)


@dataclass(frozen=True, eq=False)
class OwnCost(Cost):
    cost: Any
    agent: int
    picked: Indices | None = None
    """The rows of a batch."""

    def value(self, x: Array) -> Array:
        with FailingAgent(self.agent):
            return _call(self.cost.value, f"costs[{self.agent}].value", 1, x)

    def gradient(self, x: Array) -> Array:
        method = self.cost.gradient if self.picked is None else partial(self.cost.gradient, rows=self.picked)
        with FailingAgent(self.agent):
            return _call(method, f"costs[{self.agent}].gradient", x.shape[-1], x)

    @property
    def row_count(self) -> int:
        rows = getattr(self.cost, "rows", 0)
        return int(rows) if isinstance(rows, int | np.integer) else 0

    def batch(self, picked: Indices) -> "OwnCost":
        return OwnCost(self.cost, self.agent, picked[picked >= 0])

    def curvature(self, x: Array) -> Curvature:
        """By central differences of the gradient. Their error slows a solve but doesn't move its answer."""
        if len(x) > MOST_EXPLICIT:
            return Implicit(partial(self._along, x), len(x), tolerance=NOISE)
        nudges = np.diag(1e-5 * np.maximum(np.abs(x), 1.0))
        slopes = (self.gradient(x + nudges) - self.gradient(x - nudges)) / (2 * np.diag(nudges))[:, None]
        return Explicit((slopes + slopes.T) / 2)

    def _along(self, x: Array, v: Array) -> Array:
        length = 1e-5 * max(float(norm(x)[0]), 1.0) / np.maximum(norm(v), 1e-300)
        return (self.gradient(x + length * v) - self.gradient(x - length * v)) / (2 * length)


@dataclass(frozen=True, eq=False)
class Mean(Cost):
    """F, the mean of costs that can't be pooled into one."""

    costs: list[Cost]

    def value(self, x: Array) -> Array:
        return self._mean(lambda cost: cost.value(x))

    def gradient(self, x: Array) -> Array:
        return self._mean(lambda cost: cost.gradient(x))

    def curvature(self, x: Array) -> Curvature:
        if len(x) > MOST_EXPLICIT:
            return Implicit(lambda v: self._mean(lambda cost: cost.curvature(x).times(v)), len(x), tolerance=NOISE)
        return Explicit(self._mean(lambda cost: cost.curvature(x).matrix()))

    def excess(self, x: Array, base: Array) -> Array:
        """Close to the base, values cancel, and the midpoint rule on the gradient is the more accurate."""
        close = norm(x - base) <= 1e-4 * norm(base)
        midpoint = dot(self.gradient((x + base) / 2), x - base) if close.any() else 0.0
        return np.where(close, midpoint, 0.0 if close.all() else super().excess(x, base))

    def _mean(self, of: Callable[[Cost], Array]) -> Array:
        return sum(map(of, self.costs[1:]), start=of(self.costs[0])) / len(self.costs)


@dataclass(frozen=True, eq=False)
class OwnPenalty(Penalty):
    penalty: Any
    is_zero = False

    def value(self, x: Array) -> Array:
        return _call(self.penalty.value, "penalty.value", 1, x)

    def prox(self, x: Array, step: Array | float) -> Array:
        return _call(self.penalty.prox, "penalty.prox", x.shape[-1], x, step)

    def derivative(self, x: Array, step: Array) -> None:
        return None
