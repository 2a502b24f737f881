"""A session as a Python script that ends in the same state."""

import inspect
import re
import textwrap
from typing import Any

from sonata_actors.playground import scenes
from sonata_actors.playground.actions import drop
from sonata_actors.playground.twin import Twin

_IMPORTS = {
    r"\breplace\(": "from dataclasses import replace",
    r"\bAny\b": "from typing import Any",
    r"\bnx\.": "import networkx as nx",
    r"\bnp\.": "import numpy as np",
    r"\bsa\.": "import sonata_actors as sa",
}


def script(twins: list[Twin]) -> str:
    body = "\n\n".join(_of_twin(twin, variable) for twin, variable in zip(twins, ("sim", "twin"), strict=False))
    helpers: list[Any] = [drop, *(one for _, one in inspect.getmembers(scenes, inspect.isfunction))]
    text = "\n\n".join([*(inspect.getsource(one) for one in helpers if re.search(rf"\b{one.__name__}\(", body)), body])
    imports = [line for sign, line in _IMPORTS.items() if re.search(sign, text)]
    return (
        '"""Repeats what was done in the playground of sonata-actors."""\n\n' + "\n".join(imports) + f"\n\n\n{text}\n"
    )


def _of_twin(twin: Twin, variable: str) -> str:
    lines, played = [], twin.first
    for round in sorted(round for round, actions in twin.actions.items() if actions and round <= twin.position):
        if round > played:
            lines.append(f"{variable}.run(error=0, rounds={round})")
        lines, played = lines + [action.line(variable) for action in twin.actions[round]], round
    lines.append(f"print({twin.label!r}, {variable}.run(error=0, rounds={twin.position}))")
    if twin.source:
        return "\n".join([f"{variable} = {twin.source}", *lines])
    start = [
        f'"""`sim` must be built as yours was, and stand at round {twin.first}."""',
        "sim.protocol = sim.protocol  # Its settings are not tuned again.",
    ]
    return "def repeat(sim):\n" + textwrap.indent("\n".join([*start, *lines]), "    ")
