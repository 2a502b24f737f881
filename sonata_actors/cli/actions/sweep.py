"""What `sweep` does."""

from pathlib import Path
from typing import Literal

from sonata_actors.errors import InputError
from sonata_actors.experiments.sweep.combinations import Combinations
from sonata_actors.experiments.sweep.sweeper import Sweeper
from sonata_actors.records.history import COLUMNS, MARKET, OPTIONAL_COLUMNS
from sonata_actors.scenario.keys import Scenario
from sonata_actors.settings import check
from sonata_actors.views import comparison
from sonata_actors.views.columns import last_values, refuse_unvaried, require_column
from sonata_actors.views.screen import Screen
from sonata_actors.views.sweep_table import show_table


def sweep(
    screen: Screen,
    runs: Combinations,
    jobs: int | None,
    out: Path | None,
    force: bool,
    *,
    x: str | None,
    y: str | None,
    format: str | None,
) -> int:
    varied, columns = list(runs.jobs[0].varied), _foreseen([job.scenario for job in runs.jobs])
    if x is not None and x not in varied:
        refuse_unvaried("--x", x, varied, columns)
        require_column("--x", x, columns)
    if y is not None:
        require_column("--y", y, last_values(columns) if x in varied else [*columns, "rounds"])
    ending = check(Literal["png", "pdf", "svg"], "png" if format is None else format, "--format")
    if not out and (x or y or format):
        raise InputError("--x, --y and --format are for the figure, which is written to a folder; add --out DIR")
    screen.warn(runs.warnings)
    sweeper = Sweeper(runs, out, force=force, state=screen.state, histories=False)
    try:
        result, status = sweeper.run(jobs, x, y, ending), 0
    except KeyboardInterrupt:
        result, status = sweeper.so_far(), 130
    screen.answer(list(result), lambda console: show_table(console, result.groups) if result else None)
    screen.warn([*comparison.notes(result.groups), *sweeper.warnings])
    screen.warn(comparison.unfair_time(result.groups, x, y) if out else [])
    if status:
        screen.note(
            "Interrupted. " + ("The same command carries on." if out else "With --out DIR, finished runs are kept.")
        )
    else:
        screen.note(
            f"Wrote sweep.csv, sweep.json, sweep.tex and sweep.{ending} to {out}."
            if out
            else "For the plot and CSV, add --out DIR."
        )
    return status


def _foreseen(scenarios: list[Scenario]) -> list[str]:
    """The columns that these runs may have, as far as their keys tell."""
    lacking = list(MARKET)
    if all(each.data.test is None for each in scenarios):
        lacking += ["test_accuracy", "test_rmse"]
    elif all(each.problem.loss for each in scenarios):
        scores = {
            "test_accuracy" if each.problem.loss in ("logistic", "softmax") else "test_rmse" for each in scenarios
        }
        lacking += {"test_accuracy", "test_rmse"} - scores
    if all(each.stop.stationarity is not None or each.problem.nonconvex for each in scenarios):
        lacking += ["error", "gap"]
    elif all(
        each.stop.stationarity is None and not each.problem.nonconvex and each.problem.l2 != 0 for each in scenarios
    ):
        lacking += ["stationarity", "objective"]
    return [name for name in (*COLUMNS, *OPTIONAL_COLUMNS) if name not in lacking]
