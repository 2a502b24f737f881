"""The sums that push-sum and gradient tracking conserve, and where their parts are."""

import math
from typing import Any

import numpy as np

from sonata_actors.arrays import Array
from sonata_actors.engines.engine import Engine
from sonata_actors.problem.problem import Problem
from sonata_actors.protocols import averages, is_asynchronous
from sonata_actors.protocols.acc_sonata import AccSonata
from sonata_actors.records.trace import MOST_COORDINATES

Account = tuple[str, Array, Array, Array]
"""A sum's name, what it must be, what the agents hold, and what waits on links. The rest has been destroyed."""


def shaped(rows: Any, shape: tuple[int, ...]) -> Any:
    """An entry of the state, if it has the shape that its name suggests."""
    return rows if getattr(rows, "shape", None) == shape else None


class Ledger:
    """It is opened when the members start. `conserved` says whether all that they lack must be on its way to them."""

    def __init__(self, problem: Problem, protocol: Any, engine: Engine) -> None:
        self._problem, self._shape = problem, problem.members_alone.x0.shape
        self._asynchronous = is_asynchronous(protocol)
        self._only_averages = averages(protocol, problem) and not hasattr(protocol, "step")
        self._tracks = not isinstance(protocol, AccSonata)  # Its y follows the gradients of other costs.
        weights = self.weights(engine, self._read(engine, "phi", 1))
        self._weight = (0 if weights is None else weights.sum()) or self._shape[0]

    def weights(self, engine: Engine, phi: Any) -> Any:
        """ASY-SONATA pushes only its tracker, so its weight is ψ."""
        return self._read(engine, "psi", 1) if phi is None and self._asynchronous else phi

    def waiting_share(self, weights: Any, *, conserved: bool) -> float:
        """Of all weight. With no barrier some always waits, so once any is destroyed the two can't be told apart."""
        if weights is None or (self._asynchronous and not conserved):
            return math.nan
        return max(0.0, 1 - weights.sum() / self._weight) if conserved else 0.0

    @np.errstate(all="ignore")
    def accounts(self, engine: Engine, *, conserved: bool, measured: bool) -> list[Account]:
        """With `measured`, what waits is added up from the links, which takes longer.

        A protocol doesn't say which pushed value is which, so an account takes the one that best closes it.
        """
        on_links, found = self._on_links(engine) if measured else [], []
        for name, *parts in self._sums(engine):
            due, held = map(np.atleast_1d, parts)
            waiting = (due - held) * conserved
            if measured:
                fitting = [0 * held, *(total for total in on_links if total.shape == held.shape)]
                waiting = fitting[int(np.abs(due - held - fitting).max(axis=1).argmin())]
            found.append((name, due[:MOST_COORDINATES], held[:MOST_COORDINATES], waiting[:MOST_COORDINATES]))
        return found

    def _sums(self, engine: Engine) -> list[tuple[str, Any, Any]]:
        """Each one that this state has: its name, what it must be, and what the agents hold."""
        phi, psi = (self._read(engine, key, 1) for key in ("phi", "psi"))
        mass = self._read(engine, "mass", 2) if self._asynchronous else None
        found: list[tuple[str, Any, Any]] = []
        if self._only_averages:
            x = self._read(engine, "x", 2)
            held = mass.sum(axis=0) if mass is not None else x.sum(axis=0) if phi is None else phi @ x
            found.append(("Σx" if phi is None else "Σφx", self._problem.members_alone.x0.sum(axis=0), held))
        if phi is not None or psi is not None:
            found.append(("Σψ" if phi is None else "Σφ", self._weight, (psi if phi is None else phi).sum()))
        y, gradients = (self._read(engine, key, 2) for key in ("y", "gradient"))
        if self._tracks and y is not None and gradients is not None:
            held = y.sum(axis=0) if psi is None else psi @ y if mass is None else mass.sum(axis=0)
            found.append(
                ("Σy − Σ∇f" if psi is None else "Σψy − Σ∇f", np.zeros(len(held)), held - gradients.sum(axis=0))
            )
        return found

    def _on_links(self, engine: Engine) -> list[Array]:
        """Each vector, and each single number after those, that a waiting total could be made of."""
        size, parts = self._shape[1], []
        for total in engine.waiting():
            vectors = len(total) // size * size
            parts += [*total[:vectors].reshape(-1, size), *total[vectors:, None], total[-1:]]
        return parts

    def _read(self, engine: Engine, key: str, axes: int) -> Any:
        """The members' numbers under this key, with 1 axis, or their vectors, with 2."""
        return shaped(self._problem.of_members(engine.read(key)), self._shape[:axes])
