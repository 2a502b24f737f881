"""The links over which an exchange goes, as the layers see them: those of one agent, or those of all."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from sonata_actors.arrays import Array, Indices, Mask
from sonata_actors.network.weights import Weights


@dataclass(slots=True, eq=False)
class Ends:
    """One agent's links, with their keys and the weights that the call gives them."""

    agents: Any
    """The agent's number, or an array of them."""
    out_keys: Indices
    out_weights: Array
    in_keys: Indices
    in_weights: Array
    own_weight: Any
    present: Any = True
    """Or a column that is false for the agents that skip the round."""

    def on_out_links(self, values: Array) -> Array:
        """From a vector for each agent to its row on each of its links."""
        return values[None]

    def on_in_links(self, values: Array) -> Array:
        return values[None]

    def weighted_sum(self, weights: Array, rows: Array, own_weight: Any, own: Array) -> Array:
        """For each agent, of its in-links' rows and its own vector."""
        total: Array = np.concatenate((weights, (own_weight,))).dot(np.concatenate((rows, own[None])))
        return total

    def sum_of_out_links(self, weights: Array, rows: Array) -> Any:
        return weights.dot(rows)


class AllEnds(Ends):
    """Every agent's. Each link is an out-link and an in-link, and has the same place as both."""

    __slots__ = ("_links",)

    def __init__(self, weights: Weights, idle: Mask | None) -> None:
        self._links = links = weights.links
        self.agents, self.present = np.arange(links.agents), True if idle is None else ~idle[:, None]
        self.out_keys = self.in_keys = links.keys
        self.out_weights = self.in_weights = weights.on_links
        self.own_weight = weights.own[:, None]

    def on_out_links(self, values: Array) -> Array:
        return values.take(self._links.senders, axis=0)

    def on_in_links(self, values: Array) -> Array:
        return values.take(self._links.receivers, axis=0)

    def weighted_sum(self, weights: Array, rows: Array, own_weight: Any, own: Array) -> Array:
        total: Array = own_weight * own + self._links.sum_by_receiver(weights[:, None] * rows)
        return total

    def sum_of_out_links(self, weights: Array, rows: Array) -> Any:
        return self._links.sum_by_sender(weights[:, None] * rows)
