"""What the tuner is asked: which candidates to compare, and by which measure of effort."""

import dataclasses
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from sonata_actors.network.conditions import Conditions
from sonata_actors.planning.facts import CentralFacts
from sonata_actors.planning.pilot import Pilot
from sonata_actors.planning.stages import Stage
from sonata_actors.planning.tuning import Progress, Tuner
from sonata_actors.planning.work import microseconds, solves_directly
from sonata_actors.problem.costs import Quadratic
from sonata_actors.problem.problem import Problem
from sonata_actors.protocols.interface import Variants
from sonata_actors.protocols.traits import traits_of
from sonata_actors.running.blocking import run_blocking

ERROR = 1e-6
"""The default of `stop.error`. Tuning looks at no `[stop]` key, so that a run can be carried on to another."""

MANY_ROUNDS = 5000
"""Settings that need more are passed over if others need fewer, so that a run fits the default `stop.rounds`."""

FEW_ROUNDS = 500
"""Where plain SONATA needs no more, `auto` keeps it."""


class Tuned(NamedTuple):
    pilot: Pilot
    reliable: bool

    @property
    def rounds(self) -> float:
        return self.pilot.rounds_to(ERROR) if self.reliable else math.inf


@dataclasses.dataclass(frozen=True)
class Chooser:
    problem: Problem
    conditions: Conditions
    facts: CentralFacts
    progress: Progress
    earlier: Sequence[Stage] = ()
    """Under other members, with which the settings must hold up too."""

    def settings(self, candidates: list[Any]) -> Tuned:
        """Those that need the fewest exchanges."""
        best = self._tune(candidates, lambda pilot: pilot.counts.exchanges)
        if len({traits_of(one).mixing_rounds.value for one in candidates}) == 1 or not best.pilot.exact:
            return best
        # At best, more mixing allows step 1, and the rounds fall in proportion; faster, if they have inner rounds.
        gain = (best.pilot.traits.step.value or 1) ** (3 if best.pilot.traits.inner_rounds else 1)
        if best.rounds * gain < MANY_ROUNDS < best.rounds:
            other = self._tune(candidates, lambda pilot: pilot.counts.exchanges**0.5)
            return other if other.rounds <= MANY_ROUNDS else best
        return best

    def protocol(self, variants: Variants) -> Tuned:
        """The plain variant or the one with momentum, with the settings that would be quickest on actors."""

        def time(pilot: Pilot) -> float:
            return microseconds(self.problem, pilot.traits, self.conditions, pilot.counts, stacked=False)

        plain, found = variants.plain(self.facts, *self.local_solve), []
        if self.problem.stochastic:  # Momentum would pile up the noise.
            return self._tune(plain, time)
        if hopeful := variants.fewest_rounds(plain, self.facts) < FEW_ROUNDS:
            found.append(self._tune(plain, time))
        if not found or found[0].rounds > FEW_ROUNDS:
            # Where momentum blows up in a partition, it does at nearly any step, so a long search would be in vain.
            tries = 3 if self.conditions.faults.scheduled else 100
            momentum = self._tune(variants.with_momentum(self.facts, *self.local_solve), time, tries)
            found.append(_played_out(momentum) if self.conditions.network.compression else momentum)
        disturbed = self.conditions.faults.silent or self.conditions.network.compression  # Momentum may not bear that.
        if not hopeful and (disturbed or not found[0].reliable):
            found.append(self._tune(plain, time))
        best = min(found, key=lambda tuned: (tuned.rounds * time(tuned.pilot), tuned.pilot.errors[-1]))
        best.pilot.protocol = variants.simplified(best.pilot.protocol)
        return best

    @property
    def local_solve(self) -> tuple[str, bool]:
        """The surrogate with a local solve that suits the costs, and whether it is cheap enough to be worth trying."""
        problem = self.problem
        affordable = problem.x0.shape[1] <= (300 if solves_directly(problem) else 64) and not problem.stochastic
        return "local" if isinstance(problem.costs.pooled, Quadratic) else "newton", affordable

    def _tune(self, candidates: list[Any], effort: Callable[[Pilot], float], tries: int = 100) -> Tuned:
        tuner = Tuner(self.problem, self.conditions, candidates, effort, self.progress, self.earlier)
        return Tuned(*run_blocking(tuner.run(tries)))


def _played_out(tuned: Tuned) -> Tuned:
    """With a coarse compressor, momentum can hover for a thousand rounds and then blow up, so no forecast will do."""
    if tuned.reliable:
        with np.errstate(all="ignore"):
            run_blocking(tuned.pilot.advance(min(2 * tuned.rounds, MANY_ROUNDS), ERROR))
    return Tuned(tuned.pilot, tuned.reliable and tuned.pilot.status != "failed")
