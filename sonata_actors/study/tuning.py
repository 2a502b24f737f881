"""`auto`: a race of pilot runs, won by the settings that need the fewest exchanges.

This is central tuning. It uses all the data and the optimum, which agents could not do themselves. It
is bounded by work and not by the clock, so the same scenario always gets the same settings.
"""

import heapq
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from sonata_actors.network.conditions import Conditions
from sonata_actors.problem.problem import Problem
from sonata_actors.records.metrics import Observer
from sonata_actors.study.pilot import Pilot, Rehearsal

BUDGET = 8e6
"""Work for the race, in the units of `Pilot._work`."""

LEAST_ROUNDS = 600
"""Pilot rounds that the budget stretches to, on a problem so large that it would buy fewer."""

AFFORDABLE = 5000
"""Rounds. Settings that need more are marked down, so that a run fits the default `stop.rounds`."""

PATIENCE = 100
"""A pilot that seems to go nowhere is still assumed to finish within this many times its rounds so far."""

REHEARSALS = 2
"""Further random draws on which the winner must also converge."""


@dataclass(frozen=True)
class Tuned:
    protocol: Any
    pilots: int
    rounds: int
    """Over all pilots."""
    promising: bool
    """Whether the winner converged, or was on its way when the budget ended."""


class Race:
    """Best first: the pilot with the lowest forecast flies on, until one that has arrived is the lowest."""

    def __init__(self, problem: Problem, conditions: Conditions, candidates: list[Any]) -> None:
        self._problem = problem
        self._observer = Observer(problem)
        self._rehearsals = [Rehearsal.of(conditions, number) for number in range(1 + REHEARSALS)]
        self._pilots = [Pilot(problem, each, self._rehearsals[0], self._observer) for each in candidates]
        self._checks: list[Pilot] = []
        self._left = BUDGET
        ends = [spell.until for spell in conditions.faults.spells if spell.until and spell.start < 100]
        self._first_leg = max(16, min(2 * conditions.network.window, 400), *(min(end + 16, 400) for end in ends))

    async def run(self) -> Tuned:
        with np.errstate(all="ignore"):
            winner = await self._winner()
        flown = [pilot for pilot in self._pilots + self._checks if pilot.totals.rounds]
        promising = winner is not None
        winner = winner or min(self._pilots, key=_shortfall)
        return Tuned(winner.protocol, len(flown), sum(pilot.totals.rounds for pilot in flown), promising)

    async def _winner(self) -> Pilot | None:
        queue = self._starting_order()
        stretched = False
        while queue and self._left > 0:
            _, number = heapq.heappop(queue)
            pilot = self._pilots[number]
            if pilot.outcome == "converged":
                if await self._holds_up(pilot):
                    return pilot
                continue
            rounds = pilot.totals.rounds
            work = await pilot.fly(max(self._first_leg, math.ceil(1.5 * rounds)), self._left)
            if not stretched:
                self._left, stretched = max(BUDGET, LEAST_ROUNDS * work / max(pilot.totals.rounds, 1)), True
            self._left -= work
            if pilot.outcome in (None, "converged"):
                heapq.heappush(
                    queue, (_cost(pilot, min(pilot.rounds_forecast(), PATIENCE * pilot.totals.rounds)), number)
                )
        # Out of work: prefer what has arrived, and else trust a forecast the more, the further its pilot flew.
        for pilot in sorted(self._pilots, key=_doubtful_cost)[:4]:
            if pilot.outcome == "converged" and await self._holds_up(pilot):
                return pilot
            if pilot.outcome is None and pilot.rounds_forecast() < 20 * AFFORDABLE:
                return pilot
        return None

    def _starting_order(self) -> list[tuple[float, int]]:
        """A hopeful guess for each, so that timid settings fly only if bolder ones do badly."""
        steps = [
            step if isinstance(step := getattr(pilot.protocol, "step", 1), float) else 1.0 for pilot in self._pilots
        ]
        mixing = [getattr(pilot.protocol, "mixing_rounds", 1) for pilot in self._pilots]
        guesses = [
            2 * times * max(self._first_leg, 8 * max(steps) / step) for step, times in zip(steps, mixing, strict=True)
        ]
        return sorted((guess, number) for number, guess in enumerate(guesses))

    async def _holds_up(self, pilot: Pilot) -> bool:
        """The margin of safety against luck: on other random draws it must converge too, and not much later."""
        for rehearsal in self._rehearsals[1:] if self._rehearsals[0].random else ():
            check = Pilot(self._problem, pilot.protocol, rehearsal, self._observer)
            self._checks.append(check)
            self._left -= await check.fly(50 + 2 * pilot.totals.rounds, BUDGET / 4)
            if check.outcome != "converged" and not check.rounds_forecast() <= 50 + 2 * pilot.totals.rounds:
                pilot.outcome = "failed"
                return False
        return True


def _cost(pilot: Pilot, rounds: float) -> float:
    exchanges_a_round = max(1.0, pilot.totals.exchanges / max(pilot.totals.rounds, 1))
    return rounds * exchanges_a_round * max(1.0, rounds / AFFORDABLE) ** 2


def _doubtful_cost(pilot: Pilot) -> float:
    forecast = pilot.rounds_forecast()
    return _cost(pilot, forecast) * forecast / max(pilot.totals.rounds, 1)


def _shortfall(pilot: Pilot) -> tuple[bool, bool, float]:
    """Where nothing converges: one that didn't blow up and came nearest, or else the most timid."""
    return (
        pilot.outcome == "failed",
        not pilot.totals.rounds,
        pilot.errors[-1] if pilot.outcome != "failed" else -pilot.totals.rounds,
    )
