"""Making the protocol that a scenario names. This is the only place where a scenario runs code."""

import dataclasses
import typing
from pathlib import Path
from typing import Any, Literal

from sonata_actors.errors import InputError, quote, suggest
from sonata_actors.protocols import BUILT_IN, WITH_A_BATCH, is_own
from sonata_actors.protocols.traits import with_all_auto
from sonata_actors.scenario.modules import load_file, load_module, loading
from sonata_actors.settings import check

_ELSEWHERE = {
    "batch": "problem.batch",
    "batch_size": "problem.batch",
    "compression": "network.compression",
    "aggregation": "network.aggregation",
}
"""What papers make a setting of the method, and this package a condition that every protocol meets."""


def make_protocol(name: Any = "sonata", /, **fields: Any) -> Any:
    """A protocol with these settings. `name` is a built-in, "file.py:Class" or "package.module:Class"."""
    kind = find_protocol(name)
    known = field_names(kind)
    if "tune" in fields and "tune" not in known:
        everything = check(Literal["all"] | None, fields.pop("tune"), "protocol.tune")
        protocol = make_protocol(name, **fields)
        with loading(f'{kind.__name__} with its settings at "auto"'):
            return with_all_auto(protocol, fields) if everything else protocol
    if unknown := [key for key in fields if key not in known]:
        if hasattr(kind, unknown[0]) and is_own(kind):
            advice = (
                f"to make it a setting, put @dataclass above the class and annotate it: `{unknown[0]}: float = ...`"
            )
        elif unknown[0] in _ELSEWHERE:
            advice = f"did you mean {_ELSEWHERE[unknown[0]]}?"
        else:
            advice = suggest(unknown[0], known).replace("mean ", "mean protocol.") if known else "it has no settings"
        owner = name if isinstance(name, str) and name in BUILT_IN else kind.__name__
        raise InputError(f"unknown key protocol.{unknown[0]} for {owner}; {advice}")
    if not isinstance(name, str | type):
        return dataclasses.replace(name, **fields) if fields else name
    if not is_own(kind):
        return check(kind, fields, "protocol")
    with loading(f"{kind.__name__}({', '.join(f'{key}={quote(value)}' for key, value in fields.items())})"):
        hints = _hints(kind)
        return kind(**{key: _checked(hints.get(key), value, f"protocol.{key}") for key, value in fields.items()})


def find_protocol(name: object) -> type:
    if isinstance(name, type):
        return name
    if hasattr(name, "start") and hasattr(name, "round"):
        return type(name)
    place, colon, attribute = str(name).rpartition(":")
    if not (colon and place):
        if isinstance(name, str) and name in BUILT_IN:
            return BUILT_IN[name]
        advice = f'name its class too: "{name}:MyProtocol"' if "." in str(name) else suggest(name, BUILT_IN)
        for plain, published in WITH_A_BATCH.items():
            if str(name).upper() == published:
                advice = f'{published} is "{plain}" with problem.batch set'
        raise InputError(f"protocol.name = {quote(name)} is not a built-in protocol; {advice}")
    module = load_file(Path(place)) if place.endswith(".py") else load_module(place)
    if not isinstance(kind := getattr(module, attribute, None), type):
        classes = [key for key, value in vars(module).items() if isinstance(value, type) and hasattr(value, "round")]
        advice = suggest(attribute, classes) if classes else "no class there has a method `round`"
        raise InputError(f"{place} has no class {quote(attribute)}; {advice}")
    return kind


def field_names(kind: Any) -> list[str]:
    return [field.name for field in dataclasses.fields(kind) if field.init] if dataclasses.is_dataclass(kind) else []


def _hints(kind: type) -> dict[str, Any]:
    try:
        return typing.get_type_hints(kind)
    except NameError:  # An annotation that only a type checker can resolve.
        return {}


def _checked(hint: Any, value: Any, key: str) -> Any:
    """A value for a field of a simple type is held to it. Any field may be left to tuning."""
    return (
        check(hint, value, key)
        if hint in (float, int, bool, str, float | None, int | None) and value != "auto"
        else value
    )
