"""Checks before a run: refusals where the answer would be meaningless, and warnings where it may be wrong."""

from dataclasses import replace
from typing import Any

import numpy as np

from sonata_actors.errors import InputError, agents_named, listing
from sonata_actors.network.compression import Draws, OwnCode, code_for
from sonata_actors.network.conditions import Conditions
from sonata_actors.network.connectivity import connected
from sonata_actors.network.network import Network
from sonata_actors.planning.stages import Stage, stages
from sonata_actors.problem.problem import Problem
from sonata_actors.protocols import is_own, name_of
from sonata_actors.protocols.dual import DualMethod
from sonata_actors.protocols.local_tracking import LocalTracking
from sonata_actors.protocols.star import HUB
from sonata_actors.seeds import generator


def checked_stages(
    problem: Problem, protocol: Any, conditions: Conditions, round: int
) -> tuple[list[Stage], list[str]]:
    """The stages from this round on, and the warnings about them. What can't be run is refused."""
    _require_compatible(problem.whole, protocol, conditions)
    every = stages(problem, conditions, round)
    found = _warnings(problem.whole, protocol, conditions)
    for _, under, _ in every:
        if "star" in getattr(protocol, "needs", ()) and HUB in under.away:
            raise InputError(f"{name_of(protocol)} can't do without agent 0, its hub; let another agent leave or join")
        found += broken_assumptions(protocol, under) if under.away else []
        if apart := replace(under, cuts=frozenset()).disconnected():
            found.append(f"from round {under.membership.since:,}, {parted(under, apart)}")
    return every, list(dict.fromkeys(found))


def parted(conditions: Conditions, apart: list[int]) -> str:
    return (
        f"the network is disconnected without {agents_named(sorted(conditions.away))}: it leaves "
        f"{agents_named(apart)} cut off from the other members, so they can't reach the optimum of their pooled "
        "rows; use a network with more links, or let those leave too"
    )


def _require_compatible(problem: Problem, protocol: Any, conditions: Conditions) -> None:
    network, name, needs = conditions.network, name_of(protocol), getattr(protocol, "needs", ())
    if problem.agents != network.agents:
        raise InputError(
            f"the problem is shared among {problem.agents:,} agents, but the network has {network.agents:,}"
        )
    if "smooth" in needs and not problem.penalty.is_zero:
        raise InputError(
            f"{name} would ignore the penalty or constraint, and solve another problem; "
            "remove problem.l1 and problem.constraint, or use sonata"
        )
    if "values" in needs and not _mean_is_the_answer(problem):
        raise InputError(
            f"{name} only averages the values that agents start with, and that doesn't solve this problem; "
            "give data.values, with problem.l2 = 0, or use sonata"
        )
    tau, surrogate = getattr(protocol, "tau", None), getattr(protocol, "surrogate", "local")
    if not (problem.convex or is_own(type(protocol))) and surrogate in ("local", "newton") and isinstance(tau, float):
        needed = problem.constants.concavity if problem.costs.origin else 0.0
        if tau <= needed and problem.constants.concavity:
            raise InputError(
                f"the {surrogate} surrogate with tau = {tau:g} is not convex on this nonconvex problem, so it may have "
                f'no minimum; set protocol.tau above {needed:g}, leave it unset, or use protocol.surrogate = "linear"'
            )
    if "rows" in needs and not (problem.costs.origin and problem.most_rows):
        raise InputError(f"{name} keeps a number for each row of data, so it needs a problem made from a data set")
    if conditions.asynchronous and conditions.faults.deadline:
        raise InputError(
            f"faults.deadline limits how long an agent waits, and under {name}, which is asynchronous, none ever "
            "does; remove it"
        )
    if conditions.asynchronous and network.compression:
        raise InputError(
            f"compression needs the two ends of a link to update their replicas in step, and under {name}, which is "
            "asynchronous, messages overtake one another; remove network.compression"
        )
    if network.compression and conditions.faults.silent:
        raise InputError(
            "compression sends differences from a replica that both ends of a link keep, and one message that is "
            "lost or late would part the two for good; remove faults.message_loss, deadline and rule, or "
            "network.compression. Dropout, partitions and outages, which both ends know of, do work"
        )
    if "star" in needs:
        links = network.slot(0).links
        if min(links.in_degree[0], links.out_degree[0]) < network.agents - 1:
            raise InputError(f'{name} needs agent 0, the hub, linked to all others; set network.kind = "star"')
    if getattr(protocol, "acceleration", None) == "chebyshev" and (reason := why_not_chebyshev(conditions)):
        raise InputError(
            f"Chebyshev acceleration needs one symmetric matrix in every exchange, but {reason}; "
            "remove protocol.acceleration"
        )


def _mean_is_the_answer(problem: Problem) -> bool:
    mean, size = problem.x0.mean(axis=0), 1e-9 * np.abs(problem.x0).max()
    if problem.optimum is None:
        return bool(np.abs(problem.costs.pooled.gradient(mean)).max() <= size * problem.constants.L)
    return bool(np.allclose(mean, problem.optimum, 1e-9, size))


def why_not_chebyshev(conditions: Conditions) -> str | None:
    if unmet := _unmet_needs(conditions, ("undirected", "fixed", "reliable")):
        return unmet[0]
    if conditions.network.compression:
        return "the messages are compressed"
    matrix = conditions.network.weights(sparse=True)
    return "its weights are not symmetric" if abs(matrix - matrix.T).max() > 1e-12 else None


def broken_assumptions(protocol: Any, conditions: Conditions) -> list[str]:
    return [
        f"{name_of(protocol)} is outside its assumptions, so it may settle off the true answer or diverge: {flaw}"
        for flaw in _unmet_needs(conditions, getattr(protocol, "needs", ()))
    ]


