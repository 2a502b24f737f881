"""Choosing the engine for a run, and refusing one that can't play it."""

from sonata_actors.engines.actors.engine import ActorsEngine
from sonata_actors.engines.asynchronous.engine import AsynchronousEngine
from sonata_actors.engines.engine import Engine
from sonata_actors.engines.ray.cluster import require_ray
from sonata_actors.engines.ray.engine import RayEngine
from sonata_actors.engines.stacked import StackedEngine
from sonata_actors.errors import InputError
from sonata_actors.memory import require_memory
from sonata_actors.network.conditions import Conditions
from sonata_actors.problem.problem import Problem
from sonata_actors.protocols import is_asynchronous, is_stackable, name_of
from sonata_actors.protocols.interface import AgentProtocol
from sonata_actors.scenario.keys import EngineKeys


def start_engine(keys: EngineKeys, problem: Problem, protocol: AgentProtocol, conditions: Conditions) -> Engine:
    if keys.name == "stacked":
        return StackedEngine(problem, protocol, conditions.seed)
    if keys.name == "ray":
        return RayEngine(problem, protocol, conditions, keys.workers or 2, keys.address)
    engine = AsynchronousEngine if is_asynchronous(protocol) else ActorsEngine
    return engine(map(problem.local, range(problem.agents)), protocol, conditions.seed)


def require_engine_fits(keys: EngineKeys, problem: Problem, protocol: AgentProtocol) -> None:
    if keys.name != "actors" and is_asynchronous(protocol):
        raise InputError(
            f"{name_of(protocol)} is asynchronous, so its agents take turns one at a time on one virtual clock, and "
            f"the {keys.name} engine plays all agents' rounds together; use actors"
        )
    if keys.name == "stacked" and not is_stackable(protocol):
        raise InputError(f"{name_of(protocol)} is not stackable, so it can't run on the stacked engine; use actors")
    if keys.name == "ray":
        require_ray()
    if keys.name != "stacked":
        size = problem.agents * (12_000.0 + 200 * problem.x0.shape[1])
        require_memory(size, f"{problem.agents:,} actors (the stacked engine needs less)")


def recovers(conditions: Conditions) -> bool:
    """With no barrier, running sums also let a quick message bring the mass of the slow ones that it overtakes."""
    overtaking = conditions.asynchronous and getattr(conditions.faults.delay, "kind", None) is not None
    return (conditions.faults.silent or overtaking) and conditions.network.recovery == "running-sums"
