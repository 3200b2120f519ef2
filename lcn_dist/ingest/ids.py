"""Arrays of node ids: NumPy int64, or Arrow text as soon as one id is not a plain integer.

Integers cross between the two libraries as raw buffers, because Arrow's own conversions import pandas.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from lcn_dist.ingest.keys import first_of_each, sorted_keys

Ids = Any
"""An int64 NumPy array, or an Arrow `large_string` array without nulls."""

MAX_ID_BYTES = 8192
NO_IDS = np.empty(0, np.int64)


def is_text(ids: Ids) -> bool:
    return not isinstance(ids, np.ndarray)


def numbers_of(array: Any, dtype: Any) -> NDArray[Any]:
    """The values of an Arrow array of numbers without nulls."""
    if not len(array):
        return np.empty(0, dtype)
    return np.frombuffer(array.buffers()[1], dtype, array.offset + len(array))[array.offset :]


def buffers_of(text: Any) -> tuple[NDArray[np.int64], NDArray[np.uint8]]:
    """Offsets that start at 0, and the UTF-8 bytes that they cut."""
    _, offsets_buffer, data = text.buffers()
    if not len(text):
        return np.zeros(1, np.int64), np.empty(0, np.uint8)
    offsets = np.frombuffer(offsets_buffer, np.int64, len(text) + 1, 8 * text.offset)
    characters = np.frombuffer(data or b"", np.uint8)[offsets[0] : offsets[-1]]
    return (offsets - offsets[0] if offsets[0] else offsets), characters


def text_from(offsets: NDArray[np.int64], characters: Any) -> Ids:
    buffers = [None, pa.py_buffer(offsets), pa.py_buffer(characters)]
    return pa.Array.from_buffers(pa.large_string(), len(offsets) - 1, buffers)


def text_of(strings: Sequence[str]) -> Ids:
    encoded = [string.encode() for string in strings]
    offsets = np.zeros(len(encoded) + 1, np.int64)
    np.cumsum(np.fromiter(map(len, encoded), np.int64, len(encoded)), out=offsets[1:])
    return text_from(offsets, b"".join(encoded))


def as_text(ids: Ids) -> Ids:
    if is_text(ids):
        return ids
    integers = pa.Array.from_buffers(pa.int64(), len(ids), [None, pa.py_buffer(np.ascontiguousarray(ids))])
    return integers.cast(pa.large_string())


def narrowed(text: Ids) -> Ids:
    """Integers, if every id is written exactly as its integer would be."""
    if not len(text):
        return NO_IDS
    offsets, characters = buffers_of(text)
    lengths = np.diff(offsets)
    # Arrow would also accept 0x1F, +7, 007 and -0.
    if not lengths.all() or characters.max() > ord("9") or characters.min() < ord("-"):
        return text
    first = characters[offsets[:-1]]
    if ((first == ord("0")) & (lengths > 1)).any():
        return text
    try:
        integers = numbers_of(text.cast(pa.int64()), np.int64)
    except pa.ArrowInvalid:
        return text
    return text if (characters[offsets[:-1][first == ord("-")] + 1] == ord("0")).any() else integers


def concatenated(pieces: Sequence[Ids]) -> Ids:
    if any(map(is_text, pieces)):
        return pa.concat_arrays([as_text(piece) for piece in pieces])
    return np.concatenate([NO_IDS, *pieces])


def selected(ids: Ids, keep: NDArray[np.bool_]) -> Ids:
    return ids.filter(pa.array(keep)) if is_text(ids) else ids[keep]


def differing(one: Ids, other: Ids) -> NDArray[np.bool_]:
    if is_text(one) or is_text(other):
        return numbers_of(pc.not_equal(as_text(one), as_text(other)).cast(pa.uint8()), np.bool_)
    return np.asarray(one != other)


def as_strings(ids: Ids) -> list[str]:
    return list(ids.to_pylist() if is_text(ids) else map(str, ids.tolist()))


def as_names(ids: Ids) -> NDArray[Any]:
    """int64, or objects of str."""
    return np.asarray(ids.to_numpy(zero_copy_only=False) if is_text(ids) else ids)


def ranked(ids: Ids) -> tuple[Ids, NDArray[np.uint32]]:
    """The distinct ids in sorted order, and each id's place among them. Integer input is overwritten."""
    if is_text(ids):
        return _ranked_text(ids)
    if not len(ids):
        return ids, np.empty(0, np.uint32)
    least = int(ids.min())
    span = int(ids.max()) - least + 1
    if span <= 4 * len(ids):
        return _ranked_by_table(ids, least, span)
    ids -= least  # A span beyond 2**63 wraps, which is right once the bits are read as unsigned.
    keys, order = sorted_keys(ids.view(np.uint64), np.arange(len(ids), dtype=np.uint64))
    new = first_of_each(keys)
    ranks = np.empty(len(ids), np.uint32)
    ranks[order.view(np.int64)] = np.cumsum(new, dtype=np.uint32) - np.uint32(1)
    distinct = keys[new].view(np.int64)
    distinct += least
    return distinct, ranks


def _ranked_by_table(ids: NDArray[np.int64], least: int, span: int) -> tuple[Ids, NDArray[np.uint32]]:
    ids -= least
    present = np.zeros(span, np.bool_)
    present[ids] = True
    distinct = np.flatnonzero(present)
    table = np.empty(span, np.uint32)
    table[distinct] = np.arange(len(distinct), dtype=np.uint32)
    distinct += least
    return distinct, table.take(ids)


def _ranked_text(ids: Ids) -> tuple[Ids, NDArray[np.uint32]]:
    # UTF-8 bytes sort as Python sorts str, which is the order that look-ups rely on.
    encoded = pc.dictionary_encode(ids)
    order = pc.sort_indices(encoded.dictionary)
    table = np.empty(len(order), np.uint32)
    table[numbers_of(order, np.int64)] = np.arange(len(order), dtype=np.uint32)
    return encoded.dictionary.take(order), table[numbers_of(encoded.indices, np.int32)]
