"""What the report shows, as JSON that stays within a few megabytes however long or large the run."""

import json
import math
from typing import Any

import numpy as np

from sonata_actors.errors import count
from sonata_actors.network.network import Network
from sonata_actors.problem.problem import Problem
from sonata_actors.records.history import COLUMNS, OPTIONAL_COLUMNS
from sonata_actors.records.replay import MOST_EXCHANGES, replay
from sonata_actors.records.summary import Summary, jsonable
from sonata_actors.records.trace import MOST_COORDINATES, Frame, Trace
from sonata_actors.views import words

FRAME_BYTES = 3_500_000
REPLAYED_MESSAGES = 2e7
"""Over all frames and agents, shown or not, so that a very large run's report is still quick to make."""
CURVE_POINTS = 1500
LONGEST_NAME = 60


def report_data(summary: Summary, history: dict[str, Any], trace: Trace, problem: Problem) -> dict[str, Any]:
    frames, last = _affordable(trace, summary), trace.conditions[-1]
    extra = [name for name in OPTIONAL_COLUMNS if name in history and history[name].ndim == 1]
    metric, costly = ("stationarity", "objective") if problem.optimum is None else ("error", "gap")
    rounds = np.array([frame["round"] for frame in frames])
    for among in (
        history["round"],
        np.union1d(0, np.flatnonzero(~np.isnan(history[costly]))),
    ):  # metrics.every may thin the second.
        rounds = np.union1d(rounds, among[np.linspace(0, len(among) - 1, CURVE_POINTS).round().astype(int)])
    size, network = problem.x0.shape[1], last.network
    names = problem.shares.units.coordinates(min(size, MOST_COORDINATES))
    scheduled = {
        (kind, fault.start, fault.until, fault.agents[:12]): None
        for each in trace.conditions
        for kind, listed in (("partition", each.faults.partitions), ("outage", each.faults.outages))
        for fault in listed
    }
    thinned = [
        f"{len(frames):,} of {count(summary.rounds + 1, 'state')}" * (len(frames) <= summary.rounds),
        f"{len(trace.agents)} of {network.agents:,} agents" * (len(trace.agents) < network.agents),
        f"the first {MOST_COORDINATES} of {size:,} coordinates" * (size > MOST_COORDINATES),
        f"the first {MOST_EXCHANGES} exchanges of a round"
        * any(frame.exchanges > MOST_EXCHANGES for frame in trace.kept),
    ]
    data: dict[str, Any] = jsonable(
        {
            "title": f"{summary.protocol['name']} on {count(network.agents, 'agent')}",
            "status": summary.status,
            "outcome": f"{summary.status} after {count(summary.rounds, 'round')}",
            "about": f"{words.protocol(summary.protocol)}. Faults: {words.faults(last.faults)}."[:1000],
            "warnings": summary.warnings,
            "thinned": ", ".join(filter(None, thinned)),
            "agents": trace.agents,
            "agentNames": [str(network.names[agent])[:LONGEST_NAME] for agent in trace.agents],
            "positions": _positions(network, trace.agents),
            "coordinates": [name[:LONGEST_NAME] for name in names],
            "optimum": None if problem.optimum is None else problem.optimum[:MOST_COORDINATES],
            "metric": metric,
            "scheduled": list(scheduled)[:200],
            "changes": [[one.round, words.change(one.left, one.joined)] for one in trace.changes()[:200]],
            "history": {name: history[name][rounds] for name in (*COLUMNS, *extra)},
        }
    )
    return data | {"frames": frames}


def _affordable(trace: Trace, summary: Summary) -> list[dict[str, Any]]:
    """As many frames as the budgets allow, evenly spread, the first and the last among them."""
    each_round = summary.messages["sent"] / max(summary.rounds, 1) + 1000 * summary.exchanges / max(summary.rounds, 1)
    number = max(3, min(len(trace.kept), int(REPLAYED_MESSAGES / (1 + each_round))))
    shown: dict[int, dict[str, Any]] = {}
    while True:
        picked = np.unique(np.linspace(0, len(trace.kept) - 1, number).round().astype(int)).tolist()
        shown = {place: shown.get(place) or _frame(trace, trace.kept[place]) for place in picked}
        size = len(json.dumps(list(shown.values()), separators=(",", ":")))
        if size <= FRAME_BYTES or number <= 3:
            return list(shown.values())
        number = max(3, int(0.9 * number * FRAME_BYTES / size))


def _frame(trace: Trace, frame: Frame) -> dict[str, Any]:
    shown: dict[str, Any] = {"round": frame.round, "exchanges": frame.exchanges}
    shown |= {name: _rounded(getattr(frame, name)) for name in ("errors", "x", "y", "phi")}
    members = trace.conditions[frame.conditions_index].members
    shown["away"] = np.flatnonzero(~np.isin(trace.agents, members)).tolist()
    if not frame.round:
        return shown | {"dropped": [], "messages": [], "absent": [], "seconds": 0}
    played = replay(trace, frame)
    parts = played._asdict()
    return shown | {name: _rounded(value) for name, value in (parts.pop("lanes") | parts).items()}


def _rounded(value: Any) -> Any:
    if isinstance(value, np.ndarray | list):
        return [_rounded(item) for item in (value.tolist() if isinstance(value, np.ndarray) else value)]
    if isinstance(value, float):
        return None if not math.isfinite(value) else float(f"{value:.6g}") or 0
    return value


def _positions(network: Network, agents: Any) -> Any:
    """In the square from −1 to 1: laid out by distance if the links are few and stay, else on a circle."""
    angles = 2 * np.pi * np.arange(len(agents)) / len(agents)
    circle = np.c_[np.sin(angles), -np.cos(angles)]
    period = network.topology.period
    if not period or len(agents) < 4:
        return circle
    import networkx as nx

    graph = nx.from_scipy_sparse_array(network.topology.union(0, period).matrix()[agents][:, agents])
    if graph.number_of_edges() > 2.6 * len(agents) or not nx.is_connected(graph):
        return circle
    start = {agent: place + circle[agent] / 100 for agent, place in nx.spectral_layout(graph).items()}
    return np.array(list(nx.kamada_kawai_layout(graph, pos=start).values()))
