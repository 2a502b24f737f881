"""A run in progress: an engine, the conditions it meets, and what the observer has recorded."""

import asyncio
import math
import time
from collections.abc import AsyncIterator, Callable, Iterable
from contextlib import AsyncExitStack, asynccontextmanager
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from sonata_actors.arrays import Array
from sonata_actors.engines.engine import Channel, Counts, Engine, LinkSums, RoundContext
from sonata_actors.engines.mistakes import with_location
from sonata_actors.engines.states import with_rows_of
from sonata_actors.engines.tape import Tape
from sonata_actors.errors import InputError
from sonata_actors.network.conditions import Conditions, Membership
from sonata_actors.problem.members import without
from sonata_actors.problem.prediction import score
from sonata_actors.problem.problem import Problem
from sonata_actors.protocols import averages
from sonata_actors.protocols.interface import AgentProtocol, State
from sonata_actors.records.history import History
from sonata_actors.records.summary import Status
from sonata_actors.records.trace import MOST_EXCHANGES, Frame, Trace
from sonata_actors.running.engines import recovers, start_engine
from sonata_actors.running.ledger import Ledger, shaped
from sonata_actors.running.observer import COEFFICIENT_SLACK, Observer, observer_for
from sonata_actors.running.stationarity import StationarityObserver
from sonata_actors.running.stopping import DIVERGED, StallDetector, at_noise_floor
from sonata_actors.scenario.keys import EngineKeys, Stop

Watcher = Callable[["Run"], None]
"""Called at each boundary between rounds, the first included."""


