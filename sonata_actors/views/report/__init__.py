"""report.html: one file that replays a run, offline. `data` says what it shows; the rest is the page itself."""

import html
import json
from importlib.resources import files
from typing import Any

SCRIPTS = ("drawing.js", "network.js", "charts.js", "timeline.js", "player.js")


def page(data: dict[str, Any]) -> str:
    """The data goes in as JSON with no "<" in it, and the scripts write its names only as text."""

    def source(name: str) -> str:
        return files(__name__).joinpath(name).read_text(encoding="utf-8")

    before, after = source("page.html").split("/* data */")
    after = after.replace("/* scripts */", "\n".join(map(source, SCRIPTS)))
    embedded = json.dumps(data, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c")
    return before.replace("/* style */", source("style.css")) + embedded + after


def inline(whole: str) -> str:
    """For a notebook, in a frame, so that neither page's styles and keys disturb the other."""
    options = 'title="Replay of the run" sandbox="allow-scripts" style="width: 100%; height: 1250px; border: 0"'
    return f'<iframe {options} srcdoc="{html.escape(whole)}"></iframe>'
