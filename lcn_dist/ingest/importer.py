"""From any source to a graph store."""

import hashlib
import json
from collections.abc import Mapping, Sequence
from typing import Any

from numpy.typing import NDArray

from lcn_dist.errors import InputError
from lcn_dist.ingest.batches import Reading, Tally
from lcn_dist.ingest.files import is_path, list_files
from lcn_dist.ingest.options import ImportOptions
from lcn_dist.ingest.pipeline.assembly import assemble
from lcn_dist.ingest.pipeline.chunks import read_chunks
from lcn_dist.ingest.pipeline.destination import dropped, writing
from lcn_dist.ingest.pipeline.numbering import RowNames, number_nodes
from lcn_dist.ingest.pipeline.sorting import merge_runs
from lcn_dist.ingest.pipeline.spill import TaskPool
from lcn_dist.ingest.readers.dispatch import plan_reading
from lcn_dist.ingest.request import ReadRequest
from lcn_dist.runtime.base import Runtime
from lcn_dist.storage.graph import GraphStore
from lcn_dist.storage.location import Location
from lcn_dist.storage.redaction import without_login
from lcn_dist.version import __version__

_LISTED_SOURCES = 10


def import_graph(
    source: Any,
    out: Location,
    runtime: Runtime,
    options: ImportOptions,
    *,
    extra_nodes: NDArray[Any] | None = None,
    overwrite: bool = False,
    storage_options: Mapping[str, Any] | None = None,
) -> GraphStore:
    """`extra_nodes` become nodes even without an edge. A mistake in the input leaves the disk as it was."""
    request, tally = ReadRequest.of(options), Tally()
    readings = plan_reading(source, request, tally, storage_options)
    parts = [part for reading in readings for part in reading.parts]
    for nodes in (options.get("nodes"), extra_nodes):
        if nodes is not None:
            listed = plan_reading(nodes, request.for_nodes(), tally, storage_options)
            parts += [part for reading in listed for part in reading.parts]
    has_counts = request.counts is not None

    with writing(out, runtime, overwrite) as output:
        work = output.work
        chunks, met = read_chunks(work, parts)
        tally.add(met)
        for reading in readings:
            reading.check(tally)
        if not any(chunk.pairs for chunk in chunks):
            raise _no_edges(readings, tally, loops=0)
        names, runs = number_nodes(work, chunks, has_counts)
        if not any(run.length for run in runs):
            raise _no_edges(readings, tally, sum(run.loops for run in runs))
        merged = merge_runs(work, runs, has_counts)
        divisor = (
            _count_divisor(readings, all(piece.symmetric for piece in merged), tally) if has_counts else 0
        )
        if names.text and all(reading.integer_ids for reading in readings):
            _explain_text_ids(work, names, tally)
        summary = {
            "nodes": names.count,
            "edges": sum(piece.length for piece in merged) // 2,
            "ids": "text" if names.text else "integer",
            **_facts(readings),
            **dropped(runs, merged),
            "bad_lines": tally.counts["bad_lines"],
            **({"zero_values": zeros} if (zeros := tally.counts["zero_values"]) else {}),
            "warnings": tally.warn(),
        }
        return output.finish(assemble(work, names, merged, divisor), summary)


def _no_edges(readings: Sequence[Reading], tally: Tally, loops: int) -> InputError:
    name = readings[0].facts["source"] if len(readings) == 1 else "The source"
    cause = f": all of its {loops:,} pairs are loops" if loops else ""
    if not loops and (skipped := tally.counts["bad_lines"]):
        cause = f": all of its {skipped:,} lines are bad"
    return InputError(f"{name} has no edges{cause}. Give a graph with at least one edge between two nodes.")


def _count_divisor(readings: Sequence[Reading], symmetric: bool, tally: Tally) -> int:
    if symmetric and all(reading.mirrored for reading in readings):
        return 2
    if symmetric:
        tally.note(
            "symmetric",
            "Every edge is listed in both directions with the same count, and the two were added. "
            "List each edge once if that doubles the counts.",
        )
    return 1


def _explain_text_ids(work: TaskPool, names: RowNames, tally: Tally) -> None:
    """A stray line, such as a total, is the usual reason. Text mostly sorts before or after all integers."""
    ends = [names.read(work.spill, row, row + 1)[0].as_py() for row in (names.count - 1, 0)]
    example = next((f', such as "{name[:60]}"' for name in ends if not name.lstrip("-").isdigit()), "")
    tally.note(
        "text ids",
        f"The ids start as integers, but not all are plain integers{example}, so all ids are text. "
        "Check that this is meant.",
    )


def _facts(readings: Sequence[Reading]) -> dict[str, Any]:
    """How the first source was read, and the others where they differ."""
    sources = [reading.facts["source"] for reading in readings]
    if len(sources) > _LISTED_SOURCES:
        sources[_LISTED_SOURCES:] = [f"and {len(sources) - _LISTED_SOURCES:,} more"]
    ways: dict[str, dict[str, Any]] = {}
    for reading in readings:
        if reading.parts:
            ways.setdefault(json.dumps(reading.facts | {"source": None}), reading.facts)
    first, *others = ways.values()
    facts = {"source": sources} | {key: value for key, value in first.items() if key != "source"}
    return facts | ({"read_differently": others[:_LISTED_SOURCES]} if others else {})


def source_signature(
    source: Any, options: ImportOptions, storage_options: Mapping[str, Any] | None = None
) -> str | None:
    """A digest that changes when the files or the options do. None if that cannot be told without reading."""
    described: list[Any] = [__version__, repr(ReadRequest.of(options))]
    for given in (source, *([] if options.get("nodes") is None else [options.get("nodes")])):
        paths = given if isinstance(given, list | tuple) else [given]
        if not (paths and all(map(is_path, paths))) or (given is not source and paths is given):
            return None
        files = [file for path in paths for file in list_files(path, storage_options)]
        if not all(file.stamp for file in files):
            return None
        described.append([(without_login(file.location.url), file.size, file.stamp) for file in files])
    return hashlib.sha256(json.dumps(described).encode()).hexdigest()[:32]
