"""Causes that lie in the user's own costs, so that no protocol or setting would help."""

import math

from sonata_actors.running.run import Run


def no_minimum(run: Run) -> str | None:
    if run.problem.optimum is not None or not (values := run.observer.stationarity.onward(run.observer.latest.x)):
        return None
    return (
        f"the objective has fallen from {values[0]:.3g} to {values[1]:.3g}, and falls on as far as that line was "
        "followed, so the costs seem unbounded below, or to have no minimum; add a penalty or a constraint"
    )


def not_finite(run: Run) -> str | None:
    """A run that diverges grows for many rounds first."""
    errors = run.observer.errors()
    if run.problem.costs.origin or math.isfinite(errors[-1]) or len(errors) < 2 or not errors[-2] < 1e4:
        return None
    doubt = "" if run.traits.vetted else f", unless {run.traits.name} itself made that number"
    return (
        f"NaN or infinity appeared in round {run.totals.rounds:,}, before anything had grown large, so the gradient of "
        f"a cost is not finite where its agent went{doubt}; define it everywhere, or keep x in its domain with a "
        "constraint"
    )
