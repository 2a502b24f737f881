"""What the tuner is asked: which candidates to compare, and by which cost."""

import dataclasses
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from sonata_actors.network.conditions import Conditions
from sonata_actors.planning.assumptions import why_not_chebyshev
from sonata_actors.planning.facts import CentralFacts
from sonata_actors.planning.pilot import Pilot
from sonata_actors.planning.stages import Stage
from sonata_actors.planning.tuning import Progress, Tuner
from sonata_actors.planning.work import microseconds, solves_directly
from sonata_actors.problem.costs import Quadratic
from sonata_actors.problem.problem import Problem
from sonata_actors.protocols.acc_sonata import AccSonata
from sonata_actors.protocols.auto import Auto
from sonata_actors.protocols.momentum import SonataMomentum
from sonata_actors.protocols.sonata import Sonata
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
        if len({getattr(one, "mixing_rounds", 1) for one in candidates}) == 1 or not best.pilot.exact:
            return best
        # At best, more mixing allows step 1, and the rounds fall in proportion; faster, if they have inner rounds.
        gain = getattr(best.pilot.protocol, "step", 1) ** (3 if isinstance(best.pilot.protocol, AccSonata) else 1)
        if best.rounds * gain < MANY_ROUNDS < best.rounds:
            other = self._tune(candidates, lambda pilot: pilot.counts.exchanges**0.5)
            return other if other.rounds <= MANY_ROUNDS else best
        return best

    def protocol(self, auto: Auto) -> Tuned:
        """SONATA or SONATA with momentum, with the settings that would be quickest on actors."""

        def time(pilot: Pilot) -> float:
            return microseconds(self.problem, pilot.protocol, self.conditions, pilot.counts, stacked=False)

        plain, found = self.candidates(auto, Sonata), []
        if self.problem.stochastic:  # Momentum would pile up the noise.
            return self._tune(plain, time)
        hopeful = 10 * min(one.tau / one.step for one in plain) < FEW_ROUNDS * self.facts.mu  # Rounds are about 10κ.
        hopeful |= not self.facts.mu  # Nothing can be told beforehand.
        if hopeful:
            found.append(self._tune(plain, time))
        if not found or found[0].rounds > FEW_ROUNDS:
            # Where momentum blows up in a partition, it does at nearly any step, so a long search would be in vain.
            tries = 3 if self.conditions.faults.scheduled else 100
            momentum = self._tune(self._well_mixed(self.candidates(auto, SonataMomentum)), time, tries)
            found.append(_played_out(momentum) if self.conditions.network.compression else momentum)
        disturbed = self.conditions.faults.silent or self.conditions.network.compression  # Momentum may not bear that.
        if not hopeful and (disturbed or not found[0].reliable):
            found.append(self._tune(plain, time))
        best = min(found, key=lambda tuned: (tuned.rounds * time(tuned.pilot), tuned.pilot.errors[-1]))
        if best.pilot.protocol.mixing_rounds == 1 and not auto.acceleration:  # It would only forbid later faults.
            best.pilot.protocol = dataclasses.replace(best.pilot.protocol, acceleration=None, rho=None)
        return best

    @property
    def may_accelerate(self) -> bool:
        """Whether Chebyshev mixing fits. Its negative weights would leave a constraint, and magnify a batch's noise."""
        problem, origin = self.problem, self.problem.costs.origin
        constrained = origin.objective.constraint if origin else not problem.penalty.is_zero
        return not (constrained or problem.stochastic or why_not_chebyshev(self.conditions))

    def candidates(self, auto: Auto, kind: type[Sonata]) -> list[Any]:
        problem = self.problem
        given: dict[str, Any] = {field.name: getattr(auto, field.name) for field in dataclasses.fields(auto)}
        if self.may_accelerate:
            given["acceleration"] = "chebyshev"
        surrogates: list[Any] = [auto.surrogate] if auto.surrogate != "auto" else ["linear"] * (auto.tau != 0)
        if auto.surrogate == "auto" and (
            not surrogates
            or (problem.x0.shape[1] <= (300 if solves_directly(problem) else 64) and not problem.stochastic)
        ):
            surrogates.append("local" if isinstance(problem.costs.pooled, Quadratic) else "newton")
        protocols = [kind(**given | {"surrogate": surrogate}).prepare(self.facts) for surrogate in surrogates]
        return [candidate for protocol in protocols for candidate in protocol.candidates(self.facts)]

    def _well_mixed(self, candidates: list[Any]) -> list[Any]:
        """Far below its threshold of mixing, momentum looks good for a long time before it oscillates."""
        rho = min(max(self.facts.rho, 1e-9), 1.0)

        def enough(one: Any) -> bool:
            if one.acceleration:  # Its weights can be negative, so it must leave less of the disagreement.
                return bool(one.mixing_rounds * math.acosh(1 / rho) > math.acosh(1 / 0.4))
            return bool(rho**one.mixing_rounds < 0.75)

        most = max(one.mixing_rounds for one in candidates)
        return [one for one in candidates if enough(one) or one.mixing_rounds == most]

    def _tune(self, candidates: list[Any], cost: Callable[[Pilot], float], tries: int = 100) -> Tuned:
        tuner = Tuner(self.problem, self.conditions, candidates, cost, self.progress, self.earlier)
        return Tuned(*run_blocking(tuner.run(tries)))


def _played_out(tuned: Tuned) -> Tuned:
    """With a coarse compressor, momentum can hover for a thousand rounds and then blow up, so no forecast will do."""
    if tuned.reliable:
        with np.errstate(all="ignore"):
            run_blocking(tuned.pilot.advance(min(2 * tuned.rounds, MANY_ROUNDS), ERROR))
    return Tuned(tuned.pilot, tuned.reliable and tuned.pilot.status != "failed")
