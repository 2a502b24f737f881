"""The problem that is left when only some of the agents are members."""

from dataclasses import replace

import numpy as np

from sonata_actors.arrays import Indices
from sonata_actors.errors import InputError, agents_named, quote
from sonata_actors.problem.costs import Each, Quadratic
from sonata_actors.problem.own import Mean
from sonata_actors.problem.problem import Fit, Members, Problem, averaging
from sonata_actors.problem.regression import Costs, build_costs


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
        costs = _members_costs(whole, numbers)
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


def _members_costs(whole: Problem, members: Indices) -> Costs:
    costs, fit = whole.costs, whole.fit
    if fit:
        _require_every_class(fit, costs.units.classes, members)
        training = fit.owners >= 0
        return build_costs(fit.data.take(training), fit.objective, fit.owners[training], fit.scaling, members)[0]
    if costs.origin and isinstance(costs.stacked, Quadratic):  # Plain averaging.
        return replace(costs, pooled=averaging(-costs.stacked.linear[members], costs.origin.objective).costs.pooled)
    return replace(costs, pooled=Mean([costs.stacked.of_agent(agent) for agent in members.tolist()]))


def _require_every_class(fit: Fit, labels: tuple[str, ...], members: Indices) -> None:
    if labels and fit.scaling.intercept:
        held = np.isin(fit.classes, fit.data.target[np.isin(fit.owners, members)])
        if not held.all():
            raise InputError(
                f"none of their rows is of class {quote(labels[int(held.argmin())])}, so an ever larger intercept "
                "always fits better; keep an agent that holds some, or choose another data.split"
            )
