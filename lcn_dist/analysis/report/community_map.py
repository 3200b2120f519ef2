"""The data of the map, for map.js: each layer's circles and their strongest links, in a bounded size."""

import json
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import scipy.sparse as sp

from lcn_dist.analysis.communities.between import CommunityGraph
from lcn_dist.analysis.communities.hard import Labels, count_labels, largest_of_each
from lcn_dist.analysis.communities.leaders import best_connected, first_of_each_key
from lcn_dist.analysis.communities.overlaps import NONE, add_up
from lcn_dist.analysis.report.layers import Layer
from lcn_dist.analysis.report.packing import Packer
from lcn_dist.kernels.arrays import Longs
from lcn_dist.runtime.base import Runtime
from lcn_dist.storage.graph import GraphStore
from lcn_dist.storage.names import Names
from lcn_dist.text import printable

PAGE = 60
"""The most circles that are drawn at once."""
_MOST_CIRCLES = 40_000
_LINKS_OF_A_CIRCLE = 4
_LEADERS = 3


@dataclass(frozen=True)
class _Circles:
    """One layer's, with the largest first. `parent` and `links` give places in that order."""

    kind: str
    total: int
    columns: dict[str, Longs]
    leaders: list[str]
    """With line breaks between a circle's names."""
    links: Longs
    """Rows of two places, the lower first, and a number of edges."""

    def as_json(self, most: int) -> str:
        columns = {name: column[:most].tolist() for name, column in self.columns.items()}
        links = self.links[self.links[:, 1] < most].T.tolist()
        layer = {"kind": self.kind, "total": self.total, "leaders": self.leaders[:most], "links": links}
        return json.dumps(layer | columns, ensure_ascii=False, separators=(",", ":"))


def map_json(
    layers: Iterable[Layer], graph: GraphStore | None, names: Names, runtime: Runtime, most_bytes: int
) -> str:
    """If it would be too large, each layer keeps its largest circles."""
    found = []
    above = None
    for layer in layers:
        circles, places = _circles(layer, above, graph, names, runtime)
        if circles.total:
            found.append(circles)
            above = places

    most = max((len(circles.leaders) for circles in found), default=0)
    while len(text := _packed(found, most)) > most_bytes and most > 1:
        most = max(int(0.95 * most * most_bytes / len(text)), 1)
    return text


def _packed(layers: list[_Circles], most: int) -> str:
    texts = []
    for circles in layers:
        packer = Packer()
        packer.add(circles.as_json(most).encode())
        texts.append(packer.finish())
    return json.dumps({"page": PAGE, "layers": texts})


def _circles(
    layer: Layer, above: Labels | None, graph: GraphStore | None, names: Names, runtime: Runtime
) -> tuple[_Circles, Labels]:
    """Also gives each row's circle, as `above` does for the layer before."""
    sizes = count_labels(layer.labels, layer.bound) // (1 + names.directed)
    total = int(np.count_nonzero(sizes))
    numbers = np.argsort(-sizes, kind="stable")[: min(total, _MOST_CIRCLES)]
    count = len(numbers)

    place_of = np.full(layer.bound + 1, NONE, np.int32)
    place_of[numbers] = np.arange(count)
    places = place_of[layer.labels]

    columns = {"number": numbers, "size": sizes[numbers], "parent": _parents(places, count, above, names)}
    if names.kind == "two_mode":
        columns["second"] = count_labels(places[names.sides[1].rows.start :], count)

    links = np.empty((0, 3), np.int64)
    if graph is not None and count:
        between = CommunityGraph(places, count, graph, runtime)
        columns |= between.counts._asdict()
        links = _strongest_links(between, columns["parent"])

    named = best_connected(places, graph, names, _LEADERS)
    leaders = ["\n".join(map(printable, named[place])) for place in range(count)]
    return _Circles(layer.kind, total, columns, leaders, links), places


def _parents(places: Labels, count: int, above: Labels | None, names: Names) -> Longs:
    """The circle above that holds most of each one's nodes."""
    parents = np.full(count, NONE)
    if above is None or not count:
        return parents

    def shared(rows: slice) -> Any:
        in_both = (places[rows] != NONE) & (above[rows] != NONE)
        pairs = places[rows][in_both], above[rows][in_both]
        return sp.csr_array((np.ones(in_both.sum(), np.int32), pairs), (count, _MOST_CIRCLES))

    total = add_up(shared(slice(*ends)) for ends in pairwise(names.starts)).tocoo()
    best = largest_of_each(total.row, total.data)
    parents[total.row[best]] = total.col[best]
    return parents


def _strongest_links(between: CommunityGraph, parents: Longs) -> Longs:
    """Only circles that are drawn together need a link: on a page of the layer, or of their parent."""
    by_parent = np.argsort(parents, kind="stable")
    among_siblings = np.empty_like(parents)
    among_siblings[by_parent] = np.arange(len(parents)) - np.searchsorted(
        parents[by_parent], parents[by_parent]
    )
    pagings = np.arange(len(parents)) // PAGE, parents * len(parents) + among_siblings // PAGE

    kept = []
    for links in between.links(directed=False):
        for page in pagings:
            together = page[links.source] == page[links.target]
            candidates = links.source[together], -links.edges[together], links.target[together]
            source, negated, target = first_of_each_key([candidates], _LINKS_OF_A_CIRCLE)
            kept.append(np.column_stack([np.minimum(source, target), np.maximum(source, target), -negated]))
    return np.unique(np.concatenate(kept), axis=0)
