"""What a protocol declares about itself, read into one record. Every default is decided here.

The rest of the package asks this record. It never tests a protocol's class, or guesses what a field's name means.
"""

import dataclasses
import math
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache, partial
from numbers import Real
from typing import Any, Literal

from sonata_actors.errors import InputError, quote, suggest
from sonata_actors.problem.problem import Problem
from sonata_actors.protocols import is_own, name_of
from sonata_actors.protocols.interface import Done, Facts, Variants
from sonata_actors.settings import Flag, check


@dataclass(frozen=True, slots=True)
class Setting:
    """The attribute of a protocol that plays a role, and its value. It is false if none does."""

    name: str | None = None
    value: Any = None

    def __bool__(self) -> bool:
        return self.name is not None

    def equals(self, word: str) -> bool:
        return isinstance(self.value, str) and self.value == word

    def changed_in(self, protocol: Any, value: Any) -> Any:
        """A copy of the protocol, with another value in this setting."""
        return dataclasses.replace(protocol, **{str(self.name): value})


@dataclass(frozen=True, kw_only=True)
class Traits:
    name: str

    # How it may be run. These seven are attributes and methods of the protocol itself.
    stackable: bool
    asynchronous: bool
    needs: frozenset[str]
    exact: bool | None
    """Whether it can reach the optimum. If it doesn't say, it can unless the gradients are only estimates."""
    prepare: Callable[[Facts], Any] | None
    candidates: Callable[[Facts], Any] | None
    done: Done | None

    # The rest are entries of the dict `traits` in its class. First, the state keys that play a role.
    tracker: str | None = "y"
    weight: str | None = "phi"
    tracker_weight: str | None = "psi"
    gradient: str | None = "gradient"
    """The latest gradient, if the tracker's sum follows the sum of those."""
    mass: str | None = "mass"
    """With no barrier, what it pushes beside the weight."""
    own_step: str | None = None
    """The step length that an agent has chosen for itself."""
    own_mixing: str | None = None
    """The mixing rounds that an agent has chosen for itself."""
    steps_taken: str | None = None
    """How many steps an agent has taken, if one may last several rounds."""

    # The settings that play a role. It declares each by the name of its attribute.
    step: Setting
    mixing_rounds: Setting
    surrogate: Setting
    tau: Setting
    momentum: Setting
    damping: Setting
    decay: Setting
    acceleration: Setting
    rho: Setting

    # How it is tuned.
    search: Mapping[str, Any] = dataclasses.field(default_factory=dict)
    """For a setting that is "auto", where the search starts: a number, a list of numbers or of words, or a function of
    the protocol and the facts that gives numbers. `tune = "all"` searches these too, unless the entry is None."""
    prepare_again: bool = False
    """Whether `prepare` fills in settings that follow from searched ones, and so is called for each choice as well."""

    # What it does.
    pushed_weight: int | Literal["last number"] | None = -1
    """Which value of a `push`, if it is a single number, is the weight of the others: its position, or None for none.

    A protocol that keeps a weight in its state is taken to push that, so its default is "last number", in any position.
    """
    relies_on_start: bool = True
    """Whether, on `data.values`, it may take the values that the agents start with for the data."""
    combines: bool = True
    """Whether it calls `push` or `mix`, and not only `exchange`."""
    pushes: bool = False
    """Whether it is known to call `push`. A robust rule is then refused before the run, and otherwise at that call."""
    tracks: bool = False
    """Whether it relies on `mix` to conserve a sum, as a tracker does. The default is true if its state has a tracker,
    or if it optimizes, is not inexact, and needs balanced weights."""
    goal: Literal["mean", "max", "min"] | None = None
    """What it makes of `data.values`, if that is known."""
    uneven_times: bool = False
    """Whether the `times` of a call may differ between agents."""
    solves: Literal["local", "newton"] | None = None
    """The kind of its local solves, if it makes any."""
    theory: Literal["network", "star"] | None = None
    """Which of the paper's algorithms it is, so that the paper's bounds apply."""
    vetted: bool = False
    """Whether its code is known to be right. If not, a sweep checks its stacked runs, and a failure may blame it."""
    variants: Variants | None = None
    """If it is never run itself, the protocols from which the planner picks."""

    def reaches_optimum(self, problem: Problem) -> bool:
        return not problem.stochastic if self.exact is None else self.exact

    def averages(self, problem: Problem) -> bool:
        """Whether it works from the values that the agents start with, and not from their costs."""
        on_values = bool(problem.costs.origin and not problem.fit)
        return "values" in self.needs or (on_values and self.relies_on_start)

    def weight_among(self, sizes: Sequence[int]) -> int | None:
        """The position of the weight in a `push` of values that have so many numbers each, if it has one."""
        numbers = [position for position, size in enumerate(sizes) if size == 1]
        if self.pushed_weight == "last number":
            return numbers[-1] if numbers else None
        return next((one for one in numbers if self.pushed_weight in (one, one - len(sizes))), None)


