"""check_protocol: short runs that bring out the mistakes which give wrong numbers without any error."""

import copy
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sonata_actors.engines.mistakes import checked_traits
from sonata_actors.engines.states import decode_exactly, encode_exactly
from sonata_actors.errors import ProtocolError, defined_at
from sonata_actors.network.conditions import Conditions
from sonata_actors.network.faults import Delay, Faults
from sonata_actors.network.network import Network
from sonata_actors.planning.plan import make_plan
from sonata_actors.problem.problem import Problem
from sonata_actors.protocols import name_of
from sonata_actors.protocols.interface import State
from sonata_actors.running.blocking import run_blocking
from sonata_actors.running.run import Run, Snapshot
from sonata_actors.scenario.keys import EngineKeys, Stop
from sonata_actors.scenario.protocols import make_protocol
from sonata_actors.seeds import generator

ROUNDS = 12


def check_protocol(protocol: Any) -> None:
    """Raise ProtocolError, with the cause, if a protocol is not repeatable, keeps state outside its state,
    claims to be stackable and isn't, or leaves agents waiting for one another. It need not converge."""
    protocol = make_protocol(protocol) if isinstance(protocol, str | type) else protocol
    traits = checked_traits(protocol)
    for problem, conditions in _settings(traits.needs):
        if traits.asynchronous:  # Uneven timing, so that messages are in flight and overtake one another.
            uneven = Delay(kind="exponential", mean=0.01)
            conditions = replace(conditions, faults=replace(conditions.faults, delay=uneven, compute=uneven))
        plan = make_plan(problem, copy.deepcopy(protocol), conditions, Stop(), tune=False)
        _Check(problem, plan.protocol, plan.conditions).run()


def same_on_actors(run: Run) -> bool:
    """Whether the user's stacked protocol, from where this run stands, makes the next rounds as actors would.

    Some mistakes, such as a norm over all agents that only clips, show on a real problem and not on a small one.
    """
    if run.keys.name != "stacked" or run.traits.vetted or run.problem.agents > 1000:
        return True
    check, ends = _Check(run.problem, run.protocol, run.conditions), []
    for engine in ("stacked", "actors"):
        rerun = check.fresh(engine)
        rerun.restore(_with_protocol_of(rerun, run.snapshot()))
        ends.append(_play(rerun, run.totals.rounds + 3))
    return _difference(ends[0], ends[1], 1e-8) is None


def _settings(needs: frozenset[str]) -> Iterator[tuple[Problem, Conditions]]:
    """Small cases within the protocol's assumptions. With m = d or d = 1, wrong shapes still broadcast."""
    changing = "star" if "star" in needs else "grid" if {"undirected", "balanced", "fixed"} & needs else "rewired"
    faults = Faults(dropout=0.0 if "fixed" in needs else 0.3, message_loss=0.0 if "reliable" in needs else 0.2)
    for agents, size, kind, faulty in ((5, 3, "star", False), (4, 4, changing, False), (6, 1, changing, True)):
        random = generator(0, "check", agents)
        rows = random.standard_normal((8 * agents, size + 1))
        problem = (
            Problem.from_values(rows[:agents, :size])
            if "values" in needs
            else Problem.from_arrays(rows[:, :size], rows.sum(axis=1), agents=agents, l2=0.1, intercept=False)
        )
        yield problem, Conditions(Network(kind, agents=agents), faults if faulty else Faults(), seed=0)


@dataclass(frozen=True)
class _Check:
    problem: Problem
    protocol: Any
    conditions: Conditions

    def run(self) -> None:
        name, where = name_of(self.protocol), defined_at(self.protocol.round)
        whole = _play(self.fresh("actors"), ROUNDS)
        if key := _difference(whole, _play(self.fresh("actors"), ROUNDS), 0.0):
            raise ProtocolError(
                f"{name} is not repeatable: two runs of {where} from one seed differ in {key!r}; draw random "
                "numbers only from me.rng, and keep no state outside its state, in a class or a global"
            )

        _play(first := self.fresh("actors"), ROUNDS // 2)
        snapshot = first.snapshot()
        try:
            stored = decode_exactly(encode_exactly(snapshot.engine.states))
        except (TypeError, ValueError) as error:
            raise ProtocolError(f"the state that {where} returns can't be saved: {error}") from None
        second = self.fresh("actors")
        second.restore(_with_protocol_of(second, snapshot._replace(engine=snapshot.engine._replace(states=stored))))
        if key := _difference(whole, _play(second, ROUNDS), 0.0):
            raise ProtocolError(
                f"{name} keeps state outside its state: restarted from its state alone, {where} gives another "
                f"{key!r}; return all that an agent remembers, and store nothing on self or me"
            )

        if first.traits.stackable:
            agents, size = self.problem.x0.shape
            claim = f"{name} claims to be stackable, but with m = {agents} and d = {size}"
            try:
                stacked = _play(self.fresh("stacked"), ROUNDS)
            except ProtocolError as error:
                raise ProtocolError(f"{claim} {error}") from error
            if key := _difference(whole, stacked, 1e-8):
                raise ProtocolError(
                    f"{claim} the stacked engine gives another {key!r}; in {where}, reduce with axis=-1, "
                    "keepdims=True, or remove `stackable`"
                )

    def fresh(self, engine: Any) -> Run:
        return Run(self.problem, copy.deepcopy(self.protocol), self.conditions, EngineKeys(name=engine))


def _with_protocol_of(run: Run, snapshot: Snapshot) -> Snapshot:
    """So that the run keeps its own copy of the protocol, and sees nothing that another has stored on it."""
    return snapshot._replace(eras=(*snapshot.eras[:-1], snapshot.eras[-1]._replace(protocol=run.protocol)))


def _play(run: Run, rounds: int) -> State:
    run_blocking(run.finish(Stop(error=0, rounds=rounds)))
    return run.state


def _difference(one: State, other: State, tolerance: float) -> str | None:
    """The first state key under which two states differ."""

    def same(a: Any, b: Any) -> bool:
        if isinstance(a, dict) and isinstance(b, dict):
            return a.keys() == b.keys() and all(same(a[key], b[key]) for key in a)
        if isinstance(a, list | tuple) and isinstance(b, list | tuple):
            return len(a) == len(b) and all(map(same, a, b))
        if isinstance(a, np.ndarray | float) and np.shape(a) == np.shape(b):
            slack = tolerance * (1 + np.abs(np.nan_to_num(a * 1.0, posinf=0, neginf=0)).max(initial=0))
            return bool(np.allclose(a, b, rtol=0, atol=slack, equal_nan=True))
        return bool(np.array_equal(a, b))

    return next((key for key in one | other if not same(one.get(key), other.get(key))), None)
