"""Starting the engine that a run asks for."""

from sonata_actors.engines.actors.engine import ActorsEngine
from sonata_actors.engines.asynchronous.engine import AsynchronousEngine
from sonata_actors.engines.engine import Engine
from sonata_actors.engines.ray.cluster import require_ray
from sonata_actors.engines.ray.engine import RayEngine
from sonata_actors.engines.stacked import StackedEngine
from sonata_actors.memory import require_memory
from sonata_actors.network.conditions import Conditions
from sonata_actors.problem.problem import Problem
from sonata_actors.protocols.interface import AgentProtocol
from sonata_actors.protocols.traits import traits_of
from sonata_actors.scenario.keys import EngineKeys


def start_engine(keys: EngineKeys, problem: Problem, protocol: AgentProtocol, conditions: Conditions) -> Engine:
    if keys.name == "stacked":
        return StackedEngine(problem, protocol, conditions.seed)
    if keys.name == "ray":
        return RayEngine(problem, protocol, conditions, keys.workers or 2, keys.address)
    engine = AsynchronousEngine if traits_of(protocol).asynchronous else ActorsEngine
    return engine(map(problem.local, range(problem.agents)), protocol, conditions.seed)


def require_engine_can_start(keys: EngineKeys, problem: Problem) -> None:
    """For asking before the tuning, which may take long."""
    if keys.name == "ray":
        require_ray()
    if keys.name != "stacked":
        size = problem.agents * (12_000.0 + 25 * problem.x0[0].nbytes)
        require_memory(size, f"{problem.agents:,} actors (the stacked engine needs less)")
