"""What an import tells the user: what it understood, what it dropped, and what looks wrong."""

import json
import shlex
from collections.abc import Sequence
from typing import Any

from lcn_dist.ingest.batches import Reading, Tally, quoted
from lcn_dist.ingest.dates import TimeFormat
from lcn_dist.ingest.pipeline.numbering import Numbering, RowNames
from lcn_dist.ingest.pipeline.sorting import Merged, SortedRun
from lcn_dist.ingest.pipeline.spill import Spill
from lcn_dist.ingest.request import ReadRequest
from lcn_dist.storage.graph import sizes_of

_LISTED_SOURCES = 10
_NEARLY_COMPLETE = 0.9
_FEWEST_FOR_COMPLETE = 12
"""A smaller clique is more likely an example than a matrix."""
_KINDS = {"undirected": "an undirected", "directed": "a directed", "two_mode": "a two-mode"}


def summarise(
    readings: Sequence[Reading],
    request: ReadRequest,
    time_format: TimeFormat | None,
    names: Numbering,
    runs: Sequence[SortedRun],
    merged: Sequence[Merged],
    tally: Tally,
) -> dict[str, Any]:
    """Also gives the warnings."""
    pairs, loops = sum(run.pairs for run in runs), sum(run.loops for run in runs)
    directed = sum(piece.directed for piece in merged) // 2
    listed = sum(piece.length for piece in merged) // 2
    edges = listed - sum(piece.non_edges for piece in merged) // 2
    if not request.amounts:
        _note_nearly_complete(readings, names, edges, tally)

    types = _id_types(readings, names)
    lost = names.kind == "undirected" and directed < 2 * listed and any(each.directed for each in readings)
    return {
        **sizes_of(names.kind, [side.count for side in names.sides], edges),
        "first_edges": [[types[0](source), types[1](target)] for source, target in tally.first_pairs],
        **({"directions": "dropped; pass --directed to keep them"} if lost else {}),
        "ids": " and ".join("text" if each is str else "integer" for each in dict.fromkeys(types)),
        **request.measured,
        **_facts(readings),
        "pairs": pairs,
        "loops": loops,
        "repeats": pairs - loops - directed,
        "reversed": directed - listed,
        "bad_lines": tally.counts["bad_lines"],
        **({"zero_values": zeros} if (zeros := tally.counts["zero_values"]) else {}),
        **(_weight_facts(request, listed - edges, tally) if request.amounts == "weights" else {}),
        **(_time_facts(time_format) if time_format else {}),
        "warnings": tally.warn(),
    }


def _id_types(readings: Sequence[Reading], names: Numbering) -> list[type]:
    """Of each side, as results give them. Strings stay strings even if all are spelt as integers."""
    strings = [all(each.string_ids[end] for each in readings if each.parts) for end in (0, 1)]
    if names.kind != "two_mode":
        strings = [all(strings)] * 2
    sides = names.sides[0], names.sides[-1]
    return [str if side.text or given else int for side, given in zip(sides, strings, strict=True)]


def suggested_flags(reading: Reading, request: ReadRequest, two_sides: bool) -> dict[str, list[str]]:
    """For what the table seems to have, and the import did not use."""
    unused = reading.unused_measures()
    flags = ["--two-mode"] if two_sides else []
    if "weights" in unused and not request.amounts:
        flags.append(f"--weights {shlex.quote(str(unused['weights']))}")
    if "times" in unused and "times" not in request.measured:
        flags.append(f"--times {shlex.quote(str(unused['times']))}")
    return {"suggested_flags": flags} if flags else {}


def _weight_facts(request: ReadRequest, seen_pairs: int, tally: Tally) -> dict[str, Any]:
    least = {} if request.min_weight is None else {"min_weight": request.min_weight}
    return least | {"low_weights": tally.counts["low_weights"], "seen_pairs": seen_pairs}


def _time_facts(time_format: TimeFormat) -> dict[str, Any]:
    order = {"date_order": time_format.order} if time_format.order else {}
    return {"times_are": "dates" if time_format.are_dates else "numbers"} | order


def _note_nearly_complete(readings: Sequence[Reading], names: Numbering, edges: int, tally: Tally) -> None:
    """A matrix of correlations or distances lists every pair, and says all that it knows in its values."""
    first, second = names.sides[0].count, names.sides[-1].count
    possible = first * (second - (names.kind != "two_mode")) // (2 if names.kind == "undirected" else 1)
    if min(first, second) < _FEWEST_FOR_COMPLETE or edges < _NEARLY_COMPLETE * possible:
        return

    left_out = readings[0].facts.get("ignored_columns", ["weight"])
    remedy = f"Pass --weights {left_out[0]} if that says" if left_out else "Give them --weights that say"
    tally.note(
        "complete",
        f"Of {possible:,} possible pairs, {edges:,} are listed, and all became equal edges. "
        f"{remedy} which pairs are close.",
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


def in_one_line(summary: dict[str, Any]) -> str:
    """What was understood, for the commands that import on their way."""
    line = f"Read {_KINDS[summary['graph_kind']]} graph"
    for key, words in (("columns", " from the columns "), ("ignored_columns", ", without ")):
        if summary.get(key):
            line += words + ",".join(map(str, summary[key][:10]))
    line += ". It starts with " + ", ".join(f"({u}, {v})" for u, v in summary["first_edges"]) + "."
    if low := summary.get("low_weights"):
        line += f" Rows with too low a weight to be edges: {low:,}."
    if flags := summary.get("suggested_flags"):
        line += f" The table seems to suit {' '.join(flags)}."
    return line + (" Pass --directed to keep its directions." if "directions" in summary else "")


def note_text_ids(spill: Spill, names: RowNames, tally: Tally) -> None:
    """A stray line, such as a total, is the usual reason. Text mostly sorts before or after all integers."""
    ends = [names.read(spill, row, row + 1)[0].as_py() for row in (names.count - 1, 0)]
    example = next((f", such as {quoted(name)}" for name in ends if not name.lstrip("-").isdigit()), "")
    tally.note(
        "text ids",
        f"The ids start as integers, but not all are plain integers{example}, so all ids are text. "
        "Check that this is meant.",
    )
