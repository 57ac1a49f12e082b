"""Avro records, within the limits that text has."""

import json
import zlib
from collections.abc import Callable, Iterator
from functools import lru_cache
from io import BytesIO
from typing import Any

import fastavro

from ampel_blazar.readers.tables.text import AVRO_SIGNATURE, MAX_BYTES, MAX_NESTING

_SYNC_BYTES = 16
_MOST_FIELDS = 100_000


def records(data: bytes, schema_numbered: Callable[[int], Any]) -> Iterator[Any]:
    """Those of a file with its schema, or the one of a packet that names its schema by number."""
    stream = BytesIO(data)
    if not data.startswith(AVRO_SIGNATURE):
        schema = schema_numbered(int.from_bytes(stream.read(5)[1:]))
        yield fastavro.schemaless_reader(stream, schema)
        return
    stream.seek(len(AVRO_SIGNATURE))
    header: Any = fastavro.schemaless_reader(stream, {"type": "map", "values": "bytes"})
    sync, schema, room = stream.read(_SYNC_BYTES), parsed(header["avro.schema"]), MAX_BYTES
    while stream.tell() < len(data):
        count: Any = fastavro.schemaless_reader(stream, "long")
        packed: Any = fastavro.schemaless_reader(stream, "bytes")
        if stream.read(_SYNC_BYTES) != sync:
            raise ValueError("a block is damaged")
        block = _unpacked(packed, header.get("avro.codec", b"null").decode(), room)
        room -= len(block)
        content = BytesIO(block)
        for _ in range(count):
            yield fastavro.schemaless_reader(content, schema)


def _unpacked(block: bytes, codec: str, room: int) -> bytes:
    """fastavro would unpack a block whatever its size."""
    if codec == "deflate":
        block = zlib.decompressobj(-zlib.MAX_WBITS).decompress(block, room + 1)
    elif codec != "null":
        raise ValueError(f"its blocks are packed with {codec}; save it with deflate or no codec")
    if len(block) > room:
        raise ValueError(f"it unpacks to more than the limit of {MAX_BYTES >> 20} MiB")
    return block


@lru_cache(maxsize=16)
def parsed(text: bytes | str) -> Any:
    """A schema, once it is known that a few bytes cannot make it run or grow without end."""
    named: dict[str, Any] = {}
    schema = fastavro.parse_schema(json.loads(text), named)
    _check(schema, named, 0, iter(range(_MOST_FIELDS)))
    return schema


def _check(schema: Any, named: dict[str, Any], depth: int, budget: Iterator[int]) -> bool:
    """Whether every value of a schema takes at least one byte."""
    if depth > MAX_NESTING or next(budget, None) is None:
        raise ValueError("its schema is too large, or contains itself")
    if isinstance(schema, str):
        return (
            _check(named[schema], named, depth + 1, budget) if schema in named else schema != "null"
        )
    if isinstance(schema, list):
        for branch in schema:
            _check(branch, named, depth + 1, budget)
        return True
    parts = [field["type"] for field in schema.get("fields", ())]
    parts += [schema[key] for key in ("items", "values") if key in schema]
    if not all([_check(part, named, depth + 1, budget) for part in parts]):  # noqa: C419
        raise ValueError("its schema has a field that takes no space")
    return bool(schema["type"] != "null" and schema.get("size") != 0 and schema.get("fields") != [])
