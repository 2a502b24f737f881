"""A pilot run: one candidate's settings tried on the real problem, with only the error watched."""

import math
from collections import deque
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from sonata_actors.engines.engine import Counts
from sonata_actors.errors import ProtocolError
from sonata_actors.layers import Layers
from sonata_actors.network.conditions import Conditions, Membership
from sonata_actors.network.weights import DENSE_UP_TO, Slot
from sonata_actors.planning.work import microseconds
from sonata_actors.problem.local import SolveError
from sonata_actors.problem.problem import Problem
from sonata_actors.protocols.traits import traits_of
from sonata_actors.running.engines import start_engine
from sonata_actors.running.metrics import ErrorMetrics
from sonata_actors.running.rounds import Rounds
from sonata_actors.running.stationarity import StationarityMetrics
from sonata_actors.running.stopping import StallDetector
from sonata_actors.scenario.keys import EngineKeys
from sonata_actors.seeds import derive

TARGET = 1e-8
"""The error that a pilot must reach: deep enough to bring out a slowly growing mode."""

PEAK = 100.0
"""The error that a pilot may not pass on the way. A run only counts as diverged a million times higher."""

REBOUND = 1000.0
"""Nor may it rise this far above its lowest. Settings that spike so on one draw diverge on another."""

PEAK_IN_SCHEDULED_FAULTS = 1e4
"""The one limit once a partition or outage has begun, in which even short steps spike and recover."""


@dataclass(frozen=True, eq=False)
class PilotConditions(Conditions):
    """Conditions that many pilots meet, so the first slots are kept."""

    _slots: dict[int, Slot] = field(default_factory=dict, init=False, repr=False)

    @classmethod
    def of(cls, conditions: Conditions, number: int, before: float = math.inf) -> "PilotConditions":
        """The run's faults with other random draws, and only the partitions and outages that start `before` a round.

        Left out are delays that change no iterate, and faults that no setting can overcome: under
        those, the run should show what becomes of settings that otherwise work.
        """
        faults, seed = conditions.faults, derive(conditions.seed, "pilot", number)
        faults = replace(
            faults,
            dropout=0.0 if faults.dropout == 1 else faults.dropout,
            message_loss=0.0 if faults.message_loss == 1 else faults.message_loss,
            noise=None,
            leaves=(),
            joins=(),
            partitions=tuple(fault for fault in faults.partitions if fault.until and fault.start < before),
            outages=tuple(fault for fault in faults.outages if fault.until and fault.start < before),
        )
        network = conditions.network.redrawn(seed)
        network.recovery = "running-sums"
        faults = faults if faults.deadline or conditions.asynchronous else replace(faults, delay=0.0, compute=0.0)
        members = Membership(conditions.away, 0)
        return cls(network, faults, seed, frozenset(), conditions.measured, members, conditions.asynchronous)

    @property
    def random(self) -> bool:
        return self.asynchronous or bool(
            self.network.topology.period is None or self.faults.dropout or self.faults.silent
        )

    def slot(self, round: int) -> Slot:
        slot = self._slots.get(round) or super().slot(round)
        if round * (100 * len(slot.links) + 40 * min(self.network.agents, DENSE_UP_TO) ** 2) < 5e7:
            self._slots[round] = slot
        return slot


class Pilot:
    def __init__(
        self, problem: Problem, protocol: Any, conditions: Conditions, metrics: ErrorMetrics | StationarityMetrics
    ) -> None:
        self.protocol = protocol
        self.traits = traits_of(protocol)
        self.exact = self.traits.reaches_optimum(problem)
        x0 = problem.members_alone.x0
        self.errors = [metrics.error(x0)]
        """At the start, and after each round."""
        self.counts = Counts()
        """Of the latest round."""
        self.work = 0.0
        """So far, in the units of `microseconds`."""
        self.status: str | None = None
        """None while it is under way; then "converged", "failed", "stalled", or "unreliable" on other draws."""
        self._problem, self._conditions, self._metrics = problem, conditions, metrics
        self._stacked = self.traits.stackable
        self._rounds: Rounds | None = None
        self._recent = deque([(self.errors[0], x0)], maxlen=4)
        self._stall_detector = StallDetector(x0)

    @property
    def rounds(self) -> int:
        return len(self.errors) - 1

    @property
    def floor(self) -> float:
        """The mean error of the latest quarter of the rounds."""
        return float(np.mean(self.errors[-max(self.rounds // 4, 1) :]))

    async def advance(self, until: float, target: float = TARGET) -> None:
        """Go on to round `until`, unless the pilot ends first."""
        problem, conditions = self._problem, self._conditions
        if not self._rounds:
            engine = start_engine(
                EngineKeys(name="stacked" if self._stacked else "actors"), problem, self.protocol, conditions
            )
            self._rounds = Rounds(engine, conditions, Layers(conditions, traits_of(self.protocol, engine.state_keys())))
        played = self._rounds

        def verdict() -> bool | None:
            if played.totals.rounds > self.rounds:
                self.counts = played.latest
                self.work += microseconds(problem, self.traits, conditions, self.counts, stacked=self._stacked)
                self._judge(problem.of_members(played.engine.read("x")), target)
            return self.status is not None or self.rounds >= until or None

        try:
            await played.until(verdict)
        except ProtocolError as error:
            # A step that the user never chose may overflow their cost, or leave its domain.
            if not isinstance(error.__cause__, (ArithmeticError, ValueError) if self.rounds else ArithmeticError):
                raise
            self.status = "failed"
            self.work += 1e6 if isinstance(error.__cause__, SolveError) else 1e3
        if self.status:
            self._rounds = None

    def gap_parts(self) -> tuple[float, float]:
        """At the best of the last few rounds, since faults make the gap jump about.

        Unlike the error, the gap shows a step that oscillates while the slowest directions still improve.
        """
        best = min(self._recent, key=lambda recent: recent[0])
        self._recent = deque([best], maxlen=4)  # On a wide problem each is large.
        return self._metrics.gap_parts(best[1])

    def rounds_to(self, error: float) -> float:
        """Seen, or else forecast from the fall of the error over the later half; infinite if it isn't falling."""
        if self.errors[-1] <= error:
            return float(np.argmax(np.array(self.errors) <= error))
        quarter, depths = max(self.rounds // 4, 1), np.log(np.maximum(self.errors, 1e-300))
        earlier, later = depths[-2 * quarter : -quarter].sum() / quarter, depths[-quarter:].mean()
        if self.status not in (None, "converged") or not later < earlier:
            return math.inf
        return self.rounds + max(0.0, float(quarter * (later - math.log(error)) / (earlier - later) - quarter / 2))

    def _judge(self, x: Any, target: float) -> None:
        error = self._metrics.error(x)
        self.errors.append(error)
        self._recent.append((error, x))
        self._stall_detector.note(self.rounds, x, error, self._metrics.scale)
        scheduled = self._conditions.faults.scheduled
        shaken = any(fault.start < self.rounds for fault in scheduled)
        peak = PEAK_IN_SCHEDULED_FAULTS if shaken else min(PEAK, REBOUND * max(self._stall_detector.best, TARGET))
        if self._metrics.beyond(x, error, peak):
            self.status = "failed"
        elif error <= target and all(self.rounds > (fault.until or 0) for fault in scheduled):
            self.status = "converged"
        elif self._stall_detector.stalled(self.rounds, error, self._conditions):
            self.status = "stalled"
