"""Finding the table among a file's rows: past its title and notes, with or without a header."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sonata_actors.arrays import Array
from sonata_actors.errors import count, quote
from sonata_actors.files.cells import Cells, Row
from sonata_actors.files.numerals import Mark, decimal_mark, is_missing, is_numeral, read_numbers
from sonata_actors.files.text import Source


@dataclass(frozen=True)
class Table:
    source: Source
    header: list[str] | None
    columns: list[Sequence[str]]
    lines: list[int]

    def numbers(self, position: int, what: str, mark: Mark | None = None) -> Array:
        """A column in which every cell must be a finite number."""
        column = self.columns[position]
        values = read_numbers(column, mark or decimal_mark([column])[0])[0]
        if not np.isfinite(values).all():
            row = int(np.argmin(np.isfinite(values)))
            raise self.source.error(f"{what} must be a number, not {quote(column[row])}", self.lines[row])
        return values


def find_table(
    source: Source, cells: Cells, *, header: bool | None = None, ragged: bool = False, keys: str = ""
) -> Table:
    """`header` settles whether the first row is one. With `ragged`, rows may differ in their last columns.

    `keys` tells the user, where the layout is unclear, how to settle it.
    """
    width = _usual_width(source, cells.rows)
    shape = _Shape(cells.rows, width, ragged)
    rows = [row for row in cells.rows if not shape.is_comment(row)] or cells.rows
    if header is None:
        start = shape.first_data_row(rows)
        above = [row for row in cells.rows if start == len(rows) or row.line < rows[start].line]
        names = _header(source, above, shape, cells.spaced, keys) if above else None
    else:
        start = next((number for number, row in enumerate(rows) if not header or shape.fits(row)), 0) + header
        above, names = rows[:start], rows[start - 1].cells[:width] if header else None

    stop = len(rows)
    while stop > start + 1 and width > 2 and _is_note(rows[stop - 1]):
        stop -= 1
    if not (body := rows[start:stop]):
        raise source.error("it has a header but no rows")
    for row in body:
        if not shape.fits(row):
            cure = "mend it, or quote a cell that holds the separator"
            raise source.error(
                f"this row has {count(len(row.cells), 'cell')} where the others have {width}; {cure}", row.line
            )

    source.notes.append("a header" if names else "no header")
    if skipped := len(above) - bool(names) + len(rows) - stop:
        source.notes.append(f"{count(skipped, 'line')} of notes skipped")
    columns: list[Sequence[str]] = list(
        zip(*((row.cells + [""] * (width - len(row.cells)))[:width] for row in body), strict=True)
    )
    used = [position for position in range(width) if any(columns[position]) or (names and names[position])]
    names = [" ".join(names[position].split()) for position in used] if names else None
    return Table(source, names, [columns[position] for position in used], [row.line for row in body])


def _usual_width(source: Source, rows: list[Row]) -> int:
    widths = Counter(len(row.cells) for row in rows[-1000:] if not row.commented)
    if not widths:
        raise source.error("it holds only comments")
    return max(widths, key=lambda width: (width > 1 and widths[width] * 4 > widths[1], widths[width], width))


def _is_note(row: Row) -> bool:
    filled = [cell for cell in row.cells if cell]
    return len(filled) == 1 and not is_numeral(filled[0]) and not is_missing(filled[0])


class _Shape:
    """What the body of the table looks like: how wide, and which columns hold numbers."""

    def __init__(self, rows: list[Row], width: int, ragged: bool) -> None:
        self.width = width
        self._least = min(width, 2) if ragged else width
        self._ragged = ragged
        full = [row.cells for row in rows if len(row.cells) == width and not row.commented]
        self._body = (full[1:] or full)[-max(3, min(200, 20_000 // width)) :]
        self.numeric = [
            position
            for position, column in enumerate(zip(*self._body, strict=True))
            if 2 * sum(map(is_numeral, column)) > sum(not is_missing(cell) for cell in column)
        ]

    def fits(self, row: Row) -> bool:
        return len(row.cells) >= self._least and (self._ragged or not any(row.cells[self.width :]))

    def tally(self, row: Row) -> tuple[int, int]:
        """The numbers and the words that a row has where numbers belong."""
        cells = [row.cells[position] for position in self.numeric if position < len(row.cells)]
        numbers = sum(map(is_numeral, cells))
        return numbers, len(cells) - numbers - sum(map(is_missing, cells))

    def is_comment(self, row: Row) -> bool:
        """Data may start with such a sign too, as in "#12", where the rest of its row fits."""
        if not row.commented:
            return False
        return self._ragged or row.cells[0][1:2] in ("", " ", "#", "%") or not (self.fits(row) and self.tally(row)[0])

    def first_data_row(self, rows: list[Row]) -> int:
        if not self.numeric:
            return self._first_row_of_words(rows)
        clean = (number for number, row in enumerate(rows) if self.fits(row) and self._is_clean(row))
        start = next(clean, len(rows) - 1)
        while start and self.fits(row := rows[start - 1]) and not _is_note(row) and not self._counts_up(row):
            numbers, words = self.tally(row)
            if numbers < words:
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
        numbers, words = self.tally(row)
        return numbers > 0 and words == 0 and not self._counts_up(row)

    def _counts_up(self, row: Row) -> bool:
        """Whether its numbers run 0, 1, 2 or 2019, 2020, 2021 above values of another sort, as names do."""
        places = [
            position for position in self.numeric if position < len(row.cells) and is_numeral(row.cells[position])
        ]
        if (
            self._ragged
            or len(places) < 3
            or not all(re.fullmatch(r"[0-9]{1,9}", row.cells[place]) for place in places)
        ):
            return False
        if any(np.diff([int(row.cells[place]) for place in places]) != 1):
            return False
        below = [cells for cells in self._body if cells is not row.cells]
        whole = sum(all(cells[place].lstrip("-").isdecimal() for cells in below) for place in places)
        return self.tally(row)[1] > 0 or (len(below) > 2 and 2 * whole < len(places))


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
        cells = re.split(r"\s{2,}|\t", spaced[row.line - 1].strip())  # Names with single spaces in them.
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
        if width > 3 and len(previous) == width and all(previous[1:]):
            raise source.error(f"this line and the one above both look like the header; remove one{keys}", row.line)
        return cells
    if commented or spaced or shape.fits(row):
        return cells + [""] * (width - len(cells)) if shape.fits(row) and not spaced and not commented else None
    raise source.error(
        f"this line has {count(len(cells), 'cell')} above rows of {width}, so it is unclear whether it is the header "
        f"or a note; mend it{keys}",
        row.line,
    )
