"""Tables of data."""

import io

import pandas as pd

from sonata_actors.errors import InputError, quote, suggest
from sonata_actors.files.scenario import Data
from sonata_actors.files.text import read_text
from sonata_actors.problem.dataset import Dataset, make_dataset


def read_dataset(data: Data) -> Dataset:
    assert data.file
    text = read_text(data.file)
    separator = max(",;\t", key=text.partition("\n")[0].count)
    try:
        table = pd.read_csv(io.StringIO(text), sep=separator, skiprows=data.skip)
    except ValueError as error:
        raise InputError(f"{data.file}: {error}") from None

    def find(column: int | str) -> str:
        names = list(table.columns)
        if isinstance(column, int) and column <= len(names):
            return names[column - 1]
        if column not in names:
            raise InputError(f"{data.file} has no column {quote(column)}; {suggest(column, names)}")
        return str(column)

    used = [find(column) for column in (*(data.ignore or ()), data.owner) if column]
    target = find(data.target) if data.target else next(name for name in table.columns[::-1] if name not in used)
    return make_dataset(
        table.drop(columns=[*used, target]), table[target], table[find(data.owner)] if data.owner else None
    )
