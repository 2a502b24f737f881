"""Consoles that print text as it is: no markup, no control codes, and nothing the encoding can't hold."""

import codecs
import io
import re
import sys
import unicodedata
from typing import Any

from rich.console import Console
from rich.table import Table

_SPELLED = {
    "β": "beta", "κ": "kappa", "μ": "mu", "ρ": "rho", "φ": "phi", "ψ": "psi", "λ": "lambda", "Σ": "sum ", "∇": "grad ",
    "‖": "|", "−": "-", "·": "*", "×": "x", "≥": ">=", "≤": "<=", "…": "...", "½": "1/2", "²": "^2", "∞": "inf",
}  # fmt: skip


def _spell_out(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    letters = error.object[error.start : error.end]
    spelled = (
        _SPELLED.get(c) or unicodedata.normalize("NFKD", c).encode("ascii", "ignore").decode() or "?" for c in letters
    )
    return "".join(spelled), error.end


codecs.register_error("sonata-actors", _spell_out)


def make_console(*, stderr: bool = False) -> Console:
    stream = sys.stderr if stderr else sys.stdout
    if isinstance(stream, io.TextIOWrapper):
        stream.reconfigure(errors="sonata-actors")
    console = Console(stderr=stderr, markup=False, highlight=False, emoji=False)
    if not console.is_terminal:
        console.width = 400  # Lines in a file or a pipe stay whole.
    return console


def printable(text: object) -> str:
    """With escapes in place of the control characters that a name in a user's file could carry."""
    return re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]", lambda found: repr(found[0])[1:-1], str(text))


def say(console: Console, text: str, style: str | None = None) -> None:
    console.print(printable(text), style=style, soft_wrap=not console.is_terminal)


def facts(console: Console, rows: dict[str, str]) -> None:
    """Labels down the left, and beside each its text, wrapped."""
    width = max(map(len, rows)) + 2
    if not console.is_terminal:
        for label, text in rows.items():
            say(console, f"{label:{width}}{text}")
        return
    grid = Table.grid(padding=(0, 2))
    grid.add_column(style="bold", no_wrap=True)
    grid.add_column(overflow="fold")
    for label, text in rows.items():
        grid.add_row(label, printable(text))
    console.print(grid)


def table(console: Console, header: list[str], rows: list[list[Any]], *, text_columns: int = 1) -> None:
    shown = Table(box=None, pad_edge=False, header_style="bold")
    for position, title in enumerate(header):
        shown.add_column(printable(title), justify="left" if position < text_columns else "right", overflow="fold")
    for row in rows:
        shown.add_row(*map(printable, row))
    console.print(shown)
