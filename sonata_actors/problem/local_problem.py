"""The part of a problem that an agent is handed."""

from typing import NamedTuple

from sonata_actors.arrays import Array
from sonata_actors.problem.costs import Cost
from sonata_actors.problem.penalties import Penalty


class LocalProblem(NamedTuple):
    """All that one agent holds; or, with no `agent`, all that every agent holds, stacked."""

    agent: int | None
    agents: int
    x0: Array
    cost: Cost
    penalty: Penalty
    batch: int | None
    most_rows: int
    """That any agent holds."""
    away: frozenset[int] = frozenset()
    """Of the `agents`, those that are no members."""

    def of(self, agent: int) -> "LocalProblem":
        return self._replace(agent=agent, x0=self.x0[agent].copy(), cost=self.cost.of_agent(agent))
