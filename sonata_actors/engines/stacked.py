"""The stacked engine: the protocol is called once, with arrays that have a row for each agent."""

from itertools import accumulate
from typing import Any, NoReturn

import numpy as np

from sonata_actors.arrays import Array, Indices, Mask
from sonata_actors.engines.calls import Calls
from sonata_actors.engines.codec import binary_size
from sonata_actors.engines.engine import Channel, Counts, Engine, LinkSums, RoundContext
from sonata_actors.engines.mistakes import check_state, defined_at, with_location
from sonata_actors.engines.replicas import Replicas
from sonata_actors.errors import ProtocolError
from sonata_actors.network.links import distinct
from sonata_actors.network.weights import Weights
from sonata_actors.problem.problem import Problem
from sonata_actors.protocols.interface import AgentProtocol, State
from sonata_actors.protocols.me import Me
from sonata_actors.protocols.my_cost import Work


class StackedEngine(Engine):
    def __init__(self, problem: Problem, protocol: AgentProtocol, seed: int) -> None:
        self._protocol = protocol
        self._work = Work()
        self._me = Me(problem.local(None), seed, self._work)
        self._sums: dict[Channel, LinkSums] = {}
        try:
            # One agent's start tells numbers from vectors, which a stack can't where m = d or d = 1.
            single = protocol.start(Me(problem.local(0), seed, Work()))
            check_state(single, problem.x0.shape[1:], protocol.start)
            self._numbers = {key for key, value in single.items() if np.ndim(value) == 0}
            start = protocol.start(self._me)
            self._state = {key: _for_each(problem.agents, start[key], single[key], key, protocol) for key in start}
        except (Exception, SystemExit) as error:
            raise with_location(error, None, None) from error
        self.start_counts = self._count_work(Counts(), np.isin(np.arange(problem.agents), list(self._me._local.away)))

    async def play(self, context: RoundContext) -> Counts:
        absent = context.conditions.idle(context.round)
        if absent is not None and absent.all():
            return Counts(rounds=1)
        net = StackedNet(context, self._sums)
        self._work.clear()
        self._me.enter(context.round)
        try:
            try:
                state = await self._protocol.round(dict(self._state), self._me, net)
            finally:
                net.require_awaited()
            check_state(state, self._me.x0.shape, self._protocol.round)
            state = {key: _stacked(value, len(self._me.x0), key) for key, value in state.items()}
            if absent is not None and (new := state.keys() - self._state.keys()):
                raise ProtocolError(
                    f"{new.pop()!r} joins the state while agents are down, who would lack it; "
                    f"give it a first value in {defined_at(self._protocol.start)}"
                )
        except (Exception, SystemExit) as error:
            raise with_location(error, None, context.round) from error
        if absent is not None:
            state = {key: np.where(absent, self._state[key].T, new.T).T.copy() for key, new in state.items()}
        if state.keys() != self._state.keys():
            self._note_numbers(state)
        self._state, self._sums = state, net.sums
        net.counts.seconds = 0.0 if net.clocks is None else float(net.clocks.max())
        return self._count_work(net.counts, absent)

    def state_keys(self) -> list[str]:
        return list(self._state)

    def read(self, key: str) -> Any:
        rows = self._state.get(key)
        return rows[:, 0] if rows is not None and key in self._numbers and rows.shape[1:] == (1,) else rows

    def sums(self) -> dict[Channel, LinkSums]:
        return self._sums

    def load(self, state: State, sums: dict[Channel, LinkSums]) -> None:
        self._numbers = {key for key, value in state.items() if np.ndim(value) == 1}
        self._state = {
            key: np.array(value)[:, None] if key in self._numbers else np.array(value) for key, value in state.items()
        }
        self._sums = sums

    def _note_numbers(self, state: State) -> None:
        """Under a key that the start lacked, a column is taken for a number, unless d = 1."""
        if self._me.x0.shape[1] > 1:
            self._numbers |= state.keys() - self._state.keys()

    def _count_work(self, counts: Counts, absent: Mask | None) -> Counts:
        work, agents = self._work, len(self._me.x0) - (0 if absent is None else int(absent.sum()))
        counts.gradients, counts.local_solves = round(agents * work.gradients), round(agents * work.local_solves)
        rows = work.rows
        counts.rows = agents * rows if type(rows) is int else int((rows if absent is None else rows[~absent]).sum())
        return counts


