"""Reading a graph store back, and a plain Python oracle for what it should hold."""

import warnings
from collections import Counter
from typing import NamedTuple

import numpy as np

from lcn_dist.ingest import importer
from lcn_dist.runtime.placement import open_runtime
from lcn_dist.storage.blocks import ROW_COST, block_cost
from lcn_dist.storage.location import Location


class Graph(NamedTuple):
    """`edges` maps each pair of names, the lesser first, to its count, or to 1."""

    names: list
    edges: dict


def expected(pairs, nodes=(), counts=None):
    edges = Counter()
    for number, (u, v) in enumerate(pairs):
        if u != v:
            key = min(u, v), max(u, v)
            edges[key] = 1 if counts is None else edges[key] + counts[number]
    return Graph(sorted({*nodes, *(node for pair in pairs for node in pair)}), dict(edges))


def contents(store):
    """Also checks what every store promises: sorted rows, symmetry, and the cut into blocks."""
    names, entries, starts, before, level = store.names.read_all().tolist(), {}, [], 0, -1
    cost = block_cost(store.nodes, store.edges)
    for block in range(store.blocks):
        offsets, neighbours = store.read_neighbours(block)
        counts = store.read_counts(block) if store.has_counts else np.ones(len(neighbours), int)
        for place, row in enumerate(range(store.starts[block], store.starts[block + 1])):
            span = slice(offsets[place], offsets[place + 1])
            listed = neighbours[span].tolist()
            assert listed == sorted(set(listed) - {row})
            entries |= {(names[row], names[v]): n for v, n in zip(listed, counts[span].tolist(), strict=True)}
            if before // cost > level:
                starts.append(row)
            level, before = before // cost, before + len(listed) + ROW_COST
    assert tuple(starts) == store.starts[:-1]
    assert all(entries[v, u] == count for (u, v), count in entries.items())
    return Graph(names, {pair: count for pair, count in entries.items() if pair[0] < pair[1]})


def sided_contents(store):
    """Each side's names, and the edges from the first side to the second with their counts."""
    first, second = store.sides
    assert second.start in store.starts
    names, entries = store.names.read_all().tolist(), {}
    for block in range(store.blocks):
        offsets, neighbours = store.read_neighbours(block)
        counts = store.read_counts(block) if store.has_counts else np.ones(len(neighbours), int)
        rows = np.repeat(np.arange(*store.starts[block : block + 2]), np.diff(offsets))
        pairs = list(zip(rows.tolist(), neighbours.tolist(), strict=True))
        assert pairs == sorted(set(pairs))
        entries |= dict(zip(pairs, counts.tolist(), strict=True))
    assert all(entries[v, u] == n and (u in first) != (v in first) for (u, v), n in entries.items())
    edges = {(names[u], names[v]): n for (u, v), n in entries.items() if u in first}
    return names[: second.start], names[second.start :], edges


def store_of(source, out, placement=None, unknown=None, overwrite=True, **options):
    """Warnings are left in the summary."""
    with open_runtime(**(placement or {"threads": 2})) as runtime, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return importer.import_graph(
            source, Location.of(out), runtime, options, unknown=unknown, overwrite=overwrite
        )


def snapshot(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}
