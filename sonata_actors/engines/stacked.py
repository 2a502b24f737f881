"""The stacked engine: the protocol is called once, with arrays that have a row for each agent."""

import math
from typing import Any, NoReturn

import numpy as np

from sonata_actors.arrays import Array, Indices, Mask
from sonata_actors.engines.calls import Calls
from sonata_actors.engines.codec import binary_size
from sonata_actors.engines.engine import Channel, Engine, LinkSums, Tally, Turn
from sonata_actors.engines.mistakes import blame, check_state
from sonata_actors.errors import ProtocolError
from sonata_actors.network.links import distinct
from sonata_actors.network.weights import Weights
from sonata_actors.problem.problem import Problem
from sonata_actors.protocols.interface import AgentProtocol, State
from sonata_actors.protocols.me import Me, Work


class StackedEngine(Engine):
    def __init__(self, problem: Problem, protocol: AgentProtocol, seed: int) -> None:
        self._protocol = protocol
        self._work = Work()
        self._me = Me(problem, None, seed, self._work)
        self._sums: dict[Channel, LinkSums] = {}
        try:
            # One agent's start tells numbers from vectors, which a stack can't where m = d or d = 1.
            single = protocol.start(Me(problem, 0, seed, Work()))
            check_state(single, problem.x0.shape[1:], protocol.start)
            self._numbers = {key for key, value in single.items() if np.ndim(value) == 0}
            self._state = {
                key: np.broadcast_to(value, (problem.agents, *(np.shape(single[key]) or (1,))))
                for key, value in protocol.start(self._me).items()
            }
        except Exception as error:
            raise blame(error, None, None) from error
        self.setup = self._count_work(Tally(), problem.agents)

    async def play(self, turn: Turn) -> Tally:
        absent = turn.conditions.absent(turn.round)
        awake = self._me.agents - (0 if absent is None else int(absent.sum()))
        if not awake:
            return Tally(rounds=1)
        net = StackedNet(turn, self._sums)
        self._work.gradients = self._work.local_solves = 0
        try:
            try:
                state = await self._protocol.round(dict(self._state), self._me, net)
            finally:
                net.require_awaited()
            check_state(state, self._me.x0.shape, self._protocol.round)
            state = {key: self._rows(key, value) for key, value in state.items()}
        except Exception as error:
            raise blame(error, None, turn.round) from error
        if absent is not None:
            before = state | self._state
            state = {key: np.where(absent, before[key].T, new.T).T.copy() for key, new in state.items()}
        self._state, self._sums = state, net.sums
        net.tally.seconds = 0.0 if net.clocks is None else float(net.clocks.max())
        return self._count_work(net.tally, awake)

    def names(self) -> list[str]:
        return list(self._state)

    def read(self, key: str) -> Any:
        return self._state[key][:, 0] if key in self._numbers else self._state.get(key)

    def sums(self) -> dict[Channel, LinkSums]:
        return self._sums

    def load(self, state: State, sums: dict[Channel, LinkSums]) -> None:
        self._numbers = {key for key, value in state.items() if np.ndim(value) == 1}
        self._state = {
            key: np.array(value)[:, None] if key in self._numbers else np.array(value) for key, value in state.items()
        }
        self._sums = sums

    def _rows(self, key: str, value: Any) -> Any:
        rows = _stacked(value, self._me.agents, f'"{key}" in the state')
        if key not in self._state and rows.shape[1:] == (1,) != self._me.x0.shape[1:]:
            self._numbers.add(key)
        if key in self._numbers and rows.shape[1:] != (1,):
            self._numbers.remove(key)
        return rows

    def _count_work(self, tally: Tally, agents: int) -> Tally:
        tally.gradients, tally.local_solves = agents * self._work.gradients, agents * self._work.local_solves
        return tally


