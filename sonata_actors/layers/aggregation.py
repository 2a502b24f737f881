"""A robust rule in place of the weighted mean of `mix`. Each value of a call is combined on its own."""

from typing import Any

import numpy as np

from sonata_actors.arrays import Array
from sonata_actors.errors import ProtocolError
from sonata_actors.layers.layer import Exchange, Layer
from sonata_actors.network.aggregation import rule_of
from sonata_actors.network.conditions import Conditions

NO_PUSH = (
    "network.aggregation is for mix, and {name} calls push, for which no robust rule is known: a share that is dropped "
    "is mass that is lost; use a protocol that only mixes, such as average or dgd"
)


class RobustRule(Layer):
    name = "network.aggregation"

    @staticmethod
    def wanted(conditions: Conditions) -> bool:
        return conditions.network.aggregation is not None

    def send(self, rows: Any, exchange: Exchange) -> Any:
        if exchange.call[0] == "push":
            raise ProtocolError(NO_PUSH.format(name=self.traits.name))
        return rows

    def receive(self, rows: Array, exchange: Exchange) -> Array:
        """An agent that has received nothing keeps its own value."""
        assert self.conditions.network.aggregation is not None
        rule, own = rule_of(self.conditions.network.aggregation), np.atleast_2d(exchange.values)
        result, weights = own.copy(), np.asarray(exchange.arrived.weights)
        if exchange.watched:
            exchange.taken = np.ones(rows.shape)
        for agents, links in exchange.arrived.by_degree():
            received = rows.reshape(*links.shape, -1) if links.size == len(rows) else rows.take(links, axis=0)
            for place in exchange.places:
                result[agents, place], kept = rule(own[agents, place], received[..., place], weights[links])
                if exchange.taken is not None:
                    exchange.taken[links, place] = kept()
        exchange.result = result.reshape(exchange.values.shape)
        return rows