_SETTINGS = tuple(field.name for field in dataclasses.fields(Traits) if field.type is Setting)
_DECLARABLE: dict[str, Any] = dict.fromkeys(_SETTINGS, str | None) | {
    field.name: Flag if field.type is bool else field.type
    for field in dataclasses.fields(Traits)
    if (field.default is not dataclasses.MISSING or field.name == "search") and field.name != "variants"
}


def traits_of(protocol: Any, state_keys: Collection[str] = ()) -> Traits:
    """`state_keys` are known once the agents have started."""
    kind: type = type(protocol)
    declared, needs = dict(_declared(kind)), getattr(protocol, "needs", ())
    if not callable(getattr(protocol, "step", callable)):
        declared.setdefault("step", "step")
    for role in _SETTINGS:
        declared[role] = _setting(protocol, role, declared.get(role))
    if declared["surrogate"].equals("local") or declared["surrogate"].equals("newton"):
        declared.setdefault("solves", declared["surrogate"].value)
    if declared.get("weight", Traits.weight) in state_keys:
        declared.setdefault("pushed_weight", "last number")
    needs = frozenset([needs] if isinstance(needs, str) else needs)
    exact = bool(protocol.exact) if hasattr(protocol, "exact") else None
    corrects = "balanced" in needs and "values" not in needs and exact is not False
    declared.setdefault("tracks", corrects or declared.get("tracker", Traits.tracker) in state_keys)
    declared.setdefault("goal", None if declared.get("relies_on_start", True) else "mean")
    declared.setdefault("vetted", not is_own(kind))
    asynchronous = bool(getattr(protocol, "asynchronous", False))
    return Traits(
        name=name_of(protocol),
        stackable=bool(getattr(protocol, "stackable", False)) and not asynchronous,
        asynchronous=asynchronous,
        needs=needs,
        exact=exact,
        prepare=getattr(protocol, "prepare", None),
        candidates=None if is_ours(candidates := getattr(protocol, "candidates", None)) else candidates,
        done=done if callable(done := getattr(protocol, "done", None)) else None,
        variants=protocol if isinstance(protocol, Variants) else None,
        **declared,
    )


def second_prepare(protocol: Any) -> Callable[[Facts], Any] | None:
    """Under `prepare_again`. A subclass's own `prepare` may not bear a second call, unless it says so too."""
    for base in type(protocol).__mro__ if traits_of(protocol).prepare_again else ():
        if is_ours(vars(base).get("prepare")) or "prepare_again" in vars(base).get("traits", {}):
            return partial(base.prepare, protocol) if hasattr(base, "prepare") else None
    return None


def is_ours(method: Any) -> bool:
    return getattr(method, "__module__", "").startswith("sonata_actors.")


def is_positive(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and 0 < float(value) < math.inf


def with_all_auto(protocol: Any, given: Collection[str]) -> Any:
    """`tune = "all"`: every setting that the search has a start for is left to it, but for those that are given."""
    traits, fields = traits_of(protocol), dataclasses.fields(protocol) if dataclasses.is_dataclass(protocol) else ()
    names = [
        field.name
        for field in fields
        if field.init and field.name not in given and getattr(protocol, field.name) == field.default
        if traits.search.get(field.name, is_positive(field.default))
    ]
    if not isinstance(traits.surrogate.value, str | None):  # One of the user's own has no tau.
        names = [name for name in names if name != traits.tau.name]
    return dataclasses.replace(protocol, **dict.fromkeys(names, "auto")) if names else protocol


@lru_cache(256)
def _declared(kind: type) -> dict[str, Any]:
    """A class adds its entries to those of its bases."""
    declared: dict[str, Any] = {}
    if dataclasses.is_dataclass(kind) and any(field.name == "traits" for field in dataclasses.fields(kind)):
        return declared  # It is a setting of the protocol's own.
    for base in reversed(kind.__mro__):
        entries, where = vars(base).get("traits", {}), f"{base.__name__}.traits"
        if not isinstance(entries, Mapping):
            raise InputError(f'{where} must be a dict, such as {{"tracker": "s"}}, not {quote(entries)}')
        for name, value in entries.items():
            if name not in _DECLARABLE:
                own_line = name in ("stackable", "asynchronous", "needs", "exact")
                advice = f"write `{name} = {value!r}` in the class itself" if own_line else suggest(name, _DECLARABLE)
                raise InputError(f"{where} has no entry {quote(name)}; {advice}")
            checked = check(_DECLARABLE[name], value, f"{where}[{name!r}]") if is_own(base) else value
            declared[name] = {**declared.get(name, {}), **checked} if name == "search" else checked
    return declared


def _setting(protocol: Any, role: str, name: str | None) -> Setting:
    if name is None:
        return Setting()
    if not hasattr(protocol, name):
        raise InputError(f"{name_of(protocol)}.traits says that {quote(name)} is its {role}, but it has no such field")
    return Setting(name, getattr(protocol, name))
