"""Finding the table among a file's rows: past its title and notes, with or without a header."""

import re
from collections import Counter
from collections.abc import Container, Iterable, Sequence
from contextlib import nullcontext, suppress
from dataclasses import dataclass

import numpy as np

from sonata_actors.arrays import Array
from sonata_actors.errors import InputError, count, quote
from sonata_actors.readers.cells import Cells, QuotedRow, Row, at_gaps
from sonata_actors.readers.numerals import Mark, counts_rows, decimal_mark, is_missing, is_numeral, read_numbers
from sonata_actors.readers.text import Source


@dataclass(frozen=True)
class Table:
    source: Source
    header: list[str] | None
    columns: list[Sequence[str]]
    lines: list[int]
    places: Sequence[int] = ()
    """Where each column is in a row. Columns that are empty and have no name are left out."""

    def mark(self, positions: Iterable[int], advice: str = "save it without commas") -> Mark:
        """The decimal mark of these columns."""
        columns = [self.columns[position] for position in positions]
        mark, unclear = decimal_mark(columns)
        if unclear:
            line = min(self.lines[column.index(unclear)] for column in columns if unclear in column)
            raise self.source.error(f"the comma in {quote(unclear)} can be read in two ways; {advice}", line)
        return mark

    def numbers(self, position: int, what: str) -> Array:
        """A column in which every cell must be a finite number."""
        column = self.columns[position]
        values = read_numbers(column, self.mark([position]))[0]
        if not np.isfinite(values).all():
            row = int(np.argmin(np.isfinite(values)))
            raise self.source.error(f"{what} must be a number, not {quote(column[row])}", self.lines[row])
        return values


def find_table(
    source: Source,
    cells: Cells,
    *,
    header: bool | None = None,
    ragged: bool = False,
    keys: str = "",
    missing: Container[str] = (),
) -> Table:
    """`header` settles whether the first row is one. With `ragged`, rows may differ in their last columns.

    `keys` tells the user, where the layout is unclear, how to settle it. `missing` holds further cells that mean
    "no value".
    """
    width = _usual_width(source, cells.rows)
    shape = _Shape(cells.rows, width, ragged, missing)
    rows = [row for row in cells.rows if not shape.is_comment(row)] or cells.rows
    start = 0 if header is False else shape.first_data_row(rows)
    above = [row for row in cells.rows if start == len(rows) or row.line < rows[start].line]
    names = None
    if header is not False and above:
        with suppress(InputError) if header else nullcontext():
            names = _header(source, above, shape, cells.spaced, keys)
    first = next((number for number, row in enumerate(rows) if shape.fits(row)), 0)
    if header and not (names and first >= start - 1):
        start, names = first + 1, rows[first].cells[:width]

    stop = len(rows)
    while stop > start + 1 and shape.is_footnote(rows[stop - 1]):
        stop -= 1
    if not (body := rows[start:stop]):
        raise source.error("it has a header but no rows")
    for row in body:
        if not shape.fits(row):
            advice = "mend it, or quote a cell that holds the separator"
            raise source.error(
                f"this row has {count(len(row.cells), 'cell')} where the others have {width}; {advice}", row.line
            )

    source.notes.append("a header" if names else "no header")
    if skipped := len(cells.rows) - len(body) - bool(names):
        source.notes.append(f"{count(skipped, 'line')} of notes skipped")
    within = (row for row in cells.rows if row.commented and row.line > body[0].line and shape.is_comment(row))
    if not ragged and (lost := [row.line for row in within if shape.holds_data(row)]):
        source.warn(f"line {lost[0]} fits the table, but starts with a comment sign and is skipped, like any such line")
    if keys and (
        lost := [row.line for row in rows[: max(start - bool(names), 0)] + rows[stop:] if _is_like_data(row, cells)]
    ):
        others = f", like {len(lost) - 1:,} more" if len(lost) > 1 else ""
        source.warn(
            f"line {lost[0]} looks like a row of data, but lies outside the table of lines {body[0].line} to "
            f"{body[-1].line} and is skipped{others}"
        )
    columns: list[Sequence[str]] = list(
        zip(*((row.cells + [""] * (width - len(row.cells)))[:width] for row in body), strict=True)
    )
    used = [position for position in range(width) if any(columns[position]) or (names and names[position])]
    names = [" ".join(names[position].split()) for position in used] if names else None
    return Table(source, names, [columns[position] for position in used], [row.line for row in body], used)


