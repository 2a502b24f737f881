"""What layers remember from one exchange to the next: named tables with a row for each link ever used."""

from collections import defaultdict
from collections.abc import Iterable
from typing import Any, Literal, NamedTuple

import numpy as np

from sonata_actors.arrays import Array, Indices
from sonata_actors.network.links import distinct

Name = tuple[Literal["sender", "receiver"], str, str]
"""Of a table: which end of a link keeps its row, what the row is, and for which channel."""


class Table(NamedTuple):
    keys: Indices
    """Of the links, in order."""
    rows: Array


Tables = dict[Name, Table]

Journal = dict[tuple[int, Name, int], "Entries"]
"""The rows that a round has overwritten. An engine keeps one, so that it can take the round back."""


class Entries:
    """Some links' rows of a table."""

    __slots__ = ("_keys", "_name", "_places", "_tables", "before")

    def __init__(self, tables: Tables, name: Name, keys: Indices, width: int) -> None:
        self._tables, self._name, self._keys = tables, name, keys
        known, rows = tables.get(name) or (keys[:0], np.zeros((0, width)))
        places = known.searchsorted(keys)
        if not len(known) or known.take(places, mode="clip").tobytes() != keys.tobytes():
            every = distinct(np.concatenate([known, keys]))
            wider = np.zeros((len(every), width))
            wider[every.searchsorted(known)] = rows
            tables[name], rows, places = Table(every, wider), wider, every.searchsorted(keys)
        self._places = places
        self.before: Array = rows.take(places, axis=0)
        """Zeros for a link that is new."""

    def store(self, rows: Array) -> None:
        self._tables[self._name].rows[self._places] = rows

    def restore(self) -> None:
        keys, rows = self._tables[self._name]
        rows[keys.searchsorted(self._keys)] = self.before


class LinkMemory:
    """One agent's or, on the stacked engine, all agents'."""

    __slots__ = ("_journal", "tables")

    def __init__(self, journal: Journal) -> None:
        self.tables: Tables = {}
        self._journal = journal

    def entries(self, name: Name, keys: Indices, width: int) -> Entries:
        entries = Entries(self.tables, name, keys, width)
        self._journal.setdefault((id(self), name, id(keys)), entries)  # Of repeated exchanges, the first is enough.
        return entries


def take_back(journal: Journal) -> None:
    while journal:
        journal.popitem()[1].restore()


def merged(parts: Iterable[Tables]) -> Tables:
    """A copy of the tables of several agents, as if one memory held them all."""
    by_name: dict[Name, list[Table]] = defaultdict(list)
    for tables in parts:
        for name, table in tables.items():
            by_name[name].append(table)
    whole = {}
    for name in sorted(by_name):
        keys, rows = map(np.concatenate, zip(*by_name[name], strict=True))
        order = keys.argsort()
        whole[name] = Table(keys[order], rows[order])
    return whole


def dealt(tables: Tables, holders: Indices) -> defaultdict[int, Tables]:
    """The reverse of `merged`. Each row goes to the holder of the agent that keeps it."""
    parts: defaultdict[int, Tables] = defaultdict(dict)
    for name, (keys, rows) in tables.items():
        receivers, senders = np.divmod(keys, len(holders))
        holder = holders[senders if name[0] == "sender" else receivers]
        order = holder.argsort(kind="stable")
        numbers, starts = np.unique(holder[order], return_index=True)
        for number, places in zip(numbers.tolist(), np.split(order, starts[1:]), strict=False):
            parts[number][name] = Table(keys[places], rows[places])
    return parts


def as_lists(tables: Tables) -> list[list[object]]:
    """As msgpack can hold them."""
    return [[*name, *table] for name, table in tables.items()]


def from_lists(lists: Iterable[list[Any]]) -> Tables:
    return {(end, what, channel): Table(keys, rows) for end, what, channel, keys, rows in lists}
