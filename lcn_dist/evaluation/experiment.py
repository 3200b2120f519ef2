"""What all splits of an evaluation share."""

from dataclasses import dataclass

from lcn_dist.errors import InputError
from lcn_dist.storage.graph import GraphStore
from lcn_dist.storage.pairs import Keys

_PAPER_HOLDOUT, _MOST_SCORED = 500, 10_000


@dataclass(frozen=True)
class Experiment:
    """The measures of pairs take `size` hidden edges. They come from the graph, unless some are `given`."""

    size: int
    top: int
    given: Keys | None = None

    @classmethod
    def holding_out(cls, graph: GraphStore, size: int | None, top: int) -> "Experiment":
        """As many pairs again must remain, for the scores in sample."""
        non_edges = _non_edges(graph)
        most = min(graph.edges - 1, non_edges) // 2
        size = size or max(min(_PAPER_HOLDOUT, graph.edges // 10, most), 1)
        if size > most:
            remedy = f"Give --holdout {most} or less." if most else "Give a larger graph."
            raise InputError(
                f"Cannot hide {size:,} of {graph.edges:,} edges and {non_edges:,} non-edges. {remedy}"
            )
        return cls(size, top)

    @classmethod
    def testing(cls, graph: GraphStore, given: Keys, top: int) -> "Experiment":
        size = min(len(given), _MOST_SCORED, graph.edges - 1, (_non_edges(graph) - len(given)) // 2)
        if size < 1:
            raise InputError("Too few edges or non-edges are left to compare with. Give a larger graph.")
        return cls(size, top, given)

    @property
    def holdout(self) -> int:
        """That of each fit."""
        return self.size if self.given is None else 0


def _non_edges(graph: GraphStore) -> int:
    return graph.possible_pairs - graph.edges
