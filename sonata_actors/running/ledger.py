"""The sums that push-sum and gradient tracking conserve, and where their parts are."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from sonata_actors.arrays import Array


class Account(NamedTuple):
    """A sum that should equal `due`. What is neither held by agents nor waiting on links has been destroyed.

    Each is a number for a weight, and otherwise has one for each coordinate.
    """

    name: str
    due: Any
    held: Any
    waiting: Any


def accounts(
    read: Callable[[str], Any], values: Array | None, weight: float, on_links: Sequence[Array] | None, conserved: bool
) -> list[Account]:
    """`read` gives an entry of the members' state, and `values` are their starting points if they only average.

    `on_links` has the total of each pushed value that waits on links. A protocol doesn't say which value is which, so
    an account takes the one that comes nearest to closing it. Where they were not measured, `conserved` says whether
    all that the agents lack must be waiting.
    """
    x = read("x")

    def entry(key: str, shape: tuple[int, ...]) -> Any:
        rows = read(key)
        return rows if getattr(rows, "shape", None) == shape else None

    def account(name: str, due: Any, held: Any) -> Account:
        lacking = np.atleast_1d(due - held)
        if on_links is None:
            return Account(name, due, held, (due - held) * conserved)
        fitting = [total for total in on_links if total.shape == lacking.shape]
        waiting = min([0 * lacking, *fitting], key=lambda total: float(np.abs(lacking - total).max()))
        return Account(name, due, held, waiting.reshape(np.shape(held)))

    phi, psi, y, mass = (
        entry("phi", x.shape[:1]),
        entry("psi", x.shape[:1]),
        entry("y", x.shape),
        entry("mass", x.shape),
    )
    found = []
    if values is not None:
        masses = mass if mass is not None else x if phi is None else phi[:, None] * x
        found.append(account("Σx" if phi is None else "Σφx", values.sum(axis=0), masses.sum(axis=0)))
    if phi is not None or psi is not None:
        found.append(account("Σψ" if phi is None else "Σφ", weight, float((psi if phi is None else phi).sum())))
    if y is not None and (gradients := entry("gradient", x.shape)) is not None:
        held = y.sum(axis=0) if psi is None else psi @ y if mass is None else mass.sum(axis=0)
        found.append(account("Σy − Σ∇f" if psi is None else "Σψy − Σ∇f", 0 * held, held - gradients.sum(axis=0)))
    return found