class StackedNet(Calls):
    """`push` and `mix` for all agents at once, as products with the slot's matrix."""

    def __init__(self, context: RoundContext, sums: dict[Channel, LinkSums]) -> None:
        self._call = None
        self.round = context.protocols_round
        self.counts = Counts(rounds=1)
        self.sums = dict(sums)
        self.clocks = context.conditions.work_seconds(context.round) if context.conditions.timed else None
        self._context = context
        self._slot = context.conditions.slot(context.round)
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

    async def _exchange(self, payloads: Any, bits: Any) -> Any:
        return self.out_neighbors

    async def _push_or_mix(self, name: str, values: tuple[Any, ...], times: int) -> tuple[Any, ...]:
        arrays, number = [_stacked(value, self._links.agents, None) for value in values], self.counts.exchanges
        received = self._combine(name, arrays, times)
        if (
            tape := self._context.tape
        ).agents:  # Of several exchanges in one call, only the first's messages are known.
            call = (name, *[array.shape[1:] for array in arrays])
            tape.note(self, number, call, None, arrays, received if times == 1 else None)
        return received

    def _combine(self, name: str, arrays: list[Array], times: int) -> tuple[Any, ...]:
        agents, context = self._links.agents, self._context
        weights, recovering = (self._slot.push, context.recovering) if name == "push" else (self._slot.mix, False)
        compressed = context.conditions.network.compression is not None
        if not (recovering or compressed or context.conditions.faults.silent):
            size, received = 0, []
            for array in arrays:
                size += array.size
                received.append(_read_only(weights.applied(array, times)))
            self._count_exchanges(size // agents, times)
            return tuple(received)

        block: Array = np.concatenate([array.reshape(agents, -1) for array in arrays], axis=1, dtype=np.float64)
        if compressed:
            sizes = [array.size // agents for array in arrays]
            block = self._with_replicas(block, Replicas(context, name, sizes, self._pushes), times)
        elif recovering:
            block = self._push_sums(block, times)
        else:
            block = self._with_losses(block, weights, times, name == "mix")
        ends = accumulate(array.size // agents for array in arrays)
        return tuple(
            _read_only(block[:, end - array.size // agents : end].reshape(array.shape))
            for array, end in zip(arrays, ends, strict=True)
        )

    def _with_losses(self, block: Array, weights: Weights, times: int, receiver_keeps: bool) -> Array:
        """A missing message's weight is gone, or else stays with its receiver."""
        for _ in range(times):
            arriving = weights.on_links * self._count_exchanges(block.shape[1], 1)
            own = 1 - self._links.sum_by_receiver(arriving) if receiver_keeps else weights.own
            block = Weights(self._links, arriving, own).applied(block, 1)
        return block

    def _push_sums(self, block: Array, times: int) -> Array:
        """Each link carries the total ever put on it, and its receiver takes what is new since the last one."""
        links, weights, channel = self._links, self._slot.push, (self._pushes, block.shape[1])
        self._pushes += 1
        sums = self.sums[channel] = _widened(self.sums.get(channel), links.keys, block.shape[1])
        rows = sums.keys.searchsorted(links.keys)
        sent, seen = sums.sent[rows], sums.seen[rows]
        for _ in range(times):
            sent += weights.on_links[:, None] * block[links.senders]
            latest = np.where(self._count_exchanges(block.shape[1], 1), sent.T, seen.T).T
            block, seen = weights.own[:, None] * block + links.sum_by_receiver(latest - seen), latest
        sums.sent[rows], sums.seen[rows] = sent, seen
        return block

    def _with_replicas(self, block: Array, replicas: Replicas, times: int) -> Array:
        """`engines/replicas.py` explains the method."""
        links, self._pushes = self._links, self._pushes + 1
        to_self = np.arange(0 if replicas.conserves else links.agents) * (links.agents + 1)
        keys = np.concatenate([links.keys, to_self])
        sums = self.sums[replicas.channel] = _widened(self.sums.get(replicas.channel), distinct(keys), block.shape[1])
        rows, senders = sums.keys.searchsorted(keys), keys % links.agents
        held: Array = sums.sent[rows]
        for _ in range(times):
            message = replicas.encode(block[senders], held, senders, self.counts.exchanges)
            held = replicas.updated(held, message)
            self._count_exchanges(0, 1, replicas.cost(message, len(links)))
            if replicas.conserves:
                flows = self._slot.push.on_links[:, None] * replicas.values(held)
                inflow: Array = links.sum_by_receiver(flows) - links.sum_by_sender(flows)
            else:
                differences = held[: len(links)] - held[len(links) + links.receivers]
                inflow = links.sum_by_receiver(self._slot.mix.on_links[:, None] * differences)
            block = block + replicas.rate * inflow
        absent = self._context.conditions.idle(self._context.round)
        up = slice(None) if absent is None else ~absent[senders]
        sums.sent[rows[up]], sums.seen[rows[: len(links)]] = held[up], held[: len(links)]
        return block

    def _count_exchanges(self, width: int, times: int, cost: tuple[int, int] | None = None) -> Mask | bool:
        """Count and time exchanges on every link, and say which messages of the last one arrive.

        Each message has `width` plain numbers, unless `cost` gives the bits and bytes of all.
        """
        counts, times = self.counts, int(times)
        sent, first = times * len(self._links.keys), counts.exchanges
        counts.exchanges += times
        counts.sent += sent
        counts.delivered += sent
        bits, size = cost or (sent * 64 * width, sent * binary_size(8 * width))
        counts.bits += bits
        counts.bytes += size
        arrived: Mask | bool = True
        if self.clocks is None:
            return arrived
        for exchange in range(first, first + times):
            drawn = self._context.delays_and_losses(self._links, exchange)
            self.clocks, arrived = self._context.conditions.finish_exchange(self._links, drawn, self.clocks)
            lost, missing = int(np.count_nonzero(drawn.lost)), int(np.count_nonzero(~arrived))
            counts.delivered -= missing
            counts.lost += lost
            counts.late += missing - lost
        return arrived


def _for_each(agents: int, value: Any, single: Any, key: str, protocol: AgentProtocol) -> Array:
    """An entry of the first state, with a row for each agent that is shaped like a single agent's."""
    try:
        return np.broadcast_to(value, (agents, *(np.shape(single) or (1,))))
    except ValueError:
        raise ProtocolError(
            f"{defined_at(protocol.start)} gives {key!r} the shape {np.shape(value)}, but {np.shape(single)} for one "
            "agent; me.x0 has a row for each agent here, so use np.zeros_like(me.x0), or remove `stackable`"
        ) from None


def _stacked(value: Any, agents: int, key: str | None) -> Any:
    """A number becomes a column; anything else must have a row for each agent."""
    if type(value) is np.ndarray and value.ndim > 1 and len(value) == agents:
        return value
    array, what = np.asarray(value), f'"{key}" in the state' if key else "a value that is sent"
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


def _read_only(array: Array) -> Array:
    array.setflags(False)  # type: ignore[call-arg]  # write=False, which by name takes three times as long.
    return array


def _widened(sums: LinkSums | None, keys: Indices, width: int) -> LinkSums:
    """A copy for the round to work on, with zeros for the links it hasn't had before."""
    every = keys if sums is None else distinct(np.concatenate([sums.keys, keys]))
    if sums is not None and len(every) == len(sums.keys):
        return LinkSums(every, sums.sent.copy(), sums.seen.copy())
    wide = LinkSums(every, np.zeros((len(every), width)), np.zeros((len(every), width)))
    if sums is not None:
        rows = every.searchsorted(sums.keys)
        wide.sent[rows], wide.seen[rows] = sums.sent, sums.seen
    return wide
