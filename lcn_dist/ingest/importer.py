"""From any source to a graph store."""

import hashlib
import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from lcn_dist.errors import InputError
from lcn_dist.ingest import sides
from lcn_dist.ingest.batches import Reading, Tally
from lcn_dist.ingest.dates import settle_format
from lcn_dist.ingest.files import is_path, list_files
from lcn_dist.ingest.options import ImportOptions
from lcn_dist.ingest.pipeline.assembly import assemble
from lcn_dist.ingest.pipeline.chunks import GRAPH_ORIGIN, Chunking, read_chunks
from lcn_dist.ingest.pipeline.destination import writing
from lcn_dist.ingest.pipeline.measures import Measuring
from lcn_dist.ingest.pipeline.numbering import number_nodes
from lcn_dist.ingest.pipeline.sorting import merge_runs
from lcn_dist.ingest.readers.dispatch import plan_reading
from lcn_dist.ingest.request import ReadRequest
from lcn_dist.ingest.summary import note_text_ids, suggested_flags, summarise
from lcn_dist.ingest.tables import Pairs
from lcn_dist.runtime.base import Runtime
from lcn_dist.storage.graph import GraphKind, GraphStore
from lcn_dist.storage.location import Location
from lcn_dist.storage.names import headings_in
from lcn_dist.storage.redaction import without_login
from lcn_dist.version import __version__


class NoEdges(InputError):
    """The source lists no pair of two nodes."""


def import_graph(
    source: Any,
    out: Location,
    runtime: Runtime,
    options: ImportOptions,
    *,
    unknown: Pairs | None = None,
    overwrite: bool = False,
    storage_options: Mapping[str, Any] | None = None,
    check_kind: Callable[[GraphKind], None] = lambda _: None,
    earlier: Mapping[str, Any] | None = None,
    needs_edges: bool = True,
) -> GraphStore:
    """The ends of `unknown` pairs become nodes. A mistake in the input leaves the disk as it was.

    `check_kind` may refuse the kind of graph, before any work. `earlier` is the summary of a graph that
    these edges are for. Its headings choose the columns, and its order of dates settles ambiguous ones.
    Without `needs_edges`, seen pairs are enough.
    """
    earlier = earlier or {}
    request, tally = replace(ReadRequest.of(options), headings=headings_in(earlier)), Tally()
    readings = plan_reading(source, request, tally, storage_options)
    kind = sides.kind_of(readings, request)
    check_kind(kind)
    two_mode = kind == "two_mode"
    suggestion = None if two_mode else sides.suggested_sides(readings, request)

    def plan_nodes(nodes: Any) -> list[Reading]:
        return [] if nodes is None else plan_reading(nodes, request.for_nodes(), tally, storage_options)

    listed = plan_nodes(options.get("nodes"))
    sources, targets = map(plan_nodes, unknown or (None, None))
    further = {
        "nodes": [part for each in listed for part in sides.listed_parts(each, readings[0], kind, tally)],
        "unknown": [part for each in sources for part in each.parts]
        + [part.swapped() for each in targets for part in each.parts],
    }
    with writing(out, runtime, overwrite) as output:
        work = output.work
        parts = [part for reading in readings for part in sides.edge_parts(reading, kind)]
        chunking = Chunking(GRAPH_ORIGIN, two_mode, bool(suggestion), request.amounts, request.min_weight)
        chunks = read_chunks(work, parts, chunking, tally)
        for reading in readings:
            reading.check(tally)
        pairs = sum(chunk.pairs for chunk in chunks)
        declared = sides.declared_parts(readings, kind, pairs, limited=_are_files(source))
        if not pairs:
            raise _no_edges(readings, tally, loops=0)
        for origin, parts in ((GRAPH_ORIGIN, declared), *further.items()):
            chunks += read_chunks(work, parts, Chunking(origin, two_mode), tally)

        time_format = settle_format(tally, earlier.get("date_order")) if "times" in request.measured else None
        largest = max(chunk.largest_amount for chunk in chunks)
        reading_of_times = time_format.reading if time_format else 0
        measuring = Measuring.of(request.amounts, bool(time_format), largest, pairs, reading_of_times)
        names, runs = number_nodes(work, chunks, kind, measuring, tally)
        if not any(run.length for run in runs):
            raise _no_edges(readings, tally, sum(run.loops for run in runs))
        merged = merge_runs(work, runs, measuring)
        if needs_edges and all(piece.non_edges == piece.length for piece in merged):
            raise _only_low_weights(request)

        divisor = _amount_divisor(readings, request, all(piece.symmetric for piece in merged), tally)
        if (texts := [side for side in names.sides if side.text]) and all(r.integer_ids for r in readings):
            note_text_ids(work.spill, texts[0], tally)
        if suggestion and tally.counts["shared_ids"] and (suggestion.is_sure or any(r.loops for r in runs)):
            tally.note("two-mode", suggestion.warning)
        _note_unmatched(listed if _are_files(options.get("nodes")) else [], tally)
        summary = summarise(readings, request, time_format, names, runs, merged, tally)
        summary |= suggested_flags(readings[0], request, two_sides=bool(suggestion))
        return output.finish(assemble(work, names, merged, measuring, divisor), summary)


def _are_files(source: Any) -> bool:
    return is_path(source) or (isinstance(source, list | tuple) and all(map(is_path, source)))


def _note_unmatched(lists: Sequence[Reading], tally: Tally) -> None:
    """Names that are spelt differently, or taken from the wrong column, would quietly become new nodes."""
    names, matches = tally.counts["names of nodes"], tally.counts["matches of nodes"]
    if (
        names
        and not matches
        and lists
        and "header" in (facts := lists[0].facts)
        and facts["format"] != "array"
    ):
        column = f"column {facts['columns'][0]} of " if facts["ignored_columns"] else ""
        tally.note(
            "unmatched nodes",
            f"No name in {column}{facts['source']} matches a node of the edges, so --nodes added {names:,} "
            "nodes without an edge. Check that it names nodes as the edges do.",
        )
    names, matches = tally.counts["names of unknown"], tally.counts["matches of unknown"]
    if 2 * matches < names:
        share = (
            f"Only {matches:,} of {names:,} names in --unknown match"
            if matches
            else "No name in --unknown matches"
        )
        tally.note(
            "unmatched unknown",
            f"{share} a node of the edges, so it added {names - matches:,} nodes without an edge. "
            "Check that it names nodes as the edges do.",
        )


def _no_edges(readings: Sequence[Reading], tally: Tally, loops: int) -> NoEdges:
    name = readings[0].facts["source"] if len(readings) == 1 else "The source"
    cause = f": all of its {loops:,} pairs are loops" if loops else ""
    if not loops and (skipped := tally.counts["bad_lines"]):
        cause = f": all of its {skipped:,} lines are bad"
    return NoEdges(f"{name} has no edges{cause}. Give a graph with at least one edge between two nodes.")


def _only_low_weights(request: ReadRequest) -> InputError:
    if (request.min_weight or 0) > 0:
        return InputError(f"No weight reaches --min-weight {request.min_weight:g}. Give a lower one.")
    return InputError("No weight is above 0, so there are no edges. Give larger weights to closer pairs.")


def _amount_divisor(readings: Sequence[Reading], request: ReadRequest, symmetric: bool, tally: Tally) -> int:
    if symmetric and all(reading.mirrored for reading in readings):
        return 2
    if symmetric and request.amounts == "counts":
        tally.note(
            "symmetric",
            "Every edge is listed in both directions with the same count, and the two were added. "
            "List each edge once if that doubles the counts.",
        )
    return 1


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
