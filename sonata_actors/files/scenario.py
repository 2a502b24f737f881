"""The keys of a scenario. `[problem]`, `[faults]` and `[protocol]` are declared where they are used."""

from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from sonata_actors.errors import InputError
from sonata_actors.network.faults import Faults
from sonata_actors.network.kinds import OPTIONS, Shape
from sonata_actors.network.network import Recovery
from sonata_actors.network.weights import RuleName
from sonata_actors.problem.regression import Objective
from sonata_actors.problem.samples import Bundled, Synthetic
from sonata_actors.problem.splits import Split
from sonata_actors.settings import Count, Flag, NonNegative, Number, Positive, Whole, only_for, setting, settings

Column = Count | str
Columns = Annotated[
    tuple[Column, ...], BeforeValidator(lambda value: [value] if isinstance(value, str | int) else value)
]
"""One column may stand for a list of one."""

DATA_KEYS = {
    "file": (
        "target", "ignore", "categories", "owner", "skip", "header", "decimal", "encoding", "split", "standardize",
        "intercept",
    ),
    "dataset": ("split", "standardize", "intercept"),
    "synthetic": ("split",),
    "values": (),
}  # fmt: skip
"""Each source of data, and the keys that go with it."""

NETWORK_KEYS = {"schedule": ("columns", "slot_seconds", "component"), "file": ("columns", "component"), **OPTIONS}
"""Each source of links or built-in kind that has keys of its own."""


@settings
class Data:
    """The rows, from one source: `dataset`, `file`, `synthetic` or `values`."""

    dataset: Bundled | None = setting("A real set inside scikit-learn; `diabetes` if no source is given.", default=None)
    file: Path | None = setting("A table, as text or xlsx, or a LIBSVM file.", default=None)
    synthetic: Synthetic | None = setting("The paper's generator.", default=None)
    values: Annotated[tuple[Number | tuple[Number, ...], ...], Field(min_length=1)] | None = setting(
        "Plain averaging: agent i starts at values[i], a number or a list, and f_i = ½‖x − values[i]‖².", default=None
    )
    target: Column | None = setting(
        "The column to predict, by name or by position from 1; if unset, the last one not otherwise used.", default=None
    )
    ignore: Columns | None = setting("A column, or a list of columns, to leave out.", default=None)
    skip: Whole | None = setting("Lines above the table, where that can't be told from the file.", default=None)
    header: Flag | None = setting("Whether the table's first row holds names, where that can't be told.", default=None)
    decimal: Literal[".", ","] | None = setting("The decimal mark, where that can't be told.", default=None)
    encoding: str | None = setting(
        'Of a file that is not Unicode, such as "cp1250"; Windows-1252 if unset.', default=None
    )
    categories: Columns | None = setting(
        "Columns to treat as text, whatever they hold and however many values they have.", default=None
    )
    owner: Column | None = setting("The column that says which agent holds each row.", default=None)
    split: Split | None = setting("How rows are dealt where there is no `owner`; `random` if unset.", default=None)
    standardize: Flag | None = setting("Scale each feature to mean 0 and deviation 1; true if unset.", default=None)
    intercept: Flag | None = setting(
        "Fit an intercept, free of penalties and constraints; true if unset.", default=None
    )

    def __post_init__(self) -> None:
        if len(given := [source for source in DATA_KEYS if getattr(self, source) is not None]) > 1:
            raise InputError(f"{' and '.join(given)} are both given; keep one source")
        # Saying that a step is off is no mistake for a source that never takes it.
        off = [name for name in ("standardize", "intercept") if getattr(self, name) is False]
        only_for(
            self,
            self.source,
            {source: tuple(key for key in keys if key not in off) for source, keys in DATA_KEYS.items()},
        )

    @property
    def source(self) -> str:
        return next((source for source in DATA_KEYS if getattr(self, source) is not None), "dataset")


@settings
class NetworkKeys(Shape):
    """The links, from one source: `kind`, `file` or `schedule`."""

    file: Path | None = setting("A fixed graph.", default=None)
    schedule: Path | None = setting("Rows of time, sender and receiver. It starts again when it ends.", default=None)
    columns: tuple[str, ...] | None = setting(
        'What each column of the file is, where neither a header nor the content tells: "sender", "receiver", '
        '"time", or any other word for one to skip.',
        default=None,
    )
    slot_seconds: Positive | None = setting("How much of a schedule's time makes one slot; 1 if unset.", default=None)
    component: Literal["largest"] | None = setting(
        "Keep only the largest (strongly) connected part of a file's graph.", default=None
    )
    weights: RuleName | Path | tuple[tuple[Number, ...], ...] | None = setting(
        "A rule, or a matrix whose columns sum to 1, written out or in a file. If unset, `metropolis` on undirected "
        "links and `push-sum` on directed ones.",
        default=None,
    )
    recovery: Recovery = setting(
        'How `push` makes up for lost messages; "none" to watch it fail.', default="running-sums"
    )

    def __post_init__(self) -> None:
        if len(given := [source for source in ("kind", "file", "schedule") if getattr(self, source)]) > 1:
            raise InputError(f"{' and '.join(given)} are both given; keep one source")
        only_for(self, self.source, NETWORK_KEYS)
        super().__post_init__()

    @property
    def source(self) -> str:
        return "file" if self.file else "schedule" if self.schedule else self.kind or "rewired"


@settings
class Stop:
    """When the observer ends the run."""

    error: NonNegative | None = setting(
        "Stop when every agent is this near the optimum, relatively; 1e-6 if unset. 0 runs exactly `rounds` rounds.",
        default=None,
    )
    gap: NonNegative | None = setting(
        "The paper's rule, in place of `error`: the mean of U(x_i) − U(x*).", default=None
    )
    rounds: Whole = setting("The most rounds, in all.", default=10_000)

    def __post_init__(self) -> None:
        if self.error and self.gap is not None:
            raise InputError("error and gap are both given; keep one rule")

    @property
    def metric(self) -> str:
        return "error" if self.gap is None else "gap"

    @property
    def tolerance(self) -> float:
        return self.gap if self.gap is not None else 1e-6 if self.error is None else self.error


@settings
class EngineKeys:
    """How the protocol is run. The numbers don't depend on it."""

    name: Literal["actors", "stacked", "ray"] = setting("The engine.", default="actors")
    clock: Literal["virtual", "real"] = setting('"real" really waits out the delays.', default="virtual")
    workers: Annotated[Count, Field(le=10_000)] | None = setting("`ray`: worker processes; 2 if unset.", default=None)
    address: str | None = setting("`ray`: a cluster to join; if unset, a private one on this machine.", default=None)

    def __post_init__(self) -> None:
        only_for(self, self.name, {"ray": ("workers", "address")})


@settings
class Scenario:
    seed: Whole = setting("Fixes every random draw.", default=0)
    data: Data = setting("The rows.", default=Data())
    problem: Objective = setting("What is minimized.", default=Objective())
    network: NetworkKeys = setting("The links.", default=NetworkKeys())
    faults: Faults = setting("What goes wrong.", default=Faults())
    protocol: dict[str, Any] | None = setting(
        "`name`: a built-in (`sonata` if unset), `file.py:Class` or `package.module:Class`. The other keys are the "
        "fields of that class; SONATA's are below.",
        default=None,
    )
    stop: Stop = setting("When to stop.", default=Stop())
    engine: EngineKeys = setting("How it is run.", default=EngineKeys())
