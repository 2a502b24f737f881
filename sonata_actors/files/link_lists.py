"""Rows of links: which columns hold the sender, the receiver, the time and the delivery ratio."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from sonata_actors.arrays import Array
from sonata_actors.errors import quote
from sonata_actors.files.cells import Cells
from sonata_actors.files.layout import Table, find_table
from sonata_actors.files.numerals import is_numeral
from sonata_actors.files.text import Source

_HEADINGS = {
    "sender": r"sender|source|src|from|origin|tail|tx|u|i|(?:node|id|person|agent|vertex)[1a]",
    "receiver": r"receiver|recipient|target|dst|dest|destination|to|head|rx|v|j|(?:node|id|person|agent|vertex)[2b]",
    "time": r"(?:unix|contact|start)?(?:time|timestamp|ts)|t|date|datetime|slot|round|when|seconds?",
    "ratio": r"pdr|prr|ratio|(?:packet)?delivery(?:ratio|rate)?",
}
_DATE, _CLOCK = re.compile(r"\d{4}-\d\d-\d\d"), re.compile(r"\d\d:\d\d\S*")
_SETTLE = 'say what each column is, as in network.columns = ["sender", "receiver", "time"]'


def role_of(heading: str) -> str | None:
    word = re.sub(r"\(.*|[\W_]", "", heading.lower())
    return next(
        (role for role, words in _HEADINGS.items() if re.fullmatch(rf"(?:{words})(?:node)?(?:id)?", word)), None
    )


def read_links(
    source: Source, cells: Cells, third: str | None, given: Sequence[str] | None
) -> tuple[Table, dict[str, int]]:
    """The table, and the position of the sender, the receiver and the `third` role, if there is one."""
    table = _with_whole_dates(find_table(source, cells, ragged=True))
    roles = ["sender", "receiver", *[third] * bool(third)]
    if len(table.columns) < len(roles):
        raise source.error(f"each row needs {len(roles)} columns: {', '.join(map(str, roles))}")
    if not table.header and {"sender", "receiver"} <= {
        role_of(column[0]) for column in table.columns if len(column[0]) > 1
    }:
        if len(table.lines) == 1:
            raise source.error("it has a header but no rows")
        header = [column[0] for column in table.columns]
        table = Table(source, header, [column[1:] for column in table.columns], table.lines[1:])
    named = [role_of(name) for name in given or table.header or ()][: len(table.columns)]
    places = {str(role): named.index(role) for role in roles if role in named}
    if given and len(places) < len(roles):
        raise source.error(
            f"network.columns must place {', '.join(map(str, roles))} among its {len(table.columns)} columns"
        )

    if third == "time" and "time" not in places:
        places["time"] = _time_column(table, places)
    taken = {*places.values(), *(place for place, role in enumerate(named) if role == "time")}
    free = [place for place in range(len(table.columns)) if place not in taken]
    if (
        not places
        and len(free) > 2
        and len(set(table.columns[2])) > 2
        and _overlap(table, 1, 2) > _overlap(table, 0, 1) + 0.5
    ):
        raise source.error(f"its second and third columns look more like the links than its first two; {_SETTLE}")
    for role in roles:
        if role not in places:
            if not free:
                raise source.error(f"no column is left for the {role}; {_SETTLE}")
            places[str(role)] = free.pop(0)
    for role in ("sender", "receiver"):
        if "" in (column := table.columns[places[role]]):
            raise source.error(f"the {role} is missing", table.lines[column.index("")])
    source.notes.append(
        "columns "
        + ", ".join(f"{place + 1}: {role}" for role, place in sorted(places.items(), key=lambda item: item[1]))
    )
    return table, places


def read_times(table: Table, place: int) -> Array:
    """In seconds or slots. An ISO date with no zone is taken as UTC."""
    column = table.columns[place]
    if is_numeral(column[0]):
        return table.numbers(place, "the time")
    moments = pd.to_datetime(pd.Series(column), format="ISO8601", utc=True, errors="coerce")
    if (bad := moments.isna() | ~pd.Series(column).str.match(_DATE.pattern)).any():
        row = int(np.argmax(bad))
        message = f"the time must be a number or an ISO date such as 2024-01-31T13:00, not {quote(column[row])}"
        raise table.source.error(message, table.lines[row])
    return (moments - moments.min()).dt.total_seconds().to_numpy(np.float64)


def _with_whole_dates(table: Table) -> Table:
    """Put a date and its time of day, in neighbouring columns, back together."""
    columns = table.columns
    for place in range(len(columns) - 1):
        if _DATE.fullmatch(columns[place][0]) and _CLOCK.fullmatch(columns[place + 1][0]):
            joined = [f"{date}T{clock}" for date, clock in zip(columns[place], columns[place + 1], strict=True)]
            header = table.header and [*table.header[: place + 1], *table.header[place + 2 :]]
            return replace(table, header=header, columns=[*columns[:place], joined, *columns[place + 2 :]])
    return table


def _time_column(table: Table, places: dict[str, int]) -> int:
    """The time comes first or last. The two ends of a link share their names, and seldom the same one in a row."""
    columns = table.columns
    timelike = [
        place
        for place, column in enumerate(columns)
        if place not in places.values() and (is_numeral(column[0]) or _DATE.match(column[0]))
    ]
    if dates := [place for place in timelike if _DATE.match(columns[place][0])]:
        return dates[0]
    later = [place for place in timelike if place >= 2]
    later = [place for place in later if len(set(columns[place])) > 1] or later[-1:]

    def evidence(time: int, sender: int) -> float:
        loops = np.mean([one == other for one, other in zip(columns[sender], columns[sender + 1], strict=True)])
        ordered = (np.diff(read_times(table, time)) >= 0).all()
        return float(_overlap(table, sender, sender + 1) + 0.3 * ordered - 0.3 * (loops > 0.01) - loops)

    scores = {place: evidence(place, int(place == 0)) for place in [0] * (0 in timelike) + later}
    if not scores:
        raise table.source.error(
            "neither its first column nor its last holds times: numbers, or ISO dates such as 2024-01-31"
        )
    best, *others = sorted(scores, key=scores.__getitem__, reverse=True)
    if others and scores[best] < scores[others[0]] + 0.25:
        raise table.source.error(
            f"the time could be column {min(best, others[0]) + 1} or {max(best, others[0]) + 1}; {_SETTLE}"
        )
    return best


def _overlap(table: Table, one: int, other: int) -> float:
    first, second = set(table.columns[one]), set(table.columns[other])
    return len(first & second) / len(first | second)
