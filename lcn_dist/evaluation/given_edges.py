"""Hidden edges that the user gives, such as next month's."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from lcn_dist.errors import InputError
from lcn_dist.fitting.holdout import are_edges
from lcn_dist.ingest.tables import Pairs
from lcn_dist.runtime.base import Runtime
from lcn_dist.storage.graph import GraphStore
from lcn_dist.storage.names import name_as_text
from lcn_dist.storage.pairs import Keys, undirected_keys

_LEFT_OUT = {
    "with_absent_node": "have a node that the graph lacks",
    "loops": "are loops",
    "repeats": "repeat another",
    "in_graph": "are already edges of the graph",
}


@dataclass(frozen=True)
class GivenEdges:
    """`keys` are sorted. In `counts`, each of the `pairs` is one of the `edges` or left out for one cause."""

    keys: Keys
    counts: dict[str, int]

    @classmethod
    def read(cls, batches: Iterable[Pairs], graph: GraphStore, runtime: Runtime) -> "GivenEdges":
        counts, parts = dict.fromkeys(("pairs", "edges", *_LEFT_OUT), 0), [np.empty(0, np.uint64)]
        names = graph.names
        absent: list[set[str]] = [set() for _ in range(2 if graph.kind == "two_mode" else 1)]
        for ends in batches:
            pairs = np.column_stack([names.sides[end].find(ends[end]) for end in (0, -1)])
            for end in (0, -1):
                absent[end].update(map(name_as_text, ends[end][pairs[:, end] < 0].tolist()))
            present = pairs[pairs.min(axis=1) >= 0]
            parts.append(undirected_keys(present[names.itself(present[:, 0]) != present[:, 1]]))
            counts["pairs"] += len(pairs)
            counts["with_absent_node"] += len(pairs) - len(present)
            counts["loops"] += len(present) - len(parts[-1])
        distinct = np.unique(np.concatenate(parts))
        keys = distinct[~are_edges(graph, runtime, distinct)]
        counts["repeats"] = sum(map(len, parts)) - len(distinct)
        counts |= {"edges": len(keys), "in_graph": len(distinct) - len(keys)}
        counts["absent_nodes"] = sum(map(len, absent))
        if not len(keys):
            raise InputError(f"{described(counts)} Give --test new edges between the graph's nodes.")
        return cls(keys, counts)


def described(counts: dict[str, int]) -> str:
    left_out = "; ".join(f"{counts[name]:,} {cause}" for name, cause in _LEFT_OUT.items() if counts[name])
    return (
        f"Of {counts['pairs']:,} test pairs, {counts['edges']:,} are new edges."
        + (f" Left out: {left_out}." if left_out else "")
        + (f" The graph lacks {counts['absent_nodes']:,} of their nodes." if counts["absent_nodes"] else "")
    )
