"""What a layer is, and the exchange that it works on."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar

from sonata_actors.arrays import Array, Mask
from sonata_actors.layers.ends import Ends
from sonata_actors.layers.memory import LinkMemory
from sonata_actors.layers.wire import PLAIN, Wire
from sonata_actors.network.conditions import Conditions
from sonata_actors.protocols.traits import Traits

Call = tuple[Any, ...]
"""The name of a call on `net`, and the shape of each value."""


class Exchange:
    """One exchange of a `push` or `mix`, for one agent or, on the stacked engine, for all agents at once.

    Its result is the sum of the rows that came in, times `weights`, and of `own`, times `own_weight`. A layer may
    replace those three, `arrived`, `cumulative` and `wire`, and only reads the rest.
    """

    __slots__ = (
        "arrived", "call", "channel", "cumulative", "ends", "memory", "name", "number", "own", "own_weight",
        "position", "round", "values", "weights", "wire",
    )  # fmt: skip

    def __init__(
        self,
        call: Call,
        channel: str,
        position: int,
        round: int,
        number: int,
        values: Array,
        ends: Ends,
        memory: LinkMemory,
    ) -> None:
        self.call, self.name = call, call[0]
        self.channel = channel
        """Names the calls that carry the same quantities in every round, such as each round's first push."""
        self.position = position
        """How many calls of `push` and `mix` came before this one in the round."""
        self.round, self.number = round, number
        """Of the round in the run, and of the exchange in the round. Random draws depend on both."""
        self.values = values
        """All values of the call as one vector, with a row for each agent on the stacked engine."""
        self.ends, self.memory = ends, memory

        self.weights, self.own, self.own_weight = ends.in_weights, values, ends.own_weight
        self.arrived: Mask | None = None
        """Set by the engine: for each in-link, whether its message came in time. None means that all did."""
        self.cumulative = False
        """Whether a pushed message includes all earlier ones on its link, so that only the newest matters."""
        self.wire: Wire = PLAIN


class Layer(ABC):
    """It does no I/O, and keeps what it must remember in `exchange.memory`.

    Rows come as an array with one for each link. Where all of an agent's out-links get the same, there may be only one.
    """

    name: ClassVar[str]
    calls: ClassVar[tuple[str, ...]] = ("push", "mix")
    lasting: ClassVar[bool] = False
    """Whether it stays in use once it has been, until the agents start again."""

    def __init__(self, conditions: Conditions, traits: Traits) -> None:
        self.conditions, self.traits = conditions, traits

    @staticmethod
    @abstractmethod
    def wanted(conditions: Conditions) -> bool: ...

    def send(self, rows: Any, exchange: Exchange) -> Any:
        return rows

    def receive(self, rows: Any, exchange: Exchange) -> Any:
        """The rows of messages that are missing hold anything."""
        return rows
