"""What a command does to a simulation: a call of its public interface, which a script can therefore repeat."""

from dataclasses import replace
from typing import Any, NamedTuple

from sonata_actors.errors import InputError
from sonata_actors.network.faults import Delay
from sonata_actors.playground import commands
from sonata_actors.scenario.protocols import field_names
from sonata_actors.settings import plain
from sonata_actors.simulation.simulation import Simulation

WORK = 0.01
"""Seconds in a round that agents are given to work, where they had none and one of them is to be slower."""

LIE = 20.0
"""What an agent claims, in every number, once it is made to lie."""


def drop(sim: Any, *message: int) -> None:
    """Lose the message with this round, exchange, sender and receiver, and leave all others as they were."""
    earlier = sim.faults.rule or (lambda *other: ...)
    sim.faults = replace(sim.faults, rule=lambda *other: None if other == message else earlier(*other))


class Action(NamedTuple):
    name: str
    """A method of `Simulation`; "faults" or "protocol", with the fields to replace as the argument; or "drop"."""
    arguments: Any

    def apply(self, simulation: Simulation) -> None:
        if self.name == "drop":
            drop(simulation, *self.arguments)
        elif isinstance(self.arguments, dict):
            setattr(simulation, self.name, replace(getattr(simulation, self.name), **self.arguments))
        else:
            getattr(simulation, self.name)(*self.arguments)

    def line(self, variable: str) -> str:
        """The same, as Python."""
        if isinstance(self.arguments, dict):
            fields = "".join(f", {name}={value!r}" for name, value in self.arguments.items())
            return f"{variable}.{self.name} = replace({variable}.{self.name}{fields})"
        numbers = ", ".join(map(str, self.arguments))
        return f"drop({variable}, {numbers})" if self.name == "drop" else f"{variable}.{self.name}({numbers})"

    def supersedes(self, other: "Action") -> bool:
        """As each position of a slider does the one before."""
        both_set = isinstance(self.arguments, dict) and self.name == other.name
        return both_set and self.arguments.keys() >= other.arguments.keys()


def action_for(command: commands.Change, simulation: Simulation) -> Action:
    faults = simulation.faults
    match command:
        case commands.OnLink():
            return Action(command.do, (command.sender, command.receiver))
        case commands.Drop():
            return Action("drop", (simulation.rounds, command.exchange, command.sender, command.receiver))
        case commands.OnAgent(do="lie" | "confess"):
            rest = [plain(one) | {"agents": [agent]} for one in faults.byzantine for agent in one.agents]
            rest = [one for one in rest if one["agents"] != [command.agent]]
            liar = {"agents": [command.agent], "attack": "constant", "scale": LIE}
            return Action("faults", {"byzantine": [*rest, liar] if command.do == "lie" else rest})
        case commands.OnAgent():
            return Action(command.do, (command.agent,))
        case commands.Slow():
            others = [
                (agent, one.factor) for one in faults.stragglers for agent in one.agents if agent != command.agent
            ]
            slow = [*others, (command.agent, command.factor)] if command.factor > 1 else others
            work = {} if faults.compute or simulation.inner.conditions.asynchronous else {"compute": WORK}
            return Action("faults", work | {"stragglers": [{"agents": [one], "factor": by} for one, by in slow]})
        case commands.Partition():
            apart = [{"agents": sorted(set(command.agents)), "start": simulation.rounds}] if command.agents else []
            return Action("faults", {"partitions": apart})
        case commands.Slide(do="loss"):
            return Action("faults", {"message_loss": command.value})
        case commands.Slide():
            sigma = getattr(faults.delay, "sigma", None) or 0.5
            delay = plain(Delay(kind="lognormal", median=command.value, sigma=sigma)) if command.value else 0.0
            return Action("faults", {"delay": delay})
    if step_of(simulation) is None:
        raise InputError("this protocol has no step to change")
    return Action("protocol", {simulation.inner.traits.step.name: command.value})


def mending(simulation: Simulation) -> list[Action]:
    """What undoes every cut, partition, loss, straggler, lie and departure."""
    conditions, agents = simulation.inner.conditions, simulation.network.agents
    links = [divmod(key, agents)[::-1] for key in sorted(conditions.cuts)]
    return [
        *(Action("heal", link) for link in links if simulation.network.directed or link[0] < link[1]),
        Action("faults", {"partitions": [], "stragglers": [], "message_loss": 0.0, "burst": None, "byzantine": []}),
        *(Action("join", (agent,)) for agent in sorted(conditions.away)),
    ]


def step_of(simulation: Simulation) -> float | None:
    step = simulation.inner.traits.step
    settable = step.name in field_names(simulation.protocol)
    return float(step.value) if settable and isinstance(step.value, int | float) and step.value > 0 else None
