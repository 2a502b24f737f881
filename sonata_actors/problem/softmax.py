"""The softmax loss: the mean cross-entropy of one linear score for each class."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from sonata_actors.arrays import Array, Indices, dot
from sonata_actors.problem.costs import AgentByAgent
from sonata_actors.problem.curvature import Curvature, Implicit
from sonata_actors.problem.rows import Rows


@dataclass(frozen=True, eq=False)
class Softmax(AgentByAgent):
    """x holds each column's coefficients for all classes in turn, and then the intercepts. Targets number the classes.

    Adding one number to a column's coefficient in every class changes no probability. Where no penalty settles that
    shift, as for the intercepts, a term ½·anchor·(their mean)²·classes holds their sum at 0. It is 0 at the start, and
    no gradient of the loss moves the sum, so it changes no iterate. But it makes the optimum unique.
    """

    rows: Rows
    classes: int
    anchor: Array
    """For each column."""

    def value(self, x: Array) -> Array:
        w = self._by_class(x)
        z = self.rows.predict_each(w)
        losses = _log_sum_exp(z) - (z * self._truth).sum(axis=-2)
        return dot(losses, self.rows.weights) + dot(_flat(self._penalties(w)), x) / 2

    def gradient(self, x: Array) -> Array:
        return self.combine(self.derivatives(x)) + _flat(self._penalties(self._by_class(x)))

    def derivatives(self, x: Array) -> Array:
        return _probabilities(self.rows.predict_each(self._by_class(x))) - self._truth

    def combine(self, derivatives: Array) -> Array:
        return _flat(self.rows.combine_each(derivatives * self.rows.weights[..., None, :]))

    @property
    def row_count(self) -> Any:
        return self.rows.row_count

    def batch(self, picked: Indices) -> "Softmax":
        return replace(self, rows=self.rows.batch(picked))

    def excess(self, x: Array, base: Array) -> Array:
        z, shift = (self.rows.predict_each(self._by_class(each)) for each in (base, x - base))
        near = np.log1p((_probabilities(z) * np.expm1(np.clip(shift, -1.0, 1.0))).sum(axis=-2))
        far = np.abs(shift).max(axis=-2) > 1.0
        changes = np.where(far, _log_sum_exp(z + shift) - _log_sum_exp(z), near) if far.any() else near
        penalties = dot(_flat(self._penalties(self._by_class(x + base))), x - base) / 2
        return dot(changes - (shift * self._truth).sum(axis=-2), self.rows.weights) + penalties

    def single_curvature(self, x: Array) -> Curvature:
        rows, p = self.rows, _probabilities(self.rows.predict_each(self._by_class(x)))

        def product(v: Array) -> Array:
            moves = p * rows.predict_each(w := self._by_class(v))
            moves -= p * moves.sum(axis=-2, keepdims=True)
            return _flat(rows.combine_each(moves * rows.weights) + self._penalties(w))

        return Implicit(product, len(x), rows.ridge.max() if len(rows.targets) < len(rows.ridge) else np.inf)

    def greatest_curvature(self, x: Array) -> Curvature:
        return self._greatest

    def of_agent(self, index: int) -> "Softmax":
        return replace(self, rows=self.rows.of_agent(index))

    @cached_property
    def _greatest(self) -> Curvature:
        """Böhning's bound: the loss's Hessian in the scores never exceeds ½(I − 11ᵀ/classes)."""

        def product(v: Array) -> Array:
            z = self.rows.predict_each(w := self._by_class(v))
            z = (z - z.mean(axis=-2, keepdims=True)) * (self.rows.weights / 2)
            return _flat(self.rows.combine_each(z) + self._penalties(w))

        rows = self.rows
        flattest = rows.ridge.max() if len(rows.targets) < len(rows.ridge) else np.inf
        return Implicit(product, len(rows.ridge) * self.classes, flattest)

    @cached_property
    def _truth(self) -> Array:
        return np.asarray(self.rows.targets[..., None, :] == np.arange(self.classes)[:, None], np.float64)

    def _by_class(self, x: Array) -> Array:
        return x.reshape(*x.shape[:-1], -1, self.classes).mT

    def _penalties(self, w: Array) -> Array:
        """The gradient of the quadratic terms."""
        return np.asarray(self.rows.ridge * w + self.anchor * w.mean(axis=-2, keepdims=True))


def _flat(w: Array) -> Array:
    return w.mT.reshape(*w.shape[:-2], -1)


def _probabilities(z: Array) -> Array:
    powers: Array = np.exp(z - z.max(axis=-2, keepdims=True))
    powers /= powers.sum(axis=-2, keepdims=True)
    return powers


def _log_sum_exp(z: Array) -> Array:
    top = z.max(axis=-2)
    return np.asarray(top + np.log(np.exp(z - top[..., None, :]).sum(axis=-2)))
