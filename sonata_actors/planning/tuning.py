"""`auto`: pilot runs that are compared at equal effort, for ever longer, while the search moves toward the best.

The candidates lie on a grid of step, mixing rounds and tau. The search starts from the longest step and the least
mixing, and goes on to more cautious settings only where all bolder ones fail. As in successive halving, the effort then
doubles from one rung to the next, and only the best go on. At each rung the best also meets its neighbours on the grid.

This is central tuning. It uses all the data and the optimum, which agents could not do themselves. It
is bounded by work and not by the clock, so the same scenario always gets the same settings.
"""

import dataclasses
import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from sonata_actors.network.conditions import Conditions
from sonata_actors.planning.pilot import PEAK, TARGET, Pilot, PilotConditions
from sonata_actors.planning.stages import Stage
from sonata_actors.problem.problem import Problem
from sonata_actors.protocols.traits import Setting, Traits, traits_of
from sonata_actors.running.metrics import ErrorMetrics, metrics_for
from sonata_actors.running.stationarity import StationarityMetrics

RUNG_WORK = 200_000
"""The search ends at the rung where one pilot has done this much work, in the units of `microseconds`."""

MOST_WORK = 80 * RUNG_WORK
"""Where many candidates fail late, tuning gives up here, or after the work of judging 90 pilots if that is more."""

SURVIVORS = 2

INEXACT_ROUNDS = 500
NOISY_ROUNDS = 2000
"""A method that can't reach the optimum is tuned for the lowest error after so many rounds; the second with a batch."""

PARTITION_DRAWS = 60
"""For an undamped protocol, in a partition or outage on random directed links. There an agent's weight may drain for
many rounds, and a step that most draws bear blows up on one in ten. One may spike: a rare draw defeats any step."""

MOVES = ((1, 0, 0), (-1, 0, 0), (0, 1, 0), (0, -1, 0), (-1, 1, 0), (0, 0, 1), (0, 0, -1))
"""To the neighbours on the grid, in places along the three `axes`. A later place is more cautious."""

Place = tuple[int, int, int, int]
"""The number of a candidate's family, which shares all its other settings, and its place on each axis."""


@dataclass
class Progress:
    """What all the searches for one plan have done so far."""

    report: Callable[[int, int], None] = lambda pilots, rounds: None
    pilots: int = 0
    rounds: int = 0


@dataclass(eq=False)
class _Entry:
    place: Place
    pilot: Pilot
    effort: float
    """Of one round."""
    gaps: dict[int, tuple[float, float]] = field(default_factory=dict)
    """The parts of the gap, by rung. At rung r a pilot has played the rounds whose effort adds up to 2^r."""


