"""p as a dense Zarr array, in a group that xarray opens as a dataset.

Zarr encodes into memory, and a `Location` stores the bytes, so that any URL behaves as it does for a run.
"""

import json
import operator
import warnings
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import zarr
from numpy.typing import NDArray
from zarr.storage import MemoryStore

from lcn_dist.core.parameters import Parameters, Rows, stack
from lcn_dist.errors import InputError
from lcn_dist.runtime.base import Runtime, balanced_ranges
from lcn_dist.storage.blocks import by_block
from lcn_dist.storage.group import METADATA
from lcn_dist.storage.location import Location
from lcn_dist.storage.names import Names
from lcn_dist.units import MiB, format_bytes

_FORMAT = {"format": "lcn-export", "version": 1}
_ARRAYS = ("p", "background", "node", "side", "channel", "level")
_CHUNK_BYTES, _CHUNK_NODES = 32 * MiB, 2**18
_MOST_JOINED_BYTES = 1024 * MiB
"""Several levels have more channels than nodes, so nearly all of a dense export would be zeros."""


def write_dense(
    parameters: Parameters,
    names: Names,
    levels: NDArray[np.int8] | None,
    method: str,
    dtype: np.dtype[Any],
    out: Location,
    runtime: Runtime,
) -> int:
    """Returns the number of entries that are not zero."""
    nodes, channels = parameters.starts[-1], parameters.channels
    _require_replaceable(out)
    needed, free = nodes * (channels + 1) * dtype.itemsize, out.free_bytes()
    if levels is not None and needed > _MOST_JOINED_BYTES:
        raise InputError(
            f"With its levels, this model is {nodes:,} x {channels:,}, so a dense export would take "
            f"{format_bytes(needed)}. Export to .npz or .parquet, which are sparse, or fit with --levels 1."
        )
    if free is not None and needed > free:
        raise InputError(
            f"A dense {nodes:,} x {channels:,} export can take {format_bytes(needed)}, and the disk of {out} "
            f"has {format_bytes(free)} free. Export to .npz or .parquet, which are sparse."
        )
    rows = min(_CHUNK_BYTES, runtime.task_budget // 16) // (channels * dtype.itemsize)
    rows = int(np.clip(rows, 1, min(nodes, _CHUNK_NODES)))
    writer = _Writer(parameters, names, levels, method, dtype, out, rows)

    # Zarr reads a missing chunk as zeros, so the arrays are described only while all of theirs are there.
    unfinished = {"zarr_format": 3, "node_type": "group", "attributes": _FORMAT | {"complete": False}}
    (out / METADATA).write([json.dumps(unfinished).encode()])
    for name in _ARRAYS:
        (out / name / METADATA).remove()
        (out / name).remove()
    runtime.require_visible(out / METADATA)
    spans = balanced_ranges([1] * -(-nodes // writer.chunk_rows), 8 * runtime.slots)
    entries: int = runtime.reduce(writer.write_chunks, spans, operator.add, "Exporting")
    writer.describe()
    return entries


def _require_replaceable(out: Location) -> None:
    # A process killed during a write leaves that write's temporary file.
    found = {name for name in out.children() if not name.startswith(f".{METADATA}.")}
    if not out.is_file():
        if not found:
            return
        with suppress(FileNotFoundError, ValueError, KeyError, TypeError):
            ours = json.loads((out / METADATA).read())["attributes"]["format"] == _FORMAT["format"]
            if ours and found <= {METADATA, *_ARRAYS}:
                return
    raise InputError(f"{out} holds something other than an earlier export. Give a new or empty folder.")


@dataclass(frozen=True)
class _Writer:
    parameters: Parameters
    names: Names
    levels: NDArray[np.int8] | None
    method: str
    dtype: np.dtype[Any]
    out: Location
    chunk_rows: int

    def write_chunks(self, chunks: range) -> int:
        files: dict[str, Any] = {}
        arrays, entries = self._arrays(files), 0
        for where, (p, background), names in self._chunks(chunks):
            files.clear()
            arrays["p"][where] = p.astype(self.dtype).toarray()
            arrays["background"][where] = background
            arrays["node"][where] = names
            if self.names.has_sides:
                arrays["side"][where] = self.names.side_at(np.arange(where.start, where.stop))
            self._store(files)
            entries += int(np.count_nonzero(p.data))
        return entries

    def describe(self) -> None:
        files: dict[str, Any] = {}
        arrays = self._arrays(files)
        arrays["channel"][:] = np.arange(self.parameters.channels)
        if self.levels is not None:
            arrays["level"][:] = self.levels
        with warnings.catch_warnings():
            # xarray warns if this is absent, and Zarr warns that it is an extension.
            warnings.filterwarnings("ignore", "Consolidated metadata")
            zarr.consolidate_metadata(MemoryStore(files))
        self._store(files)

    def _chunks(self, chunks: range) -> Iterator[tuple[slice, Rows, Any]]:
        """Chunks are all of one size and blocks are not, so a block may serve many chunks or part of one."""
        starts, held = self.parameters.starts, -1
        for chunk in chunks:
            where = slice(chunk * self.chunk_rows, min((chunk + 1) * self.chunk_rows, starts[-1]))
            parts, names = [], []
            for block, places in by_block(starts, np.arange(where.start, where.stop)):
                if block != held:
                    held, rows, named = block, self.parameters.read(block), self.names.read_alike(block)
                local = places + where.start - starts[block]
                parts.append(rows.take(local))
                names.append(named[local])
            yield where, stack(parts, self.parameters.channels), np.concatenate(names)

    def _arrays(self, files: dict[str, Any]) -> dict[str, Any]:
        attributes = _FORMAT | {"complete": True, "method": self.method}
        group = zarr.create_group(MemoryStore(files), zarr_format=3, attributes=attributes)
        sizes = {"node": self.parameters.starts[-1], "channel": self.parameters.channels}
        chunks = sizes | {"node": self.chunk_rows}
        layout: dict[str, tuple[Any, list[str]]] = {
            "p": (self.dtype, ["node", "channel"]),
            "background": (self.dtype, ["node"]),
            "node": (str if self.names.is_text else np.int64, ["node"]),
            "channel": (np.int64, ["channel"]),
        }
        if self.names.has_sides:
            layout["side"] = str, ["node"]
        if self.levels is not None:
            layout["level"] = self.levels.dtype, ["channel"]
        return {
            name: group.create_array(
                name,
                shape=tuple(sizes[axis] for axis in axes),
                chunks=tuple(chunks[axis] for axis in axes),
                dtype=dtype,
                dimension_names=axes,
                chunk_key_encoding={"name": "default", "separator": "."},  # No folder for each chunk.
                config={"write_empty_chunks": True},
            )
            for name, (dtype, axes) in layout.items()
        }

    def _store(self, files: dict[str, Any]) -> None:
        for key in sorted(files, key=lambda key: (key == METADATA, key.endswith(METADATA))):
            (self.out / key).write([files[key].to_bytes()])
