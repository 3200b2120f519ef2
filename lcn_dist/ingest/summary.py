"""What an import tells the user: what it understood, what it dropped, and what looks wrong."""

import json
from collections.abc import Sequence
from typing import Any

from lcn_dist.ingest.batches import Reading, Tally, quoted
from lcn_dist.ingest.pipeline.numbering import Numbering, RowNames
from lcn_dist.ingest.pipeline.sorting import Merged, SortedRun
from lcn_dist.ingest.pipeline.spill import Spill
from lcn_dist.storage.graph import sizes_of

_LISTED_SOURCES = 10
_KINDS = {"undirected": "an undirected", "directed": "a directed", "two_mode": "a two-mode"}


def summarise(
    readings: Sequence[Reading],
    names: Numbering,
    runs: Sequence[SortedRun],
    merged: Sequence[Merged],
    tally: Tally,
) -> dict[str, Any]:
    """Also gives the warnings."""
    pairs, loops = sum(run.pairs for run in runs), sum(run.loops for run in runs)
    directed, edges = sum(piece.directed for piece in merged) // 2, sum(piece.length for piece in merged) // 2
    types = [str if side.text else int for side in (names.sides[0], names.sides[-1])]
    lost = names.kind == "undirected" and directed < 2 * edges and any(each.directed for each in readings)
    return {
        **sizes_of(names.kind, [side.count for side in names.sides], edges),
        "first_edges": [[types[0](source), types[1](target)] for source, target in tally.first_pairs],
        **({"directions": "dropped; pass --directed to keep them"} if lost else {}),
        "ids": " and ".join("text" if each is str else "integer" for each in dict.fromkeys(types)),
        **_facts(readings),
        "pairs": pairs,
        "loops": loops,
        "repeats": pairs - loops - directed,
        "reversed": directed - edges,
        "bad_lines": tally.counts["bad_lines"],
        **({"zero_values": zeros} if (zeros := tally.counts["zero_values"]) else {}),
        "warnings": tally.warn(),
    }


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
