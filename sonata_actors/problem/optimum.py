"""The central solve that the agents never see, and the refusal of problems with no answer."""

import numpy as np

from sonata_actors.arrays import Array, norm
from sonata_actors.errors import InputError
from sonata_actors.problem.costs import Quadratic, RowLoss
from sonata_actors.problem.curvature import Curvature, Explicit, Implicit
from sonata_actors.problem.minimize import Subproblem, minimize
from sonata_actors.problem.penalties import Penalty
from sonata_actors.problem.regression import Costs
from sonata_actors.problem.separability import separable
from sonata_actors.problem.softmax import Softmax

ADVICE = "set problem.l2 above 0 (say 0.01)"


def solve_centrally(costs: Costs, penalty: Penalty, start: Array) -> Array | None:
    """The optimum of a convex problem, or None where it has minimizers but they are not known to be unique."""
    cost, origin = costs.pooled, costs.origin
    greatest = cost.greatest_curvature(start)
    # With l2, looking for a flat direction by products alone would take longer than the solve.
    trusted = bool(origin and origin.objective.l2 and isinstance(greatest, Implicit))
    flat = not trusted and _is_flat(greatest)
    if origin and flat and origin.objective.l2:
        raise InputError(_why_unsolved(costs))
    if origin and not origin.objective.l2 and (flat or (origin.objective.loss == "softmax" and not penalty.is_zero)):
        require_minimizer(costs)
        return None
    if origin and origin.objective.loss == "softmax":
        require_minimizer(costs)

    if isinstance(cost, Quadratic) and penalty.is_zero:
        try:
            inverse = cost.hessian.inverse()
            x = -inverse.times(cost.linear)
            x, solved = x - inverse.times(cost.gradient(x)), np.array([True])
        except np.linalg.LinAlgError:
            raise InputError(_why_unsolved(costs)) from None
    else:
        x, solved = minimize(Subproblem(cost, penalty, np.zeros_like(start), start, 0.0))
        for _ in range(2 if solved.all() else 0):
            # A solve's tolerance eases as it goes, and is relative to all of x, where a large intercept can hide
            # the coefficients. So start again from the answer.
            better, again = minimize(Subproblem(cost, penalty, np.zeros_like(start), x, 0.0))
            x = better if again.all() else x

    if not (solved.all() and residual(costs, penalty, x) <= 1e-10):
        raise InputError(_why_unsolved(costs))
    # With a penalty or a constraint the answer can be unique although the loss is flat around it.
    if penalty.is_zero and not trusted and _is_flat(cost.curvature(x), greatest):
        if flat or (origin and origin.objective.loss == "huber"):
            return None
        # The curvature has faded on the way, as where the minimum is at infinity.
        raise InputError(_why_unsolved(costs))
    return x


def require_minimizer(costs: Costs) -> None:
    """Refuse classes that ever larger coefficients fit ever better."""
    objective, cost = costs.origin and costs.origin.objective, costs.pooled
    if not objective or objective.l2 or objective.l1 or objective.loss not in ("logistic", "softmax"):
        return
    box = objective.constraint
    if box and (box.kind != "box" or None not in (box.lower, box.upper)):
        return
    assert isinstance(cost, RowLoss | Softmax)
    coefficients = costs.units.coefficients
    if separable(cost, coefficients, up=not box or box.upper is None, down=not box or box.lower is None):
        raise InputError(_why_unsolved(costs))


def residual(costs: Costs, penalty: Penalty, x: Array) -> float:
    """How far one proximal gradient step moves x, relative to its size: 0 exactly at the optimum."""
    step = 1 / (float(costs.pooled.greatest_curvature(x).greatest[0]) or 1.0)
    landing = penalty.prox(x - step * costs.pooled.gradient(x), step)
    return float(norm(x - landing)[0] / max(norm(x)[0], 1.0))


def _is_flat(curvature: Curvature, reference: Curvature | None = None) -> bool:
    """Whether there is a direction with no curvature, in any units."""
    reference = reference or curvature
    if not (isinstance(curvature, Explicit) and isinstance(reference, Explicit)):
        return bool(curvature.least[0] <= 1e-11 * reference.greatest[0])
    if curvature.basis is not None and curvature.rest <= 0:
        return True
    scale = np.sqrt(np.maximum(np.diag(curvature.core), np.diag(reference.core)).clip(1e-300))
    return bool(np.linalg.eigvalsh(curvature.core / scale / scale[:, None])[0] <= 1e-12)


def _advice(costs: Costs) -> str:
    if costs.origin and costs.origin.objective.l2:
        return "raise problem.l2, or standardize the data"
    return f"{ADVICE}, or leave columns out with data.ignore"


def _why_unsolved(costs: Costs) -> str:
    if costs.origin is None:
        return (
            "the central solve found no unique optimum; check that each gradient matches its value and "
            "that the mean of the costs is strongly convex, or pass the answer as optimum=; if it is not convex, "
            "pass convex=False"
        )
    objective = costs.origin.objective
    if objective.loss in ("logistic", "softmax") and not objective.l2:
        return (
            "the problem has no optimum, because the classes are separable, wholly or in part, so that "
            f"larger coefficients always fit better; {ADVICE}"
        )
    if objective.loss == "huber":
        return (
            "the problem has no unique optimum, because too few residuals are within problem.threshold "
            f"= {objective.threshold:g}; raise it to the size of a typical residual"
        )
    return f"the problem is too ill-conditioned for a central solve to pin down its optimum; {_advice(costs)}"
