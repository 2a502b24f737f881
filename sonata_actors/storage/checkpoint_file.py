"""The checkpoint file: a msgpack map of a format version, a body, and the body's SHA-256."""

import hashlib
from pathlib import Path
from typing import Any

from sonata_actors.engines.codec import decode, encode
from sonata_actors.engines.states import decode_exactly, encode_exactly
from sonata_actors.errors import InputError
from sonata_actors.records.summary import FORMAT_VERSION
from sonata_actors.storage.atomic import write_atomically
from sonata_actors.storage.migrations import MIGRATIONS

FORMAT = "sonata-actors checkpoint"


class Unsavable(InputError):
    """No checkpoint can hold this run, so there is no point in trying again."""


def write_checkpoint(path: Path, contents: dict[str, Any]) -> None:
    try:
        body = encode(contents | {"state": encode_exactly(contents["state"])})
        digest = hashlib.sha256(body).digest()
        envelope = encode({"format": FORMAT, "format_version": FORMAT_VERSION, "sha256": digest, "body": body})
    except (TypeError, OverflowError, ValueError, RecursionError, MemoryError) as error:
        too_large = isinstance(error, MemoryError) or "too large" in str(error)
        cause = "it is too large for the memory, or for msgpack's 4 GiB" if too_large else error
        raise Unsavable(f"the agents' state can't go in a checkpoint: {cause}") from None
    write_atomically(path, envelope)


def read_checkpoint(path: Path) -> dict[str, Any]:
    try:
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"can't read the checkpoint {path}: {error.strerror or error}") from None
    try:
        envelope = decode(data)
    except (ValueError, TypeError):
        envelope = None
    if not isinstance(envelope, dict) or envelope.get("format") != FORMAT:
        ours = FORMAT.encode() in data[:64] or len(data) < 64
        cause = "is cut short or damaged" if ours else "is not a sonata-actors checkpoint, or is damaged"
        raise InputError(f"{path} {cause}; use another copy of it, or start the run again")
    version, body = envelope.get("format_version", 0), envelope.get("body")
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {version}, newer than the {FORMAT_VERSION} that this release reads; "
            "upgrade sonata-actors, unless the file is damaged"
        )
    if (
        version not in range(1, FORMAT_VERSION + 1)
        or not isinstance(body, bytes)
        or hashlib.sha256(body).digest() != envelope.get("sha256")
    ):
        raise InputError(f"{path} was altered or damaged: its checksum doesn't match; use another copy of it")
    contents: dict[str, Any] = decode(body)
    made_as = 3 if "eras" in contents else 2 if isinstance(contents["state"], bytes) else 1
    if made_as != version:  # The checksum does not cover the version.
        raise InputError(
            f"{path} was altered or damaged: it is not of format version {version}; use another copy of it"
        )
    if version > 1:
        contents["state"] = decode_exactly(contents["state"])
    for migrate in MIGRATIONS[version - 1 :]:
        migrate(contents)
    return contents