class Run:
    conditions: Conditions

    def __init__(
        self,
        problem: Problem,
        protocol: AgentProtocol,
        conditions: Conditions,
        keys: EngineKeys,
        x0: Array | None = None,
    ) -> None:
        self.first_faults, self.first_protocol = conditions.faults, protocol
        self.keys = keys
        self._start(without(problem, conditions.away), protocol, conditions, x0)
        self.totals = self.engine.start_counts
        self.recovering = False
        """Stays on once it has been needed: mass may still wait on links after the losses end."""
        self.wall_seconds = self.observer_seconds = 0.0
        self.every: int | None = 1
        """Rounds between measurements of the costly metrics; None where nothing will read them."""
        self.warnings: list[str] = []
        self.history = History()
        self.taped_exchanges = MOST_EXCHANGES
        """Of each round. It is 0 where no replay will be made, which also saves keeping the ledger."""
        self._tape = Tape((), 0)
        self.stall_detector = StallDetector(self.x)
        self.trace = Trace.of(conditions.network)
        self._traced = frozenset(self.trace.agents.tolist())
        self._tasks: AsyncExitStack | None = None
        """The engine's, while rounds are being played."""
        self._entered: Engine | None = None
        self._needs_gap = self._all_measured = False
        self._tested = bool(problem.fit and problem.fit.test)
        self._metrics: dict[str, float] = {}
        self._observe()

    @property
    def x(self) -> Array:
        """The members' estimates."""
        return np.asarray(self.read("x"), dtype=np.float64)

    def read(self, key: str) -> Any:
        """One entry of the state, with a row for each member."""
        return self.problem.of_members(self.engine.read(key))

    @property
    def error(self) -> float:
        """How far the run still has to go: the error or, where there is no optimum, the stationarity."""
        return self._metrics[self.observer.metric]

    @property
    def diverged(self) -> bool:
        return not self.error < DIVERGED and self.observer.beyond(self.x, self.error, DIVERGED)

    @cached_property
    def stationarity(self) -> StationarityObserver:
        if isinstance(self.observer, StationarityObserver):
            return self.observer
        return StationarityObserver(self.problem.members_alone)

    @property
    def next_change(self) -> Membership | None:
        return next(self.conditions.to_come(self.totals.rounds), None) if self.conditions.faults.changes else None

    @property
    def consistent(self) -> bool:
        """False if a round was played but not recorded, because the observer failed or was broken off."""
        return self.history.rows == self.totals.rounds + 1

    @property
    def state(self) -> State:
        entries = {key: self.engine.read(key) for key in self.engine.state_keys()}
        return {key: np.array(rows) if isinstance(rows, np.ndarray) else rows for key, rows in entries.items()}

    @asynccontextmanager
    async def playing(self) -> AsyncIterator[None]:
        if self._tasks:
            raise InputError("this simulation is already running; let that run end before you step or run it again")
        try:
            with np.errstate(all="ignore"):  # Divergence is a status, not a page of warnings.
                async with AsyncExitStack() as self._tasks:
                    yield
        finally:
            self._tasks = self._entered = None

    async def advance(self) -> None:
        """Play one round, inside `playing`."""
        began, real_time = time.perf_counter(), self.keys.clock == "real"
        if not self.consistent:
            raise InputError("the last round was cut off half way; restore a checkpoint, or start again")
        if (due := self.next_change) and due.since == self.totals.rounds:
            self.change(self.conditions.with_away(*due))
        assert self._tasks
        if self._entered is not self.engine:
            await self._tasks.aclose()
            await self._tasks.enter_async_context(self.engine.running())
            self._entered = self.engine
        self.recovering |= recovers(self.conditions)
        totals = self.totals
        tape = Tape(self._traced, self.taped_exchanges)
        counts = await self.engine.play(
            RoundContext(self.conditions, totals.rounds, totals.exchanges, self.recovering, real_time, tape)
        )
        self.totals, self._tape = totals + counts, tape
        self._observe(counts.exchanges)
        while real_time and (early := began + counts.seconds - time.perf_counter()) > 0:
            await asyncio.sleep(early)
        self.wall_seconds += time.perf_counter() - began

    async def until(self, stop: Stop, watchers: Iterable[Watcher] = ()) -> Status:
        """`advance`, repeated until the run has a status."""
        yielded = time.perf_counter()
        async with self.playing(), AsyncExitStack() as at_the_end:
            at_the_end.callback(lambda: self.engine.close())
            at_the_end.callback(setattr, self, "_needs_gap", False)
            self._needs_gap = bool(stop.gap)
            if self._needs_gap:
                self.history.amend(self.latest_metrics())
            while True:
                for watch in watchers:
                    watch(self)
                if status := self.status(stop):
                    return status
                await self.advance()
                if time.perf_counter() > yielded + 0.02:  # The stacked engine never waits; let others run.
                    await asyncio.sleep(0)
                    yielded = time.perf_counter()

    def status(self, stop: Stop) -> Status | None:
        error, rounds = self.error, self.totals.rounds
        if self.diverged:
            return "diverged"
        if not stop.tolerance and rounds >= stop.rounds:
            return "completed"
        if stop.tolerance and not self.next_change:
            reached = self._metrics[stop.metric] if stop.metric in self._metrics else self.stationarity.error(self.x)
            if abs(reached) <= stop.tolerance and self._coefficients_meet(stop):
                return "converged"
            if self.stall_detector.stalled(rounds, error, self.conditions) or self._stays_at_noise_floor():
                return "stalled"
        return "round-limit" if rounds >= stop.rounds or self.totals.seconds >= (stop.seconds or math.inf) else None

    def _stays_at_noise_floor(self) -> bool:
        """A step that decays, or a fault that is still to end, may yet lower it."""
        rounds = self.totals.rounds
        if not self.problem.stochastic or rounds < 1000 or rounds % (250 << max(0, rounds.bit_length() - 13)):
            return False
        changing = any((fault.until or 0) > rounds // 8 for fault in self.conditions.faults.scheduled)
        if changing or self.conditions.membership.since > rounds // 8 or getattr(self.protocol, "decay", False):
            return False
        return at_noise_floor(self.history.column(self.observer.metric), 2)

    def _coefficients_meet(self, stop: Stop) -> bool:
        if stop.metric != "error" or not isinstance(self.observer, Observer):
            return True
        return self.observer.coefficient_error(self.x) <= COEFFICIENT_SLACK * stop.tolerance

    def load(
        self, state: State, sums: dict[Channel, LinkSums], totals: Counts, history: History, under_way: Any = None
    ) -> None:
        """Stand where another run of the same simulation stood."""
        self.engine.load(state, sums)
        self.engine.under_way = under_way
        self.totals, self.history, self.recovering = totals, history, any(push >= 0 for push, _ in sums)
        self.measure_again()

    def change(self, conditions: Conditions, protocol: AgentProtocol | None = None) -> None:
        """Go on under other conditions, or with another protocol. If that fails, the run stays as it was."""
        if conditions.away != self.conditions.away:
            self._restart(conditions, protocol or self.protocol)
        elif protocol and not self._swap(protocol):
            conditions = replace(conditions, changed=Membership(conditions.away, self.totals.rounds))
            self._restart(conditions, protocol)
        self.conditions = conditions
        self.stall_detector = StallDetector(self.x, moved=self.totals.rounds, improved=self.totals.rounds)

    def _start(self, problem: Problem, protocol: AgentProtocol, conditions: Conditions, x0: Array | None) -> None:
        """Let every agent call the protocol's `start`, at `x0` if that is given."""
        observer = observer_for(problem)
        self.engine = start_engine(
            self.keys, problem if x0 is None else problem.with_attributes(x0=x0), protocol, conditions
        )
        self.problem, self.protocol, self.conditions, self.observer = problem, protocol, conditions, observer
        self.x0, self.ledger = x0, Ledger(problem, protocol, self.engine)
        vars(self).pop("stationarity", None)

    def _restart(self, conditions: Conditions, protocol: AgentProtocol) -> None:
        """The members start again from where they stand, so no tracker or running sum remembers those who left."""
        problem, before = without(self.problem, conditions.away), self.engine
        x0, newcomers = np.array(before.read("x"), dtype=np.float64), list(self.conditions.away - conditions.away)
        x0[newcomers] = problem.x0[newcomers]
        x0[conditions.members] = (problem.x0 if averages(protocol, problem) else x0)[conditions.members]
        self._start(problem, protocol, conditions, x0)
        self.engine.load(with_rows_of(self.engine.states(), before.states(), conditions.away), {})
        self.engine.succeed(before)
        self.totals, self.recovering = self.totals + self.engine.start_counts, False
        self.measure_again()

    def _swap(self, protocol: AgentProtocol) -> bool:
        """The new protocol takes over the state, and what waits on the links, unless its state has other keys."""
        problem, before = self.problem if self.x0 is None else self.problem.with_attributes(x0=self.x0), self.engine
        engine = start_engine(self.keys, problem, protocol, self.conditions)
        if type(protocol) is not type(self.protocol) and {*engine.state_keys()} != {*before.state_keys()}:
            return False
        engine.load(before.states(), before.sums())
        engine.under_way = before.under_way
        engine.succeed(before)
        self.engine, self.protocol = engine, protocol
        return True

    def latest_metrics(self) -> dict[str, float]:
        """With the costly ones, which are measured now if the latest round went without."""
        if not self._all_measured and self.consistent:
            with np.errstate(all="ignore"):
                self._measure(*self._observed(), costly=True)
        return self._metrics

    def _observed(self) -> tuple[Array, Any, Any]:
        x = self.x
        return x, shaped(self.read("y"), x.shape), shaped(self.read("phi"), x.shape[:1])

    def measure_again(self) -> None:
        with np.errstate(all="ignore"):
            self._measure(*self._observed(), costly=False)

    def _measure(self, x: Array, y: Any, phi: Any, costly: bool) -> dict[str, float]:
        began = time.perf_counter()
        try:
            self._metrics, self._all_measured = self.observer.measure(x, y, phi, costly=costly), costly
            if costly and self._tested:
                self._metrics |= {f"test_{name}": value for name, value in score(self.problem, x.mean(axis=0)).items()}
            return self._metrics
        except Exception as error:
            raise with_location(error, None, self.totals.rounds - 1 if self.totals.rounds else None) from error
        finally:
            self.observer_seconds += time.perf_counter() - began

    def _observe(self, exchanges: int = 0) -> None:
        (x, y, phi), totals = self._observed(), self.totals
        metrics = self._measure(x, y, phi, self._needs_gap or bool(self.every and totals.rounds % self.every == 0))
        weights = self.ledger.weights(self.engine, phi)
        self.history.append(
            {
                "round": totals.rounds,
                **metrics,
                "messages": totals.sent,
                "bytes": totals.bytes,
                "simulated_seconds": totals.seconds,
                "exchanges": totals.exchanges,
                "lost": totals.lost,
                "late": totals.late,
                "gradients": totals.gradients,
                "waiting_mass": self.ledger.waiting_share(weights, conserved=self._conserved),
                "bits": totals.bits,
                "epochs": totals.rows / self.problem.total_rows,
            }
        )
        self.stall_detector.note(totals.rounds, x, self.error, self.observer.scale)
        if self.conditions.asynchronous:
            self.stall_detector.note_waiting(totals.rounds, totals.seconds, self.engine.pending)
        played = totals.exchanges - exchanges, exchanges, self.engine.addressed
        self.trace.note(
            self.conditions,
            Frame(totals.rounds, 0, *played, *self.shown(x, y, weights)),
            self.engine.turns,
            self.details,
        )

    def shown(self, *observed: Any) -> Any:
        """Each agent's error, x, y and weight, with NaN for one that is away. `observed` saves reading them."""
        if not observed:
            x, y, phi = self._observed()
            observed = x, y, self.ledger.weights(self.engine, phi)
        shown = self.observer.distances, *observed
        return tuple(_with_gaps(rows, self.conditions) for rows in shown) if self.conditions.away else shown

    def details(self, *, measured: bool = False) -> tuple[list[Any], list[Any]]:
        """The last round's messages, and the ledger. With `measured`, what waits on the links is really added up."""
        if not self.taped_exchanges:
            return [], []
        return self._tape.entries(), self.ledger.accounts(self.engine, conserved=self._conserved, measured=measured)

    @property
    def _conserved(self) -> bool:
        """Whether what the agents lack is sure to be on its way to them."""
        return self.recovering or (self.conditions.asynchronous and not self.totals.lost)


def _with_gaps(rows: Array | None, conditions: Conditions) -> Array | None:
    """From a row for each member to one for each agent."""
    if rows is None:
        return None
    whole = np.full((conditions.network.agents, *rows.shape[1:]), np.nan)
    whole[conditions.members] = rows
    return whole
