"""How long a round takes, worked out from its sizes and never from the clock, so that tuning is repeatable."""

from sonata_actors.engines.engine import Counts
from sonata_actors.network.conditions import Conditions
from sonata_actors.network.weights import DENSE_UP_TO
from sonata_actors.problem.costs import Quadratic
from sonata_actors.problem.curvature import Explicit
from sonata_actors.problem.problem import Problem
from sonata_actors.protocols.traits import Traits


def solves_directly(problem: Problem) -> bool:
    """Whether a local solve is one product with a cached inverse."""
    pooled = problem.costs.pooled
    return isinstance(pooled, Quadratic) and isinstance(pooled.hessian, Explicit) and problem.penalty.is_zero


def microseconds(problem: Problem, traits: Traits, conditions: Conditions, counts: Counts, *, stacked: bool) -> float:
    """Roughly, for a round with these counts, on the stacked engine or on actors."""
    agents, size, origin = problem.agents, len(problem.x0[0]), problem.costs.origin
    pooled, fit, outputs = problem.costs.pooled, problem.fit, problem.costs.units.outputs
    entries = getattr(fit and fit.data.features, "nnz", 0)
    if isinstance(pooled, Quadratic) and not entries:
        gradient = hessian = agents * size * min(size, 200) / 2000
    else:
        gradient = len(origin.owners) * (size / outputs + 30) * outputs**0.7 / 2000 if origin else 10 * agents
        gradient = entries * outputs / 400 + 30 * agents if entries else gradient
        hessian = gradient * size / (8 if origin else 0.5)
    by_products = size > 100 and bool(entries or outputs > 1)  # Conjugate gradients, agent by agent.
    work: float = agents * size / 100 + gradient * counts.rows / problem.total_rows
    if problem.stochastic:
        work += (60 + problem.total_rows / 50) * counts.gradients / agents
    if conditions.network.compression:
        work += 300 * counts.exchanges + counts.sent * size / 25
    calls = 30.0  # The time spent in Python, which actors take once for each agent.
    if counts.local_solves and solves_directly(problem):
        work += gradient
    elif counts.local_solves and by_products:
        work += 50 * (gradient + agents * (40 + size / 200))
    elif counts.local_solves:
        steps = 1 if traits.solves == "newton" and problem.penalty.is_zero else 4
        work, calls = work + steps * (hessian + agents * size**2 * (size + 60) / 6000), calls + 80 * steps
    silent = conditions.faults.silent
    if not stacked:
        return work + agents * (calls + (25 if silent else 8) * counts.exchanges) + counts.sent * (1 + size / 100) / 4
    if silent:
        return work + calls + 100 + 50 * counts.exchanges + counts.sent * size / 100
    one_product = agents <= DENSE_UP_TO and not traits.acceleration.value
    return work + calls + 40 + (0 if one_product else 10 * counts.exchanges + counts.sent * size / 1500)
