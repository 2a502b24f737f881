"""Graphs and schedules."""

import re

import numpy as np

from sonata_actors.arrays import ranked
from sonata_actors.files.scenario import NetworkKeys
from sonata_actors.files.text import read_text
from sonata_actors.network.topology import NamedTopology, Schedule


def read_network(keys: NetworkKeys) -> NamedTopology:
    path = keys.file or keys.schedule
    assert path
    rows = [re.split(r"[,;\s]+", line.strip()) for line in read_text(path).splitlines() if line.strip()]
    rows = [row if keys.schedule else ["0", *row] for row in rows if "sender" not in row and row[0][0] != "#"]
    number = ranked(name for row in rows for name in row[1:3])
    times = np.array([float(row[0]) for row in rows])
    slots = ((times - times.min()) // (keys.slot_seconds or 1)).astype(np.int64)
    senders, receivers = (np.array([number[row[end]] for row in rows]) for end in (1, 2))
    schedule = Schedule.of_contacts(len(number), slots, senders, receivers, directed=bool(keys.directed))
    return NamedTopology(schedule, list(number))
