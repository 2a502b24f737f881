"""The history's columns as a figure's axes: what each is called, how it is scaled, and which runs have it."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from sonata_actors.errors import InputError, listing, quote, suggest
from sonata_actors.records.history import CHOICES, MARKET

TOTALS = {
    "round": "rounds",
    "exchanges": "communication rounds",
    "messages": "messages sent",
    "bytes": "bytes sent",
    "bits": "bits sent",
    "lost": "messages lost",
    "late": "late messages",
    "gradients": "gradient evaluations",
    "epochs": "epochs",
    "simulated_seconds": "simulated time (s)",
}
"""The columns that never fall."""

VANISHING = {
    "error": "relative error",
    "gap": "optimality gap",
    "consensus_error": "consensus error",
    "tracking_error": "tracking error",
    "stationarity": "stationarity",
}
"""Those that go to 0, and so get a logarithmic axis."""

_TITLES = TOTALS | VANISHING | {"test_rmse": "test RMSE", "own_step": "step size", "own_mixing": "mixing rounds"}
_TITLES |= {"rounds": "rounds", "rho": "ρ"}

_ONLY_WITH = {
    **dict.fromkeys(("error", "gap"), "a run that knows the optimum; use stationarity or objective"),
    **dict.fromkeys(("stationarity", "objective"), "a run with no optimum; use error or gap, or set stop.stationarity"),
    "test_accuracy": "classes, and rows held out by data.test; a regression has test_rmse",
    "test_rmse": "a regression, and rows held out by data.test; classes have test_accuracy",
    **dict.fromkeys(MARKET, "a problem made by Problem.allocation; for balance and price, with a single resource"),
    **dict.fromkeys(CHOICES, "a protocol whose agents choose it as they go, such as sonata-adaptive"),
}


def title(name: str) -> str:
    return _TITLES.get(name, name.replace("_", " "))


def default_y(histories: Iterable[dict[str, Any]]) -> str:
    """The error or, where no run knows the optimum, the stationarity."""
    played = [history for history in histories if len(history["round"])]
    return "stationarity" if played and all(np.isnan(history["error"][0]) for history in played) else "error"


def available(histories: Sequence[dict[str, Any]]) -> list[str]:
    """The columns with one number for each round, in any of these histories."""
    names = {name: None for history in histories for name, column in history.items() if column.ndim == 1}
    return [name for name in names if name not in ("error", "gap") or default_y(histories) == "error"]


def refuse_unvaried(axis: str, name: object, varied: list[str], columns: list[str]) -> None:
    """A name with a dot is meant as a scenario's key."""
    if isinstance(name, str) and name not in (*varied, *columns):
        if meant := [key for key in varied if key.rpartition(".")[2] == name]:
            raise InputError(f"{axis} = {quote(name)} is no column of the history; did you mean {meant[0]}?")
        if "." in name:
            raise InputError(f"{axis} = {quote(name)} is not varied; the sweep varies {listing(varied) or 'no key'}")


def last_values(columns: list[str]) -> list[str]:
    """What can be drawn against a varied key."""
    return [*columns, "rounds", "step", "rho"]


def require_column(axis: str, name: object, columns: list[str]) -> None:
    if isinstance(name, str) and name in columns:
        return
    if isinstance(name, str) and name in _ONLY_WITH:
        raise InputError(f"{axis} = {quote(name)} needs {_ONLY_WITH[name]}")
    raise InputError(
        f"{axis} = {quote(name)} is not a column of the history with one number for each round; "
        + suggest(f"test_{name}" if f"test_{name}" in columns else name, columns)
    )
