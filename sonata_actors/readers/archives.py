"""Unpacking gzip, bz2, xz and zip files, with a guard against those made to exhaust memory."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
import zlib
from pathlib import Path
from typing import IO, Any

from sonata_actors.errors import InputError, listing, quote
from sonata_actors.memory import require_memory
from sonata_actors.readers.signatures import zipped_format

MOST_EXPANSION = 300
"""Real tables shrink about tenfold. Only a file made to exhaust memory unpacks to so many times its size."""

MOST_LAYERS = 3

_STARTS = {
    "gzip": rb"\x1f\x8b",
    "bz2": rb"BZh[1-9](?:1AY&SY|\x17rE8P)",
    "xz": rb"\xfd7zXZ\0",
    "zip": rb"PK\x03\x04|PK\x05\x06",
}
_STREAMS: dict[str, Any] = {"gzip": gzip.open, "bz2": bz2.open, "xz": lzma.open}
_LEFT_BY_MACOS = re.compile(r"(?:^|/)(?:__MACOSX/|\.DS_Store$|\._)")


def packing(head: bytes) -> str | None:
    return next((kind for kind, start in _STARTS.items() if re.match(start, head)), None)


def unpack(path: Path, content: bytes) -> tuple[bytes, list[str]]:
    """What is inside, and the layers that were taken off. A workbook is a zip archive too, but stays as it is."""
    layers: list[str] = []
    size = len(content)
    while kind := packing(content[:16]):
        packed = io.BytesIO(content)
        try:
            stream = _only_member(path, packed) if kind == "zip" else _STREAMS[kind](packed)
            if stream is None:
                break
            if len(layers) == MOST_LAYERS:
                raise InputError(f"{path} is packed over {MOST_LAYERS} times, which is past the limit; unpack it first")
            inside = io.BytesIO()
            while inside.write(stream.read(2**20)):
                # Against the fraction that has been read so far, so that such a file is stopped early.
                require_unpackable(path, size * packed.tell() // len(content), inside.tell())
        except InputError:
            raise
        except (OSError, EOFError, ValueError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile) as error:
            what = "is not an xlsx workbook, or is damaged as a zip archive"
            what = what if kind == "zip" else f"is a {kind} file that is cut short or damaged"
            raise InputError(f"{path} {what}: {error}") from None
        content = inside.getvalue()
        layers.append(kind)
    return content, layers


def require_unpackable(path: Path, packed_size: int, size: int) -> None:
    if size > max(2**25, MOST_EXPANSION * packed_size):
        raise InputError(
            f"{path} unpacks to over {MOST_EXPANSION} times its size, which is past the limit; "
            "if it really holds data, unpack it first"
        )
    require_memory(4 * size, f"reading {path}")  # The bytes, and the least that their numbers take.


def _only_member(path: Path, packed: IO[bytes]) -> IO[bytes] | None:
    """None for a workbook."""
    archive = zipfile.ZipFile(packed)
    members = [
        part for part in archive.infolist() if not (part.filename.endswith("/") or _LEFT_BY_MACOS.search(part.filename))
    ]
    names = [part.filename for part in members]
    if known := zipped_format(names):
        raise InputError(f"{path}: this is {known[0]}; {known[1]}")
    if any(name == "[Content_Types].xml" or re.fullmatch(r"xl/.*\.xml", name) for name in names):
        return None
    if not members:
        raise InputError(f"{path}: this is a zip archive that holds no file")
    if len(members) > 1:
        raise InputError(
            f"{path}: this is a zip archive of {len(names):,} files ({listing(map(quote, names), 4)}); "
            "unpack it, and name the one to read"
        )
    if members[0].flag_bits & 1:
        raise InputError(f"{path}: this is a zip archive with a password; unpack it first")
    try:
        return archive.open(members[0])
    except NotImplementedError:
        raise InputError(f"{path}: this zip archive is packed by a method that Python lacks; unpack it first") from None
