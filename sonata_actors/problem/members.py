"""The problem that is left when only some of the agents are members."""

from dataclasses import replace

import numpy as np

from sonata_actors.errors import InputError, agents_named
from sonata_actors.problem.costs import Each
from sonata_actors.problem.problem import Members, Problem


def without(problem: Problem, away: frozenset[int], liars: frozenset[int] = frozenset()) -> Problem:
    """Every agent keeps its number and its cost, but F, the optimum and the constants are the honest members'.

    Agents know who is away, and may weigh their costs anew. They don't know who lies.
    """
    whole = problem.whole
    if (away, liars) == (problem.members[:2] if problem.members else (frozenset(), frozenset())):
        return problem
    if not (away or liars):
        return whole
    present, numbers = (np.setdiff1d(np.arange(whole.agents), list(out)) for out in (away, away | liars))
    if not len(present):
        raise InputError("no member would be left; at least one agent must stay")
    if not len(numbers):
        raise InputError("faults.byzantine leaves no honest agent; at least one member must be honest")
    try:
        costs = whole.members_costs(present) if away else whole.costs
        costs = replace(costs, pooled=whole.mean_cost(present, numbers)) if liars - away else costs
        theirs = Each([costs.stacked.of_agent(agent) for agent in numbers.tolist()])
        alone = whole.with_attributes(
            agents=len(numbers), x0=whole.x0[numbers], costs=replace(costs, agents=len(numbers), stacked=theirs)
        )
        alone.settle(convex=whole.convex, solve=whole.optimum is not None)
        if alone.optimum is None and whole.optimum is not None:
            raise InputError("it has no unique optimum; set problem.l2 above 0, or stop.stationarity")
    except InputError as error:
        raise InputError(
            f"without {agents_named(sorted(away | liars))}, the {'honest ' if liars else ''}members "
            f"pose no problem that can be solved: {error}"
        ) from None
    members = Members(away, liars, numbers, whole, alone)
    return whole.with_attributes(costs=costs, optimum=alone.optimum, constants=alone.constants, members=members)
