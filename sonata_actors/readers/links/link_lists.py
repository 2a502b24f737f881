"""Rows of links: which columns hold the sender, the receiver, the time and the delivery ratio."""

import json
import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import takewhile

import numpy as np
import pandas as pd

from sonata_actors.arrays import Array
from sonata_actors.errors import quote
from sonata_actors.readers.cells import Cells, Row
from sonata_actors.readers.layout import Table, find_table
from sonata_actors.readers.numerals import canonical, counts_rows, is_missing, is_numeral, read_number
from sonata_actors.readers.text import Source

_HEADINGS = {
    "sender": r"sender|source|src|from|origin|tail|tx|u|i|(?:node|id|person|agent|vertex|v)[1ax]",
    "receiver": r"receiver|recipient|target|dst|dest|destination|to|head|rx|v|j|(?:node|id|person|agent|vertex|v)[2by]",
    "time": r"(?:unix|contact|start)?(?:time|timestamp|ts)|t|date|datetime|slot|round|when|seconds?",
    "ratio": r"pdr|prr|ratio|reliability|(?:packet)?(?:delivery|delivered|success)(?:ratio|rate|probability)?",
    "other": r"unnamed0|index|edge|link|weight|distance|length|cost",
}
_DATE, _CLOCK = re.compile(r"\d{4}-\d\d-\d\d"), re.compile(r"\d\d?:\d\d\S*")
_NUMBERED = re.compile(r"(?:node|id|person|agent|vertex|v)[\W_]?[12abxy]", re.IGNORECASE)
"""Headings that are also common names of nodes."""


def role_of(heading: str) -> str | None:
    word = re.sub(r"\(.*|[\W_]", "", heading.lower()) or "index"
    return next(
        (role for role, words in _HEADINGS.items() if re.fullmatch(rf"(?:{words})(?:node)?(?:id)?", word)), None
    )


def names_the_ends(cells: Sequence[str]) -> bool:
    return {"sender", "receiver"} <= set(map(role_of, cells[:8]))


def is_plain_header(cells: Sequence[str]) -> bool:
    """Whether it names the ends with words that nodes are seldom called."""
    return names_the_ends([cell for cell in cells[:8] if len(cell) > 1 and not _NUMBERED.fullmatch(cell)])


def refuse_counts(source: Source, rows: list[Row]) -> None:
    """Many programs put the number of nodes or links on a line of its own, above the links."""
    counts = list(takewhile(lambda row: row.cells[0].isdecimal() and not any(row.cells[1:]), rows[:4]))
    if 0 < len(counts) < min(4, len(rows)):
        raise source.error(
            f"this line holds only a number; if that counts the nodes or links, set network.skip = {counts[-1].line}",
            counts[0].line,
        )


def read_links(
    source: Source, cells: Cells, third: str | None, given: Sequence[str] | None, *, headless: bool = False
) -> tuple[Table, dict[str, int]]:
    """The table, and the position of the sender, the receiver and the `third` role, if there is one.

    With `headless`, the first row is a link unless it is plainly a header.
    """
    first = next((row.cells for row in cells.rows if not row.commented), [])
    if headless and not is_plain_header(first):
        table = find_table(source, cells, header=False, ragged=True)
    else:
        table = _with_header(find_table(source, cells, ragged=True), spaced=cells.spaced is not None)
    if given and len(given) == len(table.columns):  # It names a date and its time of day apart, as a header does.
        table = _with_whole_dates(replace(table, header=list(given)))
        given = table.header
    else:
        table = _with_whole_dates(table)
    roles = ["sender", "receiver", *([third] if third else [])]
    if len(table.columns) < len(roles):
        raise source.error(f"each row needs {len(roles)} columns: {', '.join(roles)}")
    named = [role_of(name) for name in given or table.header or ()][: len(table.columns)]
    places = {role: named.index(role) for role in roles if role in named}
    if given and len(places) < len(roles):
        raise source.error(f"network.columns must place {', '.join(roles)} among its {len(table.columns)} columns")
    if third == "time" and named.count("time") > 1:
        raise source.error(f"more than one of its columns is named like a time; {_which_time(table, named, places)}")

    free = [place for place, role in enumerate(named) if role not in ("time", "other") and place not in places.values()]
    if len(free) < len(roles) - len(places):
        free = [
            place
            for place in range(len(table.columns))
            if place not in places.values() and named[place : place + 1] != ["time"]
        ]
    if third == "time" and "time" not in places:
        places["time"] = _time_column(table, free, places)
        free.remove(places["time"])
    if "sender" not in places and "receiver" not in places and len(free) > 2:
        _require_first_two(table, places, free, keyed=third != "ratio")
    for role in roles:
        if role not in places:
            if not free:
                raise source.error(f"no column is left for the {role}; name it in the header")
            places[role] = _ratio_column(table, free) if role == "ratio" else free.pop(0)
    _require_ends(table, places)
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


