"""Working out a frame's links and messages again. They are functions of the seed, so the trace does not store them."""

from typing import Any, NamedTuple

import numpy as np

from sonata_actors.arrays import Array, Indices
from sonata_actors.network.conditions import Conditions
from sonata_actors.records.trace import Frame, Trace, Turns

MOST_EXCHANGES = 8


class Replay(NamedTuple):
    """One round among the traced agents, who are numbered by their place in the trace."""

    dropped: list[list[int]]
    """[sender, receiver] for each link that both ends knew to be down."""
    absent: list[int]
    messages: list[list[Any]]
    """[exchange, sender, receiver, sent, arrival, outcome], with outcome 0 delivered, 1 lost, 2 late."""
    seconds: float
    """Of the round or, with no barrier, of it and the few before it. All times count from the start of that."""
    lanes: dict[str, Any]
    """With a barrier, when each agent had `worked` and `finished`. With none, the `turns` as [agent, start, end],
    when the last round `began`, and the `earlier` rounds' messages."""


def replay(trace: Trace, frame: Frame) -> Replay:
    conditions, round = trace.conditions[frame.conditions_index], frame.round - 1
    place = np.full(conditions.network.agents, -1)
    place[trace.agents] = np.arange(len(trace.agents))
    planned, absent = conditions.planned(round).links, conditions.absent(round)
    down = planned.where(~np.isin(planned.keys, conditions.slot(round).links.keys))
    ends = np.c_[place[down.senders], place[down.receivers]]
    away = [] if absent is None else np.flatnonzero(absent[trace.agents]).tolist()
    played = (_in_turns if frame.turns else _in_step)(conditions, frame, place)
    return Replay(ends[(ends >= 0).all(axis=1)].tolist(), away, *played)


def _in_step(conditions: Conditions, frame: Frame, place: Indices) -> tuple[list[list[Any]], float, dict[str, Array]]:
    round, links = frame.round - 1, conditions.slot(frame.round - 1).links
    worked = clocks = conditions.work_seconds(round)
    messages = []
    for exchange in range(frame.exchanges if conditions.timed else min(frame.exchanges, MOST_EXCHANGES)):
        used = links.where(np.isin(links.keys, frame.addressed[exchange])) if exchange in frame.addressed else links
        drawn = conditions.delays_and_losses(used, round, exchange, frame.exchanges_before)
        after, arrived = conditions.finish_exchange(used, drawn, clocks)
        sent, outcome = clocks[used.senders], np.where(drawn.lost, 1, np.where(arrived, 0, 2))
        shown = (place[used.senders] >= 0) & (place[used.receivers] >= 0) & (exchange < MOST_EXCHANGES)
        columns = (place[used.senders], place[used.receivers], sent, sent + drawn.delays, outcome)
        messages += [[exchange, *row] for row in zip(*(column[shown].tolist() for column in columns), strict=True)]
        clocks = after
    return messages, float(clocks.max()), {"worked": worked[place >= 0], "finished": clocks[place >= 0]}


def _in_turns(conditions: Conditions, frame: Frame, place: Indices) -> tuple[list[list[Any]], float, dict[str, Any]]:
    rounds = [Turns(*played) for played in frame.turns]
    origin = rounds[0].began
    *earlier, messages = (_sent(conditions, played, place, origin) for played in rounds)
    turns = [[int(place[agent]), start - origin, end - origin] for one in rounds for agent, start, end, *_ in one.turns]
    lanes = {"turns": turns, "began": rounds[-1].began - origin, "earlier": [one for some in earlier for one in some]}
    return messages, rounds[-1].end - origin, lanes


def _sent(conditions: Conditions, played: Turns, place: Indices, origin: float) -> list[list[Any]]:
    links, unused, messages = conditions.slot(played.round).links, set(map(tuple, played.unused)), []
    links = links.where((place[links.senders] >= 0) & (place[links.receivers] >= 0))
    for call in range(min(max((turn[4] for turn in played.turns), default=0), 4 * MOST_EXCHANGES)):
        drawn = conditions.delays_and_losses(links, played.round, call, played.exchanges_before)
        sent = {agent: start - origin for agent, start, _, first, last in played.turns if first <= call < last}
        columns = (links.keys, links.senders, place[links.receivers], drawn.delays, drawn.lost)
        for key, sender, receiver, delay, lost in zip(*(column.tolist() for column in columns), strict=True):
            if sender in sent and (call, key) not in unused:
                messages.append([call, int(place[sender]), receiver, sent[sender], sent[sender] + delay, int(lost)])
    return messages
