"""The journal's two kinds of record: an entry in JSON, and a block of a group's samples.

A group is a set of columns that share their times. An entry of type `group` declares it.
"""

import json
import math
import struct
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
from pydantic_core import to_json

from models.contract import Array

ENTRY, SAMPLES = 1, 2
Entry: TypeAlias = dict[str, Any]

# Group, count, start and interval. An interval of NaN means that the times follow. Each column is
# then one byte for the width of its little-endian floats, and the floats.
BLOCK = struct.Struct("<IIdd")
_PLAIN = frozenset({str, int, bool, type(None)})
_COLUMN_OF_ONE = struct.Struct("<Bd")


def plain(value: Any) -> Any:
    """`value` as strict JSON can hold it. What is not finite becomes null."""
    if (kind := type(value)) in _PLAIN or (kind is float and math.isfinite(value)):
        return value
    if kind is dict:
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, float | np.floating):
        return float(value) if math.isfinite(value) else None
    if isinstance(value, str | int | None):
        return value
    if isinstance(value, Mapping):
        return plain(dict(value))
    if isinstance(value, np.ndarray | np.generic):
        return plain(value.tolist())
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return str(value)


def make_entry(kind: str, time: float, fields: Mapping[str, Any]) -> Entry:
    entry = {"type": kind, "time": float(time), **fields}
    for name, value in fields.items():
        if (sort := type(value)) not in _PLAIN and not (sort is float and math.isfinite(value)):
            entry[name] = plain(value)
    return entry


def encode(content: Any) -> bytes:
    """What is `plain`, as JSON."""
    try:
        return to_json(content)
    except ValueError:  # text with a lone surrogate, as from a file name, has no UTF-8
        return json.dumps(content).encode()


def encode_block(group: int, times: tuple[float, float] | Array, columns: Sequence[Array]) -> bytes:
    """`times` is a start and an interval, or one time for each sample."""
    parts: list[Any] = []
    if isinstance(times, tuple):
        parts.append(BLOCK.pack(group, len(columns[0]), *times))
    else:
        parts += [BLOCK.pack(group, len(times), 0.0, math.nan), times.astype("<f8").tobytes()]
    for column in columns:
        width = 4 if column.dtype == np.float32 else 8
        parts += [bytes([width]), np.ascontiguousarray(column, f"<f{width}").data]
    return b"".join(parts)


def encode_point(group: int, time: float, values: Sequence[float]) -> bytes:
    """A block of one sample."""
    block = BLOCK.pack(group, 1, time, 0.0)
    for value in values:
        block += _COLUMN_OF_ONE.pack(8, value)
    return block


def block_group(payload: bytes) -> int:
    return int(BLOCK.unpack_from(payload)[0])


def decode_block(payload: bytes) -> tuple[Array, list[Array]]:
    _, count, start, interval = BLOCK.unpack_from(payload)
    at = BLOCK.size
    if math.isnan(interval):
        time = np.frombuffer(payload, "<f8", count, at)
        at += 8 * count
    else:
        time = start + np.arange(count) * interval
    columns = []
    while at < len(payload):
        width = payload[at]
        columns.append(np.frombuffer(payload, f"<f{width}", count, at + 1))
        at += 1 + width * count
    return time, columns