def _columns_key(places: dict[str, int]) -> str:
    roles = {place: role for role, place in places.items()}
    return f"network.columns = {json.dumps([roles.get(place, '-') for place in range(max(roles) + 1)])}"


def _which_time(table: Table, named: list[str | None], places: dict[str, int]) -> str:
    others = [place for place in range(len(table.columns)) if named[place : place + 1] != ["time"]]
    free = (place for place in others if place not in places.values())
    ends = {role: places[role] if role in places else next(free, -1) for role in ("sender", "receiver")}
    times = [place for place, role in enumerate(named) if role == "time"]
    if -1 in ends.values() or any(_CLOCK.fullmatch(table.columns[place][0]) for place in times):
        return "keep one, and put a time of day in the column just after its date"
    return "; ".join(f"for column {time + 1}, set {_columns_key(ends | {'time': time})}" for time in times)


def _with_header(table: Table, *, spaced: bool) -> Table:
    """Take the first row for a header that its words alone give away, or the blank above a column of row numbers."""
    first = [column[0] for column in table.columns]
    named = {"sender", "receiver"} <= {role_of(cell) for cell in first if len(cell) > 1}
    if table.header or not (named or (not first[0] and counts_rows(table.columns[0][1:]))):
        return table
    nodes = {cell for column in table.columns[:2] for cell in column[1:]}
    if named and all(map(_NUMBERED.fullmatch, first[:2])) and not nodes.isdisjoint(first[:2]):
        further = {cell for column in table.columns[2:] for cell in column[1:]}
        if any(not cell or is_numeral(cell) or cell in further or cell in nodes for cell in first[2:]):
            return table
        listed = (first[0], first[1]) in zip(table.columns[0][1:], table.columns[1][1:], strict=True)
        line, link = table.lines[0], spaced and len(first) == 2 and not listed
        if not listed and not any(map(role_of, first[2:])):
            table.source.warn(
                f"line {line} could be a link or a header, and is taken for a {'link' if link else 'header'}; if it is "
                f"a link, set network.skip = 0; if it is a header, set network.skip = {line}"
            )
        if link:
            return table
    if len(table.lines) == 1:
        raise table.source.error("it has a header but no rows")
    return Table(table.source, first, [column[1:] for column in table.columns], table.lines[1:])


def _with_whole_dates(table: Table) -> Table:
    """Put a date and its time of day, in neighbouring columns, back together."""
    columns = table.columns
    for place in range(len(columns) - 1):
        if _DATE.fullmatch(columns[place][0]) and _CLOCK.fullmatch(columns[place + 1][0]):
            joined = [
                f"{date}T0{clock}" if clock[1:2] == ":" else f"{date}T{clock}"
                for date, clock in zip(columns[place], columns[place + 1], strict=True)
            ]
            header = table.header and [*table.header[:place], "time", *table.header[place + 2 :]]
            return replace(table, header=header, columns=[*columns[:place], joined, *columns[place + 2 :]])
    return table


def _time_column(table: Table, free: list[int], named: dict[str, int]) -> int:
    """The time comes first or last. The two ends of a link share their names, and seldom the same one in a row."""
    columns = table.columns
    timelike = [place for place in free if is_numeral(columns[place][0]) or _DATE.match(columns[place][0])]
    if dates := [place for place in timelike if _DATE.match(columns[place][0])]:
        return dates[0]
    if len(timelike) == 1 == len(free):
        return timelike[0]
    ends = free if len(free) > 2 else list(range(len(columns)))  # The header may have named one end, or both.
    later = [place for place in timelike if place >= ends[2]]
    later = [place for place in later if len(set(columns[place])) > 1] or later[-1:]

    def pair(time: int) -> dict[str, int]:
        others = iter(place for place in ends if place != time and place not in named.values())
        return {role: named[role] if role in named else next(others) for role in ("sender", "receiver")}

    def evidence(time: int) -> float:
        sender, receiver = ends[1:3] if time == ends[0] else ends[:2]
        loops = np.mean([one == other for one, other in zip(columns[sender], columns[receiver], strict=True)])
        ordered = (np.diff(read_times(table, time)) >= 0).all()
        return float(_overlap(table, sender, receiver) + (0.3 if ordered else 0) - (0.3 if loops > 0.01 else 0) - loops)

    places = [ends[0], *later] if ends[0] in timelike else later
    scores = {place: evidence(place) for place in places}
    if not scores:
        raise table.source.error(
            "neither its first column nor its last holds times: numbers, or ISO dates such as 2024-01-31"
        )
    best, *others = sorted(scores, key=scores.__getitem__, reverse=True)
    if others and scores[best] < scores[others[0]] + 0.25:
        early, late = sorted([best, others[0]])
        keys = {time: _columns_key({"time": time} | pair(time)) for time in (early, late)}
        advice = "; ".join(f"for column {time + 1}, set {key}" for time, key in keys.items())
        raise table.source.error(f"the time could be column {early + 1} or {late + 1}; {advice}")
    return best


