"""From lists of rows to tables of names."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lcn_dist.analysis.links.predictor import Predictor, Wave
from lcn_dist.analysis.node_names import names_at
from lcn_dist.analysis.tables import Batch
from lcn_dist.core.parameters import chances_of_counts
from lcn_dist.kernels.arrays import Longs
from lcn_dist.kernels.queries.partners import Best
from lcn_dist.runtime.base import Runtime
from lcn_dist.storage.names import SideNames

COLUMNS = ("source", "target", "probability")
SIMILARITY_COLUMNS = ("source", "target", "similarity")

NO_ROWS = np.empty(0, np.int64)
"""For a last, empty batch, which gives a table its types even if it has no other."""

_NAMED_BYTES = 256
"""Of a line of the result, once it has its names."""
_MOST_LINES = 2**20

Naming = Callable[[Longs], NDArray[Any]]


def in_parts(waves: Iterable[Wave], runtime: Runtime) -> Iterator[Wave]:
    """Few enough sources at a time for their lines to be given names."""
    lines = min(runtime.budget // (8 * _NAMED_BYTES), _MOST_LINES)
    for sources, best in waves:
        step = max(lines // best.row.shape[1], 1)
        for start in range(0, len(sources), step):
            some = slice(start, start + step)
            yield Wave(sources[some], Best(best.score[some], best.row[some]))


def recommendations(
    predictor: Predictor, waves: Iterable[Wave], name_sources: Naming, targets: SideNames
) -> Iterator[Batch]:
    for sources, best in in_parts(waves, predictor.runtime):
        found = best.score >= 0
        yield (
            np.repeat(name_sources(sources), found.sum(axis=1)),
            names_at(targets, best.row[found]),
            chances_of_counts(best.score[found], predictor.poisson),
        )
    yield name_sources(NO_ROWS), names_at(targets, NO_ROWS), np.empty(0)


def similarities(waves: Iterable[Wave], side: SideNames, runtime: Runtime) -> Iterator[Batch]:
    """Nodes that have nothing in common are left out."""
    for sources, best in in_parts(waves, runtime):
        found = best.score > 0
        yield (
            np.repeat(names_at(side, sources), found.sum(axis=1)),
            names_at(side, best.row[found]),
            np.minimum(best.score[found], 1),
        )
    yield names_at(side, NO_ROWS), names_at(side, NO_ROWS), np.empty(0)
