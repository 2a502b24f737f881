"""From a scenario to the objects it describes."""

from dataclasses import dataclass, fields, replace
from typing import Any

from sonata_actors.errors import InputError
from sonata_actors.files.graphs import read_network
from sonata_actors.files.protocols import make_protocol
from sonata_actors.files.scenario import Data, NetworkKeys, Scenario
from sonata_actors.files.tables import read_dataset
from sonata_actors.network.conditions import Conditions
from sonata_actors.network.kinds import Shape
from sonata_actors.network.network import Network
from sonata_actors.problem.problem import DEFAULT_AGENTS, Problem
from sonata_actors.problem.samples import bundled
from sonata_actors.study.planning import outline


@dataclass(frozen=True)
class Setup:
    scenario: Scenario
    """With every default filled in, but for the protocol's."""
    problem: Problem
    network: Network
    protocol: Any

    @property
    def conditions(self) -> Conditions:
        return Conditions(self.network, self.scenario.faults, self.scenario.seed)

    def resolved(self, protocol: Any) -> Scenario:
        """The scenario that repeats a run of this protocol, with no tuning."""
        name = (self.scenario.protocol or {}).get("name", "sonata")
        return replace(self.scenario, protocol=outline(protocol) | {"name": name})


def set_up(scenario: Scenario) -> Setup:
    protocol, keys = make_protocol(scenario.protocol or {}), scenario.network
    given = read_network(keys) if keys.file or keys.schedule else None
    if given and keys.agents not in (None, given.topology.agents):
        raise InputError(
            f"network.agents = {keys.agents}, but {keys.file or keys.schedule} has {given.topology.agents:,} nodes; "
            "leave network.agents out"
        )
    data = _with_defaults(scenario.data)
    problem = _problem(scenario, data, given.topology.agents if given else keys.agents)

    options = {field.name: getattr(keys, field.name) for field in fields(Shape) if field.name != "kind"}
    options |= {"agents": problem.agents, "directed": given.topology.directed if given else keys.directed}
    network = Network(given or keys.source, weights=keys.weights, recovery=keys.recovery, seed=scenario.seed, **options)

    origin, stop = problem.shares.origin, scenario.stop
    assert origin
    scenario = replace(
        scenario,
        data=replace(data, target=data.target or origin.target) if data.file else data,
        problem=origin.objective,
        network=_resolved(keys, network),
        stop=replace(stop, error=stop.tolerance if stop.gap is None else None),
    )
    return Setup(scenario, problem, network, protocol)


def _with_defaults(data: Data) -> Data:
    if data.values:
        return data
    split = None if data.owner else data.split or "random"
    if data.synthetic:
        return replace(data, split=split)
    return replace(
        data,
        dataset=None if data.file else data.dataset or "diabetes",
        split=split,
        standardize=data.standardize is not False,
        intercept=data.intercept is not False,
    )


def _problem(scenario: Scenario, data: Data, agents: int | None) -> Problem:
    if data.values:
        if agents not in (None, len(data.values)):
            raise InputError(f"data.values has {len(data.values):,} entries, but the network has {agents:,} agents")
        return Problem.averaging(data.values, scenario.problem)
    split = data.split or "random"
    if data.synthetic:
        rows = data.synthetic.draw(agents or DEFAULT_AGENTS, scenario.seed)
        split = "in-order" if split == "random" else split  # They are drawn in random order.
    else:
        rows = bundled(data.dataset) if data.dataset else read_dataset(data)
    return Problem.from_dataset(
        rows,
        scenario.problem,
        agents=agents,
        split=split,
        standardize=bool(data.standardize),
        intercept=bool(data.intercept),
        seed=scenario.seed,
    )


def _resolved(keys: NetworkKeys, network: Network) -> NetworkKeys:
    shape = {field.name: getattr(network.shape, field.name) for field in fields(Shape)}
    slot_seconds = (keys.slot_seconds or 1.0) if keys.schedule else None
    return replace(keys, **shape, slot_seconds=slot_seconds, weights=keys.weights or network.weighting)
