"""Making the protocol that a scenario names."""

import dataclasses
from collections.abc import Mapping
from typing import Any

from sonata_actors.errors import InputError, quote, suggest
from sonata_actors.protocols import BUILT_IN
from sonata_actors.settings import check


def find_protocol(name: object) -> type:
    if not isinstance(name, str) or name not in BUILT_IN:
        raise InputError(f"protocol.name = {quote(name)} is not a built-in protocol; {suggest(name, BUILT_IN)}")
    return BUILT_IN[name]


def field_names(kind: Any) -> set[str]:
    return {field.name for field in dataclasses.fields(kind) if field.init} if dataclasses.is_dataclass(kind) else set()


def make_protocol(keys: Mapping[str, Any]) -> Any:
    values = dict(keys)
    return check(find_protocol(values.pop("name", "sonata")), values, "protocol")
