"""The scenarios that ship with the package."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from sonata_actors.errors import InputError, quote, suggest
from sonata_actors.study import commands
from sonata_actors.views.console import facts
from sonata_actors.views.screen import Screen

FOLDER = Path(__file__).parents[1] / "scenarios"

DEMOS = {
    "diabetes": "Agents each hold a few rows of one table. Talking only to neighbours, over links that change, "
    "lag and fail, they reach the model that the pooled rows would give."
}


def show_names(screen: Screen) -> None:
    screen.answer(list(DEMOS), lambda console: facts(console, DEMOS))


def run(screen: Screen, name: str, overrides: Mapping[str, Any], out: Path | None, force: bool) -> int:
    if name not in DEMOS:
        raise InputError(f"there is no demo {quote(name)}; {suggest(name, DEMOS)}")
    screen.note(DEMOS[name] + "\n")
    return commands.run(screen, FOLDER / f"{name}.toml", overrides, out, force)
