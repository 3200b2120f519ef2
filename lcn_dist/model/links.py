"""What a model says about pairs of nodes."""

from collections.abc import Iterator, Mapping
from typing import Any, Unpack

import numpy as np
from numpy.typing import NDArray

from lcn_dist.analysis.links import recommend
from lcn_dist.analysis.links.embed import fit_rows, read_new_nodes
from lcn_dist.analysis.links.explain import explanation
from lcn_dist.analysis.node_names import first_of_each, names_at
from lcn_dist.analysis.statistics import blockwise, pairwise
from lcn_dist.analysis.tables import Batch, as_frames
from lcn_dist.core.training_graph import TrainingGraph
from lcn_dist.errors import InputError
from lcn_dist.fitting.settings import whole
from lcn_dist.ingest.keywords import SourceOptions, split_options
from lcn_dist.ingest.options import ReadOptions
from lcn_dist.ingest.tables import read_nodes
from lcn_dist.kernels.arrays import Doubles, Longs
from lcn_dist.model.embedding import Embedding, Fitted
from lcn_dist.model.scoring import PairScoring
from lcn_dist.model.stored import StoredModel
from lcn_dist.runtime.base import Runtime
from lcn_dist.runtime.placement import Placement
from lcn_dist.storage.group import METADATA
from lcn_dist.storage.names import Names


class LinkMethods(StoredModel, PairScoring):
    def recommend(
        self, nodes: Any = None, *, top: int = 10, stream: bool = False, **placement: Unpack[Placement]
    ) -> Any:
        """For each node, or for those named, the `top` likeliest nodes that it has no known edge to.

        A DataFrame of `source`, `target` and `probability`, or with `stream` an iterator of them. It is
        exact, and ties go to the target that comes first in `nodes` of the model. It needs the graph.
        """
        top, parameters, names = whole("--top", top, 1), self._parameters, self._run.names
        wanted = range(len(names)) if nodes is None else first_of_each(names.rows_of(nodes))
        graph = self._run.open_graph()
        askers = recommend.FittedNodes(
            parameters, TrainingGraph(graph, self._run.pairs("unknown"), False), names
        )

        def batches() -> Iterator[Batch]:
            with self._runtime(placement) as runtime:
                runtime.require_visible(graph.location / METADATA)
                yield from recommend.recommendations(parameters, names, askers, wanted, top, runtime)

        return as_frames(recommend.COLUMNS, batches(), stream)

    def explain(
        self, source: Any, target: Any, *, members: int = 5, **placement: Unpack[Placement]
    ) -> dict[str, Any]:
        """A pair's `probability`, the `channels` that both nodes use, by falling theta, and the `background`.

        Each has its `theta`, the two nodes' `source_p` and `target_p`, its `size` and its leading `members`.
        """
        members, (pair,) = whole("--members", members, 0), self._pairs([source], [target])
        if pair[0] == pair[1]:
            raise InputError(
                f"Both nodes are {source!r}, and the model has no loops. Give two different nodes."
            )
        with self._runtime(placement) as runtime:
            return explanation(self._parameters, self._run.names, pair, members, runtime)

    def embed(
        self,
        edges: Any,
        *,
        storage_options: Mapping[str, Any] | None = None,
        **options: Unpack[SourceOptions],
    ) -> Embedding:
        """Rows for the nodes of `edges` that the model lacks, from their edges to those that it has.

        `edges` and the reading options are as for `fit`. The model does not change.
        """
        reading, placement = split_options(options)
        if reading.get("counts") and not self._method.poisson:
            raise InputError(
                f"Only bkn uses edge counts, and this model is {self.method}. Leave out --counts."
            )
        model = Fitted(self._method, self._parameters, self._run.names, self._runtime)
        with self._runtime(placement) as runtime:
            new = read_new_nodes(edges, model.names, reading, storage_options, runtime.memory_limit)
            return Embedding(
                model, new, fit_rows(model.parameters, self._method, new.edges, self._state.smoothed, runtime)
            )

    def read_nodes(
        self, file: Any, *, storage_options: Mapping[str, Any] | None = None, **options: Unpack[ReadOptions]
    ) -> NDArray[Any]:
        """The model's nodes that a file lists, in its order, to pass to other methods."""
        nodes = read_nodes(file, options, storage_options, known=self._run.names)
        return self._names_at(self._rows_of(nodes))

    def theta(self, sources: Any, targets: Any, **placement: Unpack[Placement]) -> Any:
        """For each pair, the chance that it met in each channel, given an edge: an M x K SciPy CSR array.

        For `bkn` it is each channel's share of the expected count.
        """
        with self._runtime(placement) as runtime:
            return blockwise.theta(self._parameters, runtime, self._pairs(sources, targets))

    def expected_degree(self, nodes: Any = None, **placement: Unpack[Placement]) -> NDArray[np.float64]:
        """For each node, or for those named, its chances of an edge summed over all other nodes.

        The time follows the number of pairs that share a channel.
        """
        rows = None if nodes is None else self._rows_of(nodes)
        with self._runtime(placement) as runtime:
            return pairwise.expected_degree(self._parameters, runtime, rows)

    def _expected_counts(self, pairs: Longs, runtime: Runtime) -> Doubles:
        return self._parameters.probabilities(pairs, runtime, expected=True)

    def _rows_of(self, nodes: Any) -> Longs:
        return self._run.names.rows_of(nodes)

    def _names_at(self, rows: Longs) -> NDArray[Any]:
        return names_at(self._run.names, rows)

    def _names_for_headers(self) -> Names:
        return self._run.names
