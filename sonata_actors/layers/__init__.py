"""What happens to a message between `push` or `mix` and the link. Each thing is one layer, which serves every engine.

A sender applies the layers in the order of `LAYERS`. The engine then delivers, delays or loses the message, and the
receiver applies them in reverse, and combines what came. `layer.py` has the interface.
"""

from collections.abc import Collection
from typing import Any

from sonata_actors.arrays import Array
from sonata_actors.layers.layer import Exchange, Layer
from sonata_actors.layers.noise import Noise
from sonata_actors.layers.replicas import Replicas
from sonata_actors.layers.running_sums import RunningSums
from sonata_actors.network.conditions import Conditions
from sonata_actors.protocols.traits import Traits

LAYERS: tuple[type[Layer], ...] = (Replicas, RunningSums, Noise)


class Layers:
    """Those that the conditions call for, and those named in `lasting`, which an earlier round has used."""

    def __init__(self, conditions: Conditions, traits: Traits, lasting: Collection[str] = ()) -> None:
        layers = [kind(conditions, traits) for kind in LAYERS if kind.wanted(conditions) or kind.name in lasting]
        self.names = [layer.name for layer in layers]
        self.lasting = [layer.name for layer in layers if layer.lasting]
        self.of_call = {call: [layer for layer in layers if call in layer.calls] for call in ("push", "mix")}

    def send(self, exchange: Exchange) -> Any:
        """What goes out, with a row for each out-link, or one row for all."""
        rows = exchange.ends.outgoing.spread(exchange.values)
        for layer in self.of_call[exchange.call[0]]:
            rows = layer.send(rows, exchange)
        return rows

    def receive(self, rows: Any, exchange: Exchange) -> Array:
        """What the call gives each agent, from a row for each message that has arrived."""
        for layer in reversed(self.of_call[exchange.call[0]]):
            rows = layer.receive(rows, exchange)
        return exchange.combined(rows)