def _warnings(problem: Problem, protocol: Any, conditions: Conditions) -> list[str]:
    faults, network, origin = conditions.faults, conditions.network, problem.costs.origin
    found = [*(origin.warnings if origin else ()), *broken_assumptions(protocol, conditions)]
    if problem.convex and problem.optimum_sought and problem.optimum is None:
        found.append(
            "the problem is not strongly convex, as with collinear columns or fewer rows than columns, so its "
            "minimizer may not be unique, and the run is judged by its stationarity"
            + "; set problem.l2 above 0 for one optimum"
            * bool(origin)
        )
    if network.directed and conditions.cuts and (disconnected := conditions.disconnected()):
        found.append(
            f"the cuts leave agents {listing(disconnected)} joined to the rest one way at most; agents that only send "
            "drain their weight, and a run can diverge within a few rounds"
        )
    if problem.stochastic and _solves_locally(protocol):
        found.append(
            f"{name_of(protocol)}'s local solves read all of an agent's rows, and work.epochs doesn't count them; "
            "problem.batch changes only the gradients outside them"
            + '. For a stochastic method, set protocol.surrogate = "linear"'
            * hasattr(protocol, "surrogate")
        )
    found += [*compressor_flaws(problem, network), *steady_delays(conditions)]
    if network.compression and "star" in getattr(protocol, "needs", ()):
        found.append(f"network.compression is for push and mix, and {name_of(protocol)} uses neither")
    if faults.stragglers and not (faults.compute or conditions.asynchronous):
        found.append("faults.stragglers multiplies faults.compute, which is 0, so it has no effect")
    if faults.burst and not faults.message_loss:
        found.append("faults.burst has no effect without faults.message_loss")
    elif faults.burst and 0 < faults.burst * (1 - conditions.mean_loss) < 1:
        found.append(
            f"faults.burst = {faults.burst:g} is shorter than the runs that independent losses make at this "
            f"rate ({1 / (1 - conditions.mean_loss):.3g}), so losses are independent"
        )
    if (network.topology.period or 0) > 10_000 and not connected(network.topology.union(0, 10_000)):
        found.append("the schedule's first 10,000 slots don't connect the agents; try a larger network.slot_seconds")
    if faults.silent and network.recovery == "running-sums" and network.topology.period is None and network.agents > 40:
        found.append(
            "what is lost on a link waits until that link returns, which among so many agents on changing "
            "links takes long: expect slow convergence, and memory for every link ever used"
        )
    if origin and origin.objective.l1 and origin.objective.constraint and origin.objective.constraint.kind == "simplex":
        found.append("problem.l1 has no effect on a simplex, where ‖w‖₁ is constant")
    return found


def steady_delays(conditions: Conditions) -> list[str]:
    """With no barrier, news that is always several turns old comes back in waves, which hardly any step damps."""
    if not conditions.asynchronous or not len(links := conditions.planned(0).links):
        return []
    delays = np.concatenate([conditions.delays_and_losses(links, 0, call, 0).delays for call in range(4)])
    low, median, high = np.quantile(delays, [0.25, 0.5, 0.75])
    turns = median / np.median(conditions.turn_seconds(0, 0))
    if turns < 2.5 or high - low > median / 3:
        return []
    return [
        f"every message takes about {turns:.0f} turns, and the delays hardly vary, so with no barrier the mass travels "
        f"in waves, and the run is very slow or diverges; let a turn last as long as a delay, with faults.compute = "
        f"{median:.2g}, or use a protocol with a barrier"
    ]


def compressor_flaws(problem: Problem, network: Network) -> list[str]:
    """What the user's own compressor does wrong on random vectors, of length 1 and of a thousandth."""
    size, compressor = problem.x0.shape[1], network.compression
    if compressor is None or not isinstance(code := code_for(compressor, size), OwnCode):
        return []
    vectors = generator(0, "probe").standard_normal((64, size))
    vectors *= np.tile([[1.0], [1e-3]], (32, 1)) / np.linalg.norm(vectors, axis=1, keepdims=True)
    try:
        first, again = (code.decode(code.encode(vectors, Draws(0, np.arange(64)))) for _ in range(2))
    except Exception:  # The run reports it, with the agent and the line.
        return []
    name, found = type(compressor).__name__, []
    if not (ratio := np.mean(np.square(first - vectors).sum(axis=1) / np.square(vectors).sum(axis=1))) < 1:
        found.append(
            f"on random vectors, the error of {name}.compress is {ratio**0.5:.3g} times as large as v itself, so the "
            "replicas may never catch up; its result must shrink with v, and a sparsifier must not be scaled up"
        )
    if not np.array_equal(first, again, equal_nan=True):
        found.append(
            f"{name}.compress gives different answers for the same v and rng, so the run can't be repeated; "
            "draw only from the rng that it is given"
        )
    return found


def _solves_locally(protocol: Any) -> bool:
    return isinstance(protocol, DualMethod | LocalTracking) or getattr(protocol, "surrogate", "") in ("local", "newton")


def _unmet_needs(conditions: Conditions, needs: tuple[str, ...]) -> list[str]:
    network, found = conditions.network, []
    if "undirected" in needs and network.directed and network.agents > 1:
        found.append("the links are directed")
    if "fixed" in needs and (conditions.links_fail or not network.fixed):
        found.append("the links change from slot to slot")
    if "reliable" in needs and conditions.faults.silent:
        found.append("messages can be lost or late")
    if "balanced" in needs:
        slots = range(min(network.topology.period or 16, 256) + 16 * conditions.links_fail)
        if not all(conditions.slot(slot).mix.doubly_stochastic for slot in slots):
            found.append("the weights are not doubly stochastic, so they don't preserve the mean")
    return found