def _require_first_two(table: Table, places: dict[str, int], free: list[int], *, keyed: bool) -> None:
    """Unnamed ends come first, unless that column may number the rows, or the next may stand between them.

    `keyed` says whether network.columns applies to this file.
    """
    first, second, third = free[:3]

    def choice(sender: int, receiver: int) -> str:
        if not keyed:
            return f"call columns {sender + 1} and {receiver + 1} sender and receiver in a header"
        return f"set {_columns_key(places | {'sender': sender, 'receiver': receiver})}"

    otherwise = f"if the ends are columns {first + 1} and {second + 1}, {choice(first, second)}"
    columns = table.columns
    alike = {cell.isdecimal() for cell in columns[second]} == {cell.isdecimal() for cell in columns[third]}
    chain = columns[first][1:] == columns[second][:-1] or columns[first][:-1] == columns[second][1:]  # A path or ring.
    indexed = alike and counts_rows(columns[first]) and not chain
    shared = _overlap(table, second, third)
    if len(set(columns[third])) > 2 and (indexed or shared > _overlap(table, first, second) + 0.5):
        raise table.source.error(
            "its second and third columns look more like the links than its first two; "
            f"if they are, {choice(second, third)}; {otherwise}"
        )
    middle, across = set(columns[second]), _overlap(table, first, third)
    arrow = len(middle) == 1 and re.fullmatch(r"[-=<>:→–—]+", columns[second][0])
    constant = len(middle) == 1 and not is_numeral(columns[second][0]) and across
    if all(map(is_numeral, set(columns[first]))):  # Numbers also meet by chance, as a weight meets a name.
        between = across > 0.5 and len(set(columns[third])) > 2 and not all(map(str.isdecimal, map(canonical, middle)))
    else:
        between = across > 0
    if not (arrow or constant or (between and not shared and not _overlap(table, first, second))):
        return
    what = f"is always {quote(columns[second][0])}" if len(middle) == 1 else "shares no name with the first or third"
    later = {cell for place in free[3:4] for cell in columns[place]}
    if later & middle and len(later | middle) > 1:
        what += ", as if each name had two words, in which case put the names in quotes"
    one_way = " and network.directed = true" if arrow and re.fullmatch(r"[-=]*[>→]", columns[second][0]) else ""
    raise table.source.error(
        f"its second column {what}; if it only stands between the ends, {choice(first, third)}{one_way}; {otherwise}"
    )


def _ratio_column(table: Table, free: list[int]) -> int:
    if len(free) == 1:
        return free[0]
    ratios = [
        place
        for place in free
        if all(0 <= (read_number(cell, ".") or 0) <= 1 and is_numeral(cell) for cell in table.columns[place])
    ]
    if len(ratios) != 1:
        raise table.source.error('it is unclear which column is the delivery ratio; call it "ratio" in a header')
    return ratios[0]


def _require_ends(table: Table, places: dict[str, int]) -> None:
    """NA is a missing end among numbers, and a name among names."""
    ends = {role: table.columns[places[role]] for role in ("sender", "receiver")}
    names = set().union(*ends.values())
    gaps = set(filter(is_missing, names))
    gaps = gaps if all(name.isdecimal() for name in names - gaps) else gaps & {""}
    for role, column in ends.items():
        if rows := [column.index(gap) for gap in gaps if gap in column]:
            raise table.source.error(f"the {role} is missing", table.lines[min(rows)])


def _overlap(table: Table, one: int, other: int) -> float:
    first, second = set(table.columns[one]), set(table.columns[other])
    return len(first & second) / len(first | second)
