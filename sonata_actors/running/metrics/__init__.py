"""How far the agents are from the answer. The metrics take every agent's state, which no agent has.

`interface` says what all kinds offer. There is one kind where the optimum is known (`error`), one where it is not
(`stationarity`), one for an `allocation`, and one for the goal `agreement`.
"""

from sonata_actors.problem.allocation.problem import Allocation
from sonata_actors.problem.problem import Problem
from sonata_actors.running.metrics.agreement import AgreementMetrics
from sonata_actors.running.metrics.allocation import AllocationMetrics
from sonata_actors.running.metrics.error import ErrorMetrics
from sonata_actors.running.metrics.interface import Metrics
from sonata_actors.running.metrics.stationarity import StationarityMetrics

__all__ = ["Metrics", "StationarityMetrics", "metrics_for"]


def metrics_for(problem: Problem) -> Metrics:
    if isinstance(alone := problem.members_alone, Allocation):
        return AllocationMetrics(alone)
    if alone.goal == "agreement":
        return AgreementMetrics(alone)
    return StationarityMetrics(alone) if problem.optimum is None else ErrorMetrics(alone)
