"""The problem that is left when only some of the agents are members."""

from dataclasses import replace

import numpy as np

from sonata_actors.errors import InputError, agents_named
from sonata_actors.problem.costs import Each
from sonata_actors.problem.problem import Members, Problem


def without(problem: Problem, away: frozenset[int]) -> Problem:
    """Every agent keeps its number and its cost, but F, the optimum and the constants are the members' alone."""
    whole = problem.whole
    if away == (problem.members.away if problem.members else frozenset()):
        return problem
    if not away:
        return whole
    numbers = np.setdiff1d(np.arange(whole.agents), list(away))
    if not len(numbers):
        raise InputError("no member would be left; at least one agent must stay")
    try:
        costs = whole.members_costs(numbers)
        theirs = Each([costs.stacked.of_agent(agent) for agent in numbers.tolist()])
        alone = whole.with_attributes(
            agents=len(numbers), x0=whole.x0[numbers], costs=replace(costs, agents=len(numbers), stacked=theirs)
        )
        alone.settle(convex=whole.convex, solve=whole.optimum is not None)
        if alone.optimum is None and whole.optimum is not None:
            raise InputError("it has no unique optimum; set problem.l2 above 0, or stop.stationarity")
    except InputError as error:
        raise InputError(
            f"without {agents_named(sorted(away))}, the members pose no problem that can be solved: {error}"
        ) from None
    members = Members(away, numbers, whole, alone)
    return whole.with_attributes(costs=costs, optimum=alone.optimum, constants=alone.constants, members=members)