def _usual_width(source: Source, rows: list[Row]) -> int:
    widths = Counter(len(row.cells) for row in rows[-1000:] if not row.commented)
    if not widths:
        raise source.error("it holds only comments")
    return max(widths, key=lambda width: (width > 1 and widths[width] * 4 > widths[1], widths[width], width))


def _is_note(row: Row) -> bool:
    filled = [cell for cell in row.cells if cell]
    return len(filled) == 1 and not is_numeral(filled[0]) and not is_missing(filled[0])


def _is_like_data(row: Row, cells: Cells) -> bool:
    """Whether half of it is numbers; or all of it, where spaces would cut a sentence into cells."""
    filled = [cell for cell in row.cells if not is_missing(cell)]
    numbers = sum(map(is_numeral, filled))
    return numbers > 1 and numbers >= len(filled) / (1 if cells.spaced else 2)


def _are_labels(column: list[str]) -> bool:
    return counts_rows(column) or (len(set(column)) == len(column) > 2 and not any(map(is_numeral, column)))


class _Shape:
    """What the body of the table looks like: how wide, and which columns hold numbers."""

    def __init__(self, rows: list[Row], width: int, ragged: bool, missing: Container[str]) -> None:
        self._missing = missing
        self.width = width
        self._least = min(width, 2) if ragged else width
        self._ragged = ragged
        full = [row.cells for row in rows if len(row.cells) == width and not row.commented]
        self._nodes = Counter(cell for row in rows if ragged and not row.commented for cell in set(row.cells[:2]))
        self.labelled = _are_labels([cells[0] for cells in full])
        """Whether the first column names the rows, so that a header may leave it out, as R's does."""
        self._first = full[0]
        self._body = (full[1:] or full)[-max(3, min(200, 20_000 // width)) :]
        self.numeric = [
            position
            for position, column in enumerate(zip(*self._body, strict=True))
            if 2 * sum(map(is_numeral, column)) > sum(not self._is_gap(cell) for cell in column)
        ]

    def fits(self, row: Row) -> bool:
        return len(row.cells) >= self._least and (self._ragged or not any(row.cells[self.width :]))

    def numbers_and_words(self, row: Row) -> tuple[int, int]:
        """The numbers and the words that a row has where numbers belong."""
        cells = [row.cells[position] for position in self.numeric if position < len(row.cells)]
        numbers = sum(map(is_numeral, cells))
        return numbers, sum(not (is_numeral(cell) or self._is_gap(cell)) for cell in cells)

    def holds_data(self, row: Row) -> bool:
        return self.fits(row) and self._is_clean(row)

    def is_comment(self, row: Row) -> bool:
        """Data may start with such a sign too, as in "#12" or the unit "%", where the rest of its row fits."""
        if not row.commented:
            return False
        if self._ragged:
            return not self._links_a_tag(row.cells)
        if isinstance(row, QuotedRow) and 0 not in self.numeric and self.holds_data(row):
            return False
        if len(row.cells[0]) == 1:
            return not self.holds_data(row)
        return row.cells[0][1] in " #%" or not (self.fits(row) and self.numbers_and_words(row)[0])

    def is_footnote(self, row: Row) -> bool:
        """A lone cell of words under a wide table, or else a sentence where no row could stand."""
        numbers, words = self.numbers_and_words(row)
        sentence = " " in row.cells[0] and self.numeric and (words or not numbers) and not self.fits(row)
        return bool(sentence) or (self.width > 2 and _is_note(row))

    def _is_gap(self, cell: str) -> bool:
        return is_missing(cell) or (cell in self._missing and not is_numeral(cell))

    def _links_a_tag(self, cells: list[str]) -> bool:
        """Whether "#py" names a node, and is no link that was commented out."""
        sender, receiver = [*cells, ""][:2]
        tag = sender[1:2].isalpha() and sender[1:] not in self._nodes and len(cells) == self.width
        return sender in self._nodes or (tag and (receiver in self._nodes or receiver[:1] == sender[0]))

    def first_data_row(self, rows: list[Row]) -> int:
        if not self.numeric:
            return self._first_row_of_words(rows)
        clean = (number for number, row in enumerate(rows) if self.fits(row) and self._is_clean(row))
        start = next(clean, len(rows) - 1)
        while start and self.fits(row := rows[start - 1]) and not _is_note(row) and not self._counts_up(row):
            numbers, words = self.numbers_and_words(row)
            if numbers < words and not any(self._nodes[cell] > 1 for cell in row.cells[:2] if cell):
                break
            start -= 1  # A row of data with gaps or a stray word, which must not pass for the header.
        return start

    def _first_row_of_words(self, rows: list[Row]) -> int:
        """With no numbers to go by, a header is a row none of whose cells comes again. So is a title over links."""
        times = Counter(cell for row in rows for cell in set(row.cells) if cell)
        full = [number for number, row in enumerate(rows) if self.fits(row) and not _is_note(row)] or [0]
        recurring = (number for number in full[:20] if any(times[cell] > 1 for cell in rows[number].cells))
        return next(recurring, full[0]) if self._ragged else full[0] + (next(recurring, None) != full[0])

    def _is_clean(self, row: Row) -> bool:
        numbers, words = self.numbers_and_words(row)
        return numbers > 0 and words == 0 and not self._counts_up(row)

    def _counts_up(self, row: Row) -> bool:
        """Whether its numbers run 0, 1, 2 or 2000, 2005, 2010 above values of another sort, as names do."""
        places = [
            position for position in self.numeric if position < len(row.cells) and is_numeral(row.cells[position])
        ]
        if (
            self._ragged
            or len(places) < 3
            or not all(re.fullmatch(r"[0-9]{1,9}", row.cells[place]) for place in places)
        ):
            return False
        strides = set(np.diff([int(row.cells[place]) for place in places]).tolist())
        if len(strides) > 1 or min(strides) < 1:
            return False
        below = [cells for cells in self._body if cells is not row.cells]
        whole = sum(all(cells[place].lstrip("-").isdecimal() for cells in below) for place in places)
        if strides != {1}:
            return len(below) > 2 and not whole and row.cells is self._first
        return self.numbers_and_words(row)[1] > 0 or (len(below) > 2 and 2 * whole < len(places))


def _header(source: Source, above: list[Row], shape: _Shape, spaced: list[str] | None, keys: str) -> list[str] | None:
    """The names in the row just above the data, unless that is only a title or a comment."""
    plain = [row for row in above if not row.commented]
    commented = not plain or (above[-1] is not plain[-1] and len(plain[-1].cells) != shape.width)
    row, width = (above if commented else plain)[-1], shape.width
    cells = row.cells
    if commented and (len(cells) > width or cells[0][1:2] == " " or cells[0][0] == "#" != cells[0]):
        first = cells[0].lstrip("#% ")
        cells = [first, *cells[1:]] if first else cells[1:]
    if spaced and len(cells) > width:
        cells = at_gaps(spaced[row.line - 1])  # Names with single spaces in them.
    while len(cells) > width and not cells[-1]:
        cells = cells[:-1]
    filled = sum(map(bool, cells))

    if not commented and all(map(is_numeral, filter(None, row.cells))) and len(cells) != width:
        raise source.error(
            f"this row has {count(len(cells), 'cell')} where the others have {width}; mend it{keys}", row.line
        )
    if filled < min(2, width - (cells[:1] == [""])):
        return None
    if len(cells) == width:
        previous = plain[-2].cells if len(plain) > 1 and plain[-2].line == row.line - 1 and not spaced else []
        # In a narrow file a title with a comma is as wide as the rows, but its phrases are longer than names.
        names = width > 3 or (keys and all(len(cell.split()) < 3 for cell in previous))
        if names and len(previous) == width and all(previous[1:]):
            advice = "remove one, or mend this one if it is data"
            raise source.error(f"this line and the one above both look like the header; {advice}{keys}", row.line)
        return cells
    if len(cells) == width - 1 and shape.labelled and keys and not commented:
        return ["", *cells]
    if commented or spaced or shape.fits(row):
        return cells + [""] * (width - len(cells)) if shape.fits(row) and not spaced and not commented else None
    raise source.error(
        f"this line has {count(len(cells), 'cell')} above rows of {width}, so it is unclear whether it is the header "
        f"or a note; mend it{keys}",
        row.line,
    )
