"""Choosing the rate of a compression. At a high one the replicas chase one another, and a low one mixes slowly."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from sonata_actors.network.conditions import Conditions
from sonata_actors.planning.choice import Tuned
from sonata_actors.planning.pilot import Pilot, PilotConditions
from sonata_actors.problem.members import without
from sonata_actors.problem.problem import Problem
from sonata_actors.protocols.consensus import PushSum
from sonata_actors.running.blocking import run_blocking
from sonata_actors.running.metrics import metrics_for
from sonata_actors.seeds import generator

RATES = (1.0, 0.7, 0.5, 0.3, 0.2, 0.1, 0.05, 0.02, 0.01, 0.005, 0.002)

MOST_TRIED = 4
"""Rates, for each of which the protocol's own settings are tuned."""


def with_rate(conditions: Conditions, rate: float) -> Conditions:
    return replace(conditions, network=conditions.network.with_rate(rate))


def choose_rate(
    problem: Problem, conditions: Conditions, choose: Callable[[Conditions], Tuned]
) -> tuple[Conditions, Tuned]:
    """From the rate that averages fastest, go down for as long as the protocol clearly does better.

    Too high a rate can take thousands of rounds to show. So where a pilot has not converged, a much lower rate is
    tried next, and is taken unless it is clearly worse.
    """
    place, found = _fastest_to_average(problem, conditions), list[tuple[Conditions, Tuned]]()
    proven = False
    while place < len(RATES) and len(found) < MOST_TRIED:
        tuned = choose(under := with_rate(conditions, RATES[place]))
        if found and found[-1][1].reliable and not _effort(tuned) < _effort(found[-1][1], 0.9 if proven else 1.1):
            break
        found.append((under, tuned))
        proven = tuned.pilot.status == "converged" or not tuned.pilot.exact
        place += 1 if proven else 2
    return found[-1] if found[-1][1].reliable else min(found, key=lambda pair: _effort(pair[1]))


def _effort(tuned: Tuned, factor: float = 1.0) -> tuple[float, float]:
    pilot = tuned.pilot
    exchanges = tuned.rounds * pilot.counts.exchanges if pilot.exact and tuned.reliable else math.inf
    return factor * exchanges, math.inf if pilot.status == "failed" else factor * pilot.floor


def _fastest_to_average(problem: Problem, conditions: Conditions) -> int:
    """The place in `RATES` at which push-sum brings random vectors nearest to their mean."""
    values = Problem.from_values(generator(0, "rate").standard_normal((problem.agents, min(problem.x0.shape[1], 200))))
    values = without(values, conditions.away)
    metrics, errors = metrics_for(values), list[tuple[float, float]]()
    for rate in RATES:
        pilot = Pilot(values, PushSum(), PilotConditions.of(with_rate(conditions, rate), 0, before=0), metrics)
        with np.errstate(all="ignore"):
            run_blocking(pilot.advance(max(200, 10 / rate)))
        pace = math.log(max(pilot.errors[-1], 1e-300) / pilot.errors[0] if pilot.errors[0] else 1) / max(
            pilot.rounds, 1
        )
        errors.append((pilot.status == "failed", pace))
        if min(errors) < min(errors[-1], (False, 0.0)):
            break
    return errors.index(min(errors))