class StackedNet(Calls):
    """`push` and `mix` for all agents at once, as products with the slot's matrix."""

    def __init__(self, turn: Turn, sums: dict[Channel, LinkSums]) -> None:
        super().__init__()
        self.round = turn.round
        self.tally = Tally(rounds=1)
        self.sums = dict(sums)
        self.clocks = turn.conditions.work_seconds(turn.round) if turn.conditions.timed else None
        self._turn = turn
        self._slot = turn.conditions.slot(turn.round)
        self._links = self._slot.links
        self._pushes = 0

    @property
    def out_degree(self) -> Indices:
        return self._links.out_degree[:, None]

    @property
    def in_degree(self) -> Indices:
        return self._links.in_degree[:, None]

    @property
    def out_neighbors(self) -> NoReturn:
        raise ProtocolError(
            "net.exchange and the neighbour lists are for one agent, so this protocol is not stackable; "
            "remove `stackable`"
        )

    in_neighbors = out_neighbors

    async def _exchange(self, payloads: Any) -> Any:
        return self.out_neighbors

    async def _push(self, values: tuple[Any, ...], times: int) -> tuple[Any, ...]:
        block, shapes = self._join(values)
        self._pushes += 1
        if self._turn.recovering:
            return _split(self._push_sums(block, times), shapes)
        return _split(self._spread(block, self._slot.push, times, keep_missing=False), shapes)

    async def _mix(self, values: tuple[Any, ...], times: int) -> tuple[Any, ...]:
        block, shapes = self._join(values)
        return _split(self._spread(block, self._slot.mix, times, keep_missing=True), shapes)

    def _spread(self, block: Array, weights: Weights, times: int, *, keep_missing: bool) -> Array:
        if not self._turn.conditions.faults.silent:
            self._travel(block, times)
            return weights.applied(block, times)
        for _ in range(times):
            arriving = weights.on_links * self._travel(block)
            own = 1 - self._links.sum_by_receiver(arriving) if keep_missing else weights.own
            block = Weights(self._links, arriving, own).applied(block, 1)
        return block

    def _push_sums(self, block: Array, times: int) -> Array:
        """Each link carries the total ever put on it, and its receiver takes what is new since the last one."""
        links, weights, channel = self._links, self._slot.push, (self._pushes - 1, block.shape[1])
        sums = self.sums[channel] = _widened(self.sums.get(channel), links.keys, block.shape[1])
        rows = sums.keys.searchsorted(links.keys)
        sent, seen = sums.sent[rows], sums.seen[rows]
        for _ in range(times):
            sent += weights.on_links[:, None] * block[links.senders]
            latest = np.where(self._travel(block)[:, None], sent, seen)
            block, seen = weights.own[:, None] * block + links.sum_by_receiver(latest - seen), latest
        sums.sent[rows], sums.seen[rows] = sent, seen
        return block

    def _travel(self, block: Array, times: int = 1) -> Mask:
        """Count and time exchanges on every link, and say which messages of the last one arrive."""
        links, tally, deadline = self._links, self.tally, self._turn.conditions.faults.deadline
        arrived, lost, late = np.ones(len(links), dtype=bool), 0, 0
        for exchange in range(tally.exchanges, tally.exchanges + times) if self.clocks is not None else ():
            assert self.clocks is not None
            fates = self._turn.fates(links, exchange)
            arrivals = self.clocks[links.senders] + fates.delays
            arrived = ~fates.lost
            if deadline:
                limits = self.clocks[links.receivers] + deadline
                arrived &= arrivals <= limits
                arrivals = np.where(arrived, arrivals, limits)
            self.clocks = np.maximum(self.clocks, links.by_receiver(np.maximum, arrivals))
            lost += int(np.count_nonzero(fates.lost))
            late += int(np.count_nonzero(~(arrived | fates.lost)))
        sent = int(times) * len(links)
        tally.exchanges += int(times)
        tally.sent += sent
        tally.delivered += sent - lost - late
        tally.lost += lost
        tally.late += late
        tally.bytes += sent * binary_size(8 * block.shape[1])
        return arrived

    def _join(self, values: tuple[Any, ...]) -> tuple[Array, list[tuple[int, ...]]]:
        agents = self._links.agents
        arrays = [_stacked(value, agents, "a value that is sent") for value in values]
        block = np.concatenate([array.reshape(agents, -1) for array in arrays], axis=1, dtype=np.float64)
        return block, [array.shape for array in arrays]


def _stacked(value: Any, agents: int, what: str) -> Any:
    """A number becomes a column; anything else must have a row for each agent."""
    array = np.asarray(value)
    if array.dtype.kind not in "biuf":
        raise TypeError(f"{what} must be an array or a number, not a {type(value).__name__}")
    if array.ndim == 0:
        return np.full((agents, 1), array)
    if array.ndim == 1 or len(array) != agents:
        raise ProtocolError(
            f"{what} has shape {array.shape}, but on the stacked engine it needs a row for each of the "
            f"{agents} agents; reduce with axis=-1, keepdims=True, or remove `stackable`"
        )
    return array


def _split(block: Array, shapes: list[tuple[int, ...]]) -> tuple[Array, ...]:
    block.setflags(write=False)
    values, start = [], 0
    for shape in shapes:
        stop = start + math.prod(shape[1:])
        values.append(block[:, start:stop].reshape(shape))
        start = stop
    return tuple(values)


def _widened(sums: LinkSums | None, keys: Indices, width: int) -> LinkSums:
    """A copy for the round to work on, with zeros for the links it hasn't had before."""
    every = keys if sums is None else distinct(np.concatenate([sums.keys, keys]))
    wide = LinkSums(every, np.zeros((len(every), width)), np.zeros((len(every), width)))
    if sums is not None:
        rows = every.searchsorted(sums.keys)
        wide.sent[rows], wide.seen[rows] = sums.sent, sums.seen
    return wide