class Tuner:
    """`effort` gives the effort of a pilot's round, such as its exchanges."""

    def __init__(
        self,
        problem: Problem,
        conditions: Conditions,
        candidates: list[Any],
        effort: Callable[[Pilot], float],
        progress: Progress,
        earlier: Sequence[Stage] = (),
    ) -> None:
        self._earlier = earlier
        self._problem, self._conditions, self._effort, self._progress = problem, conditions, effort, progress
        self._grid, self._seeds = _lay_out(candidates)
        self._draw = PilotConditions.of(conditions, 0, before=0)  # The error stands still in a partition.
        self._metrics = _metrics(problem)
        self._lowest = math.inf
        """The lowest objective so far."""
        self._entries: dict[Place, _Entry] = {}
        self._least_rounds = max(16, min(int(2 * conditions.members_network.window * conditions.lag), 400))
        self._work, self._most_work = 0.0, float(MOST_WORK)

    async def run(self, tries: int = 100) -> tuple[Pilot, bool]:
        """The pilot with the best settings, and whether it converges reliably, as far as the pilots show.

        At most `tries` winners are tried on other draws.
        """
        with np.errstate(all="ignore"):
            if not traits_of(self._grid[self._seeds[0]]).reaches_optimum(self._problem):
                lowest = await self._lowest_floor()
                return lowest, lowest.status != "failed"
            while (tries := tries - 1) >= 0 and (best := await self._search()):
                if await self._is_reliable(best.pilot):
                    return best.pilot, True
                best.pilot.status = "unreliable"
        return min((entry.pilot for entry in self._entries.values()), key=_shortfall), False

    async def _lowest_floor(self) -> Pilot:
        """In each family, shorten the step until three in a row do worse. Mix more only where every step fails."""
        rounds = NOISY_ROUNDS if self._problem.stochastic else INEXACT_ROUNDS
        for family, _, _, tau in self._seeds:
            for mixing in sorted({place[2] for place in self._grid if place[0] == family}):
                best, worse = math.inf, 0
                for place in sorted(one for one in self._grid if (one[0], *one[2:]) == (family, mixing, tau)):
                    pilot = (await self._entry(place)).pilot
                    await self._advance(pilot, min(rounds, self._affordable(pilot, 2)))
                    floor = math.inf if pilot.status == "failed" else pilot.floor
                    best, worse = (floor, 0) if floor < best else (best, worse + (best < pilot.errors[0]))
                    if worse == 3:
                        break
                if best < math.inf:
                    break
        return min((entry.pilot for entry in self._entries.values()), key=_shortfall)

    async def _search(self) -> _Entry | None:
        """Whenever a pilot turns out to fail, start again from the lowest rung. What was played is not played again."""
        rung, survivors = 0, list[_Entry]()
        while self._work < self._most_work:
            frontier, failing = await self._frontier(), self._failing()
            entries = [*survivors, *(one for one in frontier if self._first_rung(one) == rung)]
            ranked = survivors[:1] if await self._runs_alone(survivors, rung) else await self._climb(entries, rung)
            if self._failing() != failing:
                rung, survivors = 0, []
            elif ranked and self._is_last(ranked[0], rung):
                return ranked[0]
            elif ranked or any(self._first_rung(one) > rung for one in frontier):
                rung, survivors = rung + 1, ranked[:SURVIVORS]
            elif all(entry.pilot.status for entry in self._entries.values()):
                break
            else:  # Every gap still rises, as it may at first. Give them longer.
                rung, self._least_rounds = 0, 4 * self._least_rounds
        return None

    async def _runs_alone(self, survivors: list[_Entry], rung: int) -> bool:
        """Once comparing takes too long, the best goes on alone, unless it slows down, as where it oscillates."""
        if not survivors or 2**rung / (best := survivors[0]).effort <= self._affordable(best.pilot):
            return False
        await self._measure(best, rung)
        earlier, later = np.diff(np.log([self._gap(best, each) for each in range(rung - 2, rung + 1)]))
        return bool(later <= 0.8 * earlier)

    async def _frontier(self) -> list[_Entry]:
        """The candidates that don't fail, but whose bolder neighbours, with a longer step or less mixing, all do."""
        failing = self._failing()

        def reached(place: Place) -> bool:
            bolder = self._moved(place, [(-1, 0, 0), (0, -1, 0)])
            return place[3] == self._seeds[place[0]][3] and failing.issuperset(bolder)

        return [await self._entry(place) for place in self._grid if place not in failing and reached(place)]

    async def _climb(self, entries: list[_Entry], rung: int) -> list[_Entry]:
        """Rank these at this rung, with the neighbours of each family's best, until none of those is better."""
        seen: list[_Entry] = []
        ranked: list[_Entry] = []
        while entries := [one for one in dict.fromkeys(entries) if one not in seen and self._first_rung(one) <= rung]:
            for entry in entries:
                await self._measure(entry, rung)
            seen += entries
            failing = self._failing()
            ranked = sorted((one for one in seen if one.place not in failing), key=lambda one: self._score(one, rung))
            best = {one.place[0]: one.place for one in reversed(ranked)}.values()
            entries = [await self._entry(near) for place in best for near in self._moved(place, MOVES)]
        return ranked

    async def _is_reliable(self, pilot: Pilot) -> bool:
        """It must do about as well on other draws, which have the partitions and outages too."""
        rounds, most = min(pilot.rounds, self._affordable(pilot, 2)), self._affordable(pilot, 8)
        error = TARGET if pilot.errors[rounds] <= TARGET else max(pilot.errors[rounds * 3 // 4 : rounds + 1])

        async def check(number: int, rounds: int) -> Pilot:
            other = self._pilot(pilot.protocol, PilotConditions.of(self._conditions, number, before))
            await self._advance(other, min(healed + rounds, most), error)
            return other

        draw = PilotConditions.of(self._conditions, 0, before := min(2 * pilot.rounds_to(TARGET), most))
        healed = max((fault.until or 0 for fault in draw.faults.scheduled), default=0)
        drains = healed and draw.random and draw.network.directed and not pilot.traits.damping.value
        spikes = 0
        for number in range(PARTITION_DRAWS if drains and pilot.rounds_to(TARGET) < 2500 else 0):  # Else too slow.
            other = await check(-1 - number, 4)
            spikes += other.status == "failed" or max(other.errors) > PEAK * self._metrics.first_step_error
            if spikes > 1:
                return False
            if self._work > self._most_work:
                break
        for number in range(1, 3 if draw.random else 1 + bool(healed)):
            other = await check(number, 50 + 2 * rounds)
            if other.status != "converged" and (other.status or other.rounds < most):
                return False
        for problem, conditions, length in self._earlier:
            draw = PilotConditions.of(replace(conditions, network=self._conditions.network), 0, before=0)
            self._progress.pilots += 1
            await self._advance(other := Pilot(problem, pilot.protocol, draw, _metrics(problem)), min(length, most))
            if other.status == "failed":
                return False
        return True

    def _failing(self) -> set[Place]:
        """Those that have ended badly, and those whose gap did not fall over their latest rung."""

        def fails(entry: _Entry) -> bool:
            if entry.pilot.status:
                return entry.pilot.status != "converged"
            latest = max(entry.gaps, default=0)
            return latest >= self._first_rung(entry) and not self._gap(entry, latest) < self._gap(entry, latest - 1)

        return {place for place, entry in self._entries.items() if fails(entry)}

    def _gap(self, entry: _Entry, rung: int) -> float:
        """Where no optimum is known, the lowest objective that any pilot has seen stands in for the optimum's."""
        objective, rest = entry.gaps[rung]
        return max(objective - self._lowest - 1e-12 * abs(self._lowest), 0.0) + rest + 1e-300

    def _score(self, entry: _Entry, rung: int) -> tuple[int, float]:
        spent = entry.pilot.rounds * entry.effort
        return (0, spent) if entry.pilot.status and spent <= 2**rung else (1, self._gap(entry, rung))

    def _is_last(self, best: _Entry, rung: int) -> bool:
        return self._score(best, rung)[0] == 0 or 2 ** (rung + 1) / best.effort > self._affordable(best.pilot, 8)

    def _first_rung(self, entry: _Entry) -> int:
        return math.ceil(math.log2(self._least(entry.pilot) * entry.effort))

    def _least(self, pilot: Pilot) -> float:
        """The rounds before a pilot can be judged. With momentum θ the gap rebounds for about 1/(1 − θ)."""
        momentum: float = pilot.traits.momentum.value or 0
        return max(self._least_rounds, 2 / (1 - momentum))

    def _affordable(self, pilot: Pilot, times: int = 1) -> int:
        """The rounds for which pilots are compared; the best may play some `times` that work."""
        return int(max(4 * times**0.7 * self._least(pilot), times * RUNG_WORK * pilot.rounds / max(pilot.work, 1)))

    def _moved(self, place: Place, moves: Iterable[tuple[int, int, int]]) -> list[Place]:
        family, step, mixing, tau = place
        return [near for a, b, c in moves if (near := (family, step + a, mixing + b, tau + c)) in self._grid]

    async def _entry(self, place: Place) -> _Entry:
        if place not in self._entries:
            pilot = self._pilot(self._grid[place], self._draw)
            await self._advance(pilot, 2)  # To learn the effort of a round. The first may differ.
            if not self._entries and not pilot.status:
                self._most_work = max(MOST_WORK, 90 * self._least(pilot) * pilot.work / pilot.rounds)
            self._entries[place] = _Entry(place, pilot, max(self._effort(pilot), 1.0))
        return self._entries[place]

    async def _measure(self, entry: _Entry, rung: int) -> None:
        for each in range(max(entry.gaps, default=self._first_rung(entry) - 2) + 1, rung + 1):
            await self._advance(entry.pilot, 2**each // entry.effort)
            entry.gaps[each] = entry.pilot.gap_parts() if entry.pilot.status in (None, "converged") else (math.inf, 0)
            self._lowest = min(self._lowest, entry.gaps[each][0])

    def _pilot(self, protocol: Any, draw: Conditions) -> Pilot:
        self._progress.pilots += 1
        return Pilot(self._problem, protocol, draw, self._metrics)

    async def _advance(self, pilot: Pilot, until: float, target: float = TARGET) -> None:
        work, rounds = pilot.work, pilot.rounds
        if rounds < until and not pilot.status:
            await pilot.advance(until, target)
            self._work += pilot.work - work
            self._progress.rounds += pilot.rounds - rounds
            self._progress.report(self._progress.pilots, self._progress.rounds)


def _metrics(problem: Problem) -> ErrorMetrics | StationarityMetrics:
    """The user's costs may be taken for convex and not be. Then a pilot that settles elsewhere has not failed."""
    return metrics_for(problem) if problem.costs.origin else StationarityMetrics(problem.members_alone)


def axes(traits: Traits) -> tuple[Setting, Setting, Setting]:
    """The settings along which the search moves."""
    return traits.step, traits.mixing_rounds, traits.tau


def _lay_out(candidates: list[Any]) -> tuple[dict[Place, Any], list[Place]]:
    """The grid, and where the search starts in each family: the longest step, the least mixing and the first tau."""
    families: dict[Any, list[tuple[Any, Traits]]] = {}
    traits_of_each = list(map(traits_of, candidates))
    derived = len({traits.momentum.value for traits in traits_of_each}) > 2  # Then it follows from the step and tau.
    for number, (one, traits) in enumerate(zip(candidates, traits_of_each, strict=True)):
        ignored = [setting.name for setting in axes(traits)] + ([traits.momentum.name] if derived else [])
        fields = dataclasses.fields(one) if dataclasses.is_dataclass(one) else ()
        shared = [type(one), *(getattr(one, each.name) for each in fields if each.name not in ignored)]
        families.setdefault(repr(shared) if fields else number, []).append((one, traits))
    grid: dict[Place, Any] = {}
    seeds = []
    for number, family in enumerate(families.values()):
        values = np.array([[setting.value or 0 for setting in axes(traits)] for _, traits in family]).T
        places = np.transpose([np.unique(axis, return_inverse=True)[1] for axis in (-values[0], *values[1:])]).tolist()
        grid |= {(number, a, b, c): one for (a, b, c), (one, _) in zip(places, family, strict=True)}
        seeds.append((number, 0, 0, places[0][2]))
    return grid, seeds


def _shortfall(pilot: Pilot) -> tuple[int, float]:
    """Where none wins: the most cautious that converged once, else the nearest, else the last to blow up."""
    if pilot.status == "unreliable" and pilot.errors[-1] <= TARGET:
        return 0, -pilot.rounds
    return (3, -pilot.rounds) if pilot.status == "failed" else (1 if pilot.rounds > 2 else 2, pilot.floor)
