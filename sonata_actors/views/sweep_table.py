"""A sweep's table in words and rounded numbers, for the terminal and for LaTeX."""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from rich.console import Console

from sonata_actors.errors import count, listing
from sonata_actors.records import table as data
from sonata_actors.records.comparison import COSTS, Group
from sonata_actors.views import legend, words
from sonata_actors.views.console import say, table

Form = Callable[[float], str]

_whole: Form = "{:,.0f}".format
_small: Form = "{:.0e}".format
_TITLES = {"simulated_seconds": "time", "rho": "ρ"}


class Column(NamedTuple):
    title: str
    cells: list[str]
    numeric: bool = True


def columns(groups: list[Group]) -> list[Column]:
    """The varied keys and the status, then the medians that tell something here, and the settings."""
    keys = zip(groups[0].varied, zip(*legend.values(groups), strict=True), strict=True)
    shown = [Column(key, list(cells), numeric=False) for key, cells in keys]
    shown.append(Column("status", [group.status for group in groups], numeric=False))
    for name, form in _measures(groups).items():
        shown.append(Column(_TITLES.get(name, name), list(map(partial(_median, name, form), groups))))
    settings = data.tuned_settings(groups)
    if "protocol.step" not in groups[0].varied and all(setting.name != "step" for setting in settings):
        settings.insert(0, data.Setting("step", "step", numeric=True))
    for setting in settings:
        cells = [
            _cell(setting.spread(group)[0], "{:.3g}".format) if setting.numeric else setting.words(group) or "-"
            for group in groups
        ]
        shown.append(Column(setting.title, cells, setting.numeric))
    return shown


def footnotes(groups: list[Group]) -> list[str]:
    """How to read the medians, and what tuning aimed at and cost."""
    notes = []
    if any(len(group.entries) > 1 for group in groups):
        notes.append("Medians over all seeds, with the range of rounds in brackets.")
    if any(group.succeeded < len(group.entries) for group in groups):
        notes.append(
            "A seed that did not finish counts as the worst: > marks a cost that was cut short, "
            "and ∞ a seed that diverged or failed."
        )
    by_aim: dict[str, list[str]] = {}
    for group, labels in zip(groups, legend.values(groups), strict=True):
        if aims := data.aims(group):
            by_aim.setdefault(" or ".join(aims), []).append(
                f"  {', '.join(labels) or 'the scenario'}: {_tuning(group)}"
            )
    for aim, lines in by_aim.items():
        notes += [f"Tuning aimed at {aim}. For each run, and not counted above, it took:", *lines]
    return notes


def show_table(console: Console, groups: list[Group]) -> None:
    shown = columns(groups)
    rows = [list(row) for row in zip(*(column.cells for column in shown), strict=True)]
    table(console, [column.title for column in shown], rows, text_columns=len(groups[0].varied) + 1)
    for note in footnotes(groups):
        say(console, note)


def _measures(groups: list[Group]) -> dict[str, Form]:
    entries = [entry for group in groups for entry in group.entries]

    def known(name: str) -> bool:
        return any(not math.isnan(entry.measure(name)) for entry in entries)

    no_optimum = any(math.isnan(entry.measure("error")) and entry.measure("stationarity") >= 0 for entry in entries)
    forms: list[tuple[str, Form, bool]] = [
        ("rounds", _whole, True),
        ("exchanges", _whole, True),
        ("bytes", words.size, True),
        ("bits", "{:.2e}".format, any(entry.compressed for entry in entries)),
        ("gradients", _whole, True),
        ("epochs", "{:,.1f}".format, any(entry.batched for entry in entries)),
        ("error", _small, known("error") or not no_optimum),
        ("gap", _small, known("gap")),
        ("stationarity", _small, no_optimum),
        *((name, "{:.4g}".format, known(name)) for name in ("test_accuracy", "test_rmse", "test_worst")),
        ("simulated_seconds", words.seconds, any(entry.measure("simulated_seconds") > 0 for entry in entries)),
        ("rho", _rho, known("rho")),
        *((name, "{:.4g}".format, True) for name in data.observed_columns(groups)),
    ]
    return {name: form for name, form, wanted in forms if wanted}


def _rho(value: float) -> str:
    """With two digits of 1 − ρ, however near to 1 it is."""
    return f"{value:.{max(3, 1 - math.floor(math.log10(1 - value))) if value < 1 else 3}f}"


def _median(name: str, form: Form, group: Group) -> str:
    median, least, greatest = group.spread(name)
    cut_short = name in COSTS and group.lower_bound and 0 < median < math.inf
    text = (">" if cut_short else "") + _cell(median, form)
    if name == "rounds" and least < greatest:
        beyond = "+" if group.succeeded < len(group.entries) and greatest < math.inf else ""
        text += f" ({_cell(least, form)}-{_cell(greatest, form)}{beyond})"
    return text


def _cell(value: float, form: Form) -> str:
    return "-" if math.isnan(value) else "∞" if value == math.inf else form(value)


def _tuning(group: Group) -> str:
    cost = {name: data.tuning_cost(group, name)[0] for name in data.PILOTS}
    edges = listing(data.edges(group))
    return (
        f"{count(round(cost['pilots']), 'pilot run')} for {listing(data.tuned(group))}, with {cost['exchanges']:,.0f} "
        f"exchanges, {cost['gradients']:,.0f} gradients, {cost['epochs']:,.0f} epochs and {cost['bits']:.1e} bits"
        + (f"; at the edge of what is allowed: {edges}" if edges else "")
    )
