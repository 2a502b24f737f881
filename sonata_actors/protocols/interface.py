"""What a protocol is, and what it may ask of the network and of the central planner."""

from collections.abc import Awaitable, Mapping, Sequence
from typing import Any, Literal, Protocol

from sonata_actors.protocols.me import Me

State = dict[str, Any]
"""All that an agent remembers: arrays and numbers, with its estimate under "x"."""

Need = Literal["fixed", "undirected", "balanced", "reliable", "smooth", "star", "values", "rows"]
"""What a protocol may list in its `needs`. `planning/assumptions.py` checks them before a run."""


class Net(Protocol):
    """One agent's access to the network for one round. With a barrier, all agents make the same calls in order."""

    @property
    def round(self) -> int: ...

    @property
    def out_neighbors(self) -> Sequence[int]: ...

    @property
    def in_neighbors(self) -> Sequence[int]: ...

    @property
    def out_degree(self) -> Any: ...

    @property
    def in_degree(self) -> Any: ...

    def push(self, *values: Any, times: int = 1) -> Awaitable[tuple[Any, ...]]:
        """Split each value over the out-links and oneself, and return the sums received. Conserves mass."""

    def mix(self, *values: Any, times: int = 1) -> Awaitable[tuple[Any, ...]]:
        """Weighted averages over oneself and the in-links. A missing message's weight stays with oneself."""

    def exchange(self, payloads: Mapping[int, Any], bits: Any = None) -> Awaitable[dict[int, Any]]:
        """Send each payload to its neighbour, and return those that arrive, by sender. Each counts as `bits`."""


class Facts(Protocol):
    """Global knowledge, worked out centrally when asked for. Only `prepare` and `candidates` see it."""

    @property
    def agents(self) -> int: ...

    @property
    def L(self) -> float: ...

    @property
    def L_max(self) -> float: ...

    @property
    def mu(self) -> float: ...

    @property
    def mu_min(self) -> float:
        """The least curvature of any agent's cost."""

    @property
    def laplacian(self) -> tuple[float, float]:
        """The least positive and the greatest eigenvalue of I − W."""

    @property
    def beta(self) -> float: ...

    @property
    def concavity(self) -> float:
        """How far below 0 an agent's curvature can go; 0 on a convex problem. A local solve needs a larger tau."""

    @property
    def rho(self) -> float: ...


class AgentProtocol(Protocol):
    """A frozen dataclass of settings with these two methods.

    It may also have `stackable`, `asynchronous`, `needs`, `exact`, `prepare(facts)` and `candidates(facts)`.
    """

    def start(self, me: Me) -> State: ...

    async def round(self, state: State, me: Me, net: Net) -> State: ...
