"""The problem that is left when only some of the agents are members."""

from dataclasses import replace

import numpy as np

from sonata_actors.arrays import Indices
from sonata_actors.errors import InputError, agents_named, quote
from sonata_actors.problem.costs import Each, Quadratic
from sonata_actors.problem.own import Mean
from sonata_actors.problem.problem import Fit, Members, Problem, averaging
from sonata_actors.problem.regression import Shares, build_costs


def without(problem: Problem, away: frozenset[int]) -> Problem:
    """Every agent keeps its number and its cost, but F, the optimum and the constants are the members' alone."""
    whole = problem._whole
    if away == (problem._members.away if problem._members else frozenset()):
        return problem
    if not away:
        return whole
    numbers = np.setdiff1d(np.arange(whole.agents), list(away))
    if not len(numbers):
        raise InputError("no member would be left; at least one agent must stay")
    try:
        shares = _shares(whole, numbers)
        theirs = Each([shares.stacked.of_agent(agent) for agent in numbers.tolist()])
        alone = whole._with(
            agents=len(numbers), x0=whole.x0[numbers], shares=replace(shares, agents=len(numbers), stacked=theirs)
        )
        alone._settle(convex=whole._convex, solve=whole.optimum is not None)
        if alone.optimum is None and whole.optimum is not None:
            raise InputError("it has no unique optimum; set problem.l2 above 0, or stop.stationarity")
    except InputError as error:
        raise InputError(
            f"without {agents_named(sorted(away))}, the members pose no problem that can be solved: {error}"
        ) from None
    members = Members(away, numbers, whole, alone)
    return whole._with(shares=shares, optimum=alone.optimum, constants=alone.constants, _members=members)


def _shares(whole: Problem, members: Indices) -> Shares:
    shares, fit = whole.shares, whole._fit
    if fit:
        _require_every_class(fit, shares.units.classes, members)
        training = fit.owners >= 0
        return build_costs(fit.data.take(training), fit.objective, fit.owners[training], fit.scaling, members)[0]
    if shares.origin and isinstance(shares.stacked, Quadratic):  # Plain averaging.
        return replace(shares, pooled=averaging(-shares.stacked.linear[members], shares.origin.objective).shares.pooled)
    return replace(shares, pooled=Mean([shares.stacked.of_agent(agent) for agent in members.tolist()]))


def _require_every_class(fit: Fit, labels: tuple[str, ...], members: Indices) -> None:
    if labels and fit.scaling.intercept:
        held = np.isin(fit.classes, fit.data.target[np.isin(fit.owners, members)])
        if not held.all():
            raise InputError(
                f"none of their rows is of class {quote(labels[int(held.argmin())])}, so an ever larger intercept "
                "always fits better; keep an agent that holds some, or choose another data.split"
            )
