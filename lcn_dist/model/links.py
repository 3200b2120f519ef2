"""The methods of a model that find and explain missing links."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, Literal, Unpack, overload

from numpy.typing import NDArray

from lcn_dist.analysis.levels import Level
from lcn_dist.analysis.links import listing
from lcn_dist.analysis.links.explain import explanation
from lcn_dist.analysis.links.popular import PopularLists
from lcn_dist.analysis.links.request import Asked, read_filters
from lcn_dist.analysis.links.unlikely import unlikely_edges
from lcn_dist.analysis.node_names import asking_side, names_at, side_holding
from lcn_dist.analysis.tables import Batch, as_frames
from lcn_dist.docstrings import documented
from lcn_dist.errors import InputError
from lcn_dist.fitting.options import whole
from lcn_dist.kernels.arrays import Longs
from lcn_dist.model.link_source import LinkSource, OpenPredictor
from lcn_dist.model.scoring import PairScoring
from lcn_dist.runtime.placement import Placement
from lcn_dist.storage.names import Names, as_name_array

if TYPE_CHECKING:
    import pandas


@documented
class MissingLinks(PairScoring):
    """For a fitted run."""

    _links: LinkSource
    _levels: list[Level]

    @overload
    def recommend(
        self,
        nodes: Any = ...,
        *,
        top: int = ...,
        reverse: bool = ...,
        targets: Any = ...,
        exclude: Any = ...,
        keep_known: bool = ...,
        on_unknown: str = ...,
        ranker: bool | None = ...,
        stream: Literal[False] = ...,
        **placement: Unpack[Placement],
    ) -> "pandas.DataFrame": ...
    @overload
    def recommend(
        self,
        nodes: Any = ...,
        *,
        top: int = ...,
        reverse: bool = ...,
        targets: Any = ...,
        exclude: Any = ...,
        keep_known: bool = ...,
        on_unknown: str = ...,
        ranker: bool | None = ...,
        stream: Literal[True],
        **placement: Unpack[Placement],
    ) -> "Iterator[pandas.DataFrame]": ...
    @overload
    def recommend(
        self,
        nodes: Any = ...,
        *,
        top: int = ...,
        reverse: bool = ...,
        targets: Any = ...,
        exclude: Any = ...,
        keep_known: bool = ...,
        on_unknown: str = ...,
        ranker: bool | None = ...,
        stream: bool,
        **placement: Unpack[Placement],
    ) -> "pandas.DataFrame | Iterator[pandas.DataFrame]": ...
    def recommend(
        self,
        nodes: Any = None,
        *,
        top: int = 10,
        reverse: bool = False,
        targets: Any = None,
        exclude: Any = None,
        keep_known: bool = False,
        on_unknown: str = "error",
        ranker: bool | None = None,
        stream: bool = False,
        **placement: Unpack[Placement],
    ) -> "pandas.DataFrame | Iterator[pandas.DataFrame]":
        """Find the likeliest nodes that each node has no known edge to. It needs the graph.

        The ranker scores a shortlist for each node, and p alone gives an exact answer. Ties go to the target
        that comes first in `Model.nodes`. If the graph has two sides, sources are on the first and targets on
        the second.

        Parameters
        ----------
        nodes : sequence, optional
            The names of the nodes to ask about. The default is all of them.
        targets : sequence, optional
            Recommend only these nodes.
        on_unknown : {"error", "skip", "popular"}, default "error"
            What to do with a node that the model lacks: raise an error, leave it out, or give it the targets
            that have most edges.

        Returns
        -------
        pandas.DataFrame or iterator of them
            `source`, `target` and `probability`, with each source's best target first.

        Examples
        --------
        >>> model.recommend(["a"], top=1).target.tolist()
        ['b']
        """
        top = whole("--top", top, 1)
        links = self._links.for_placement(placement)
        side = asking_side(links.names, reverse)
        asked = Asked.of(side, nodes, on_unknown)
        strict = on_unknown == "error"
        filters = read_filters(
            side, asked.find, targets, exclude, keep_known, strict, links.run.location.options
        )
        open_predictor = links.predictor(placement, ranker, needs_graph=True)

        def batches() -> Iterator[Batch]:
            with open_predictor() as predictor:
                waves = predictor.best_targets(side, asked.known, top, filters)
                if asked.strangers:
                    length = min(top, len(side.facing))
                    popular = PopularLists(links.open_graph(), side, asked.stranger_rows, length, filters)
                    waves = asked.with_strangers(waves, popular.wave)
                yield from listing.recommendations(predictor, waves, asked.naming(), side.facing)

        return as_frames(listing.COLUMNS, self._keeping_the_run(batches()), stream)

    @overload
    def similar(
        self,
        nodes: Any = ...,
        *,
        top: int = ...,
        side: str | None = ...,
        ranker: bool | None = ...,
        stream: Literal[False] = ...,
        **placement: Unpack[Placement],
    ) -> "pandas.DataFrame": ...
    @overload
    def similar(
        self,
        nodes: Any = ...,
        *,
        top: int = ...,
        side: str | None = ...,
        ranker: bool | None = ...,
        stream: Literal[True],
        **placement: Unpack[Placement],
    ) -> "Iterator[pandas.DataFrame]": ...
    @overload
    def similar(
        self,
        nodes: Any = ...,
        *,
        top: int = ...,
        side: str | None = ...,
        ranker: bool | None = ...,
        stream: bool,
        **placement: Unpack[Placement],
    ) -> "pandas.DataFrame | Iterator[pandas.DataFrame]": ...
    def similar(
        self,
        nodes: Any = None,
        *,
        top: int = 10,
        side: str | None = None,
        ranker: bool | None = None,
        stream: bool = False,
        **placement: Unpack[Placement],
    ) -> "pandas.DataFrame | Iterator[pandas.DataFrame]":
        """Find the nodes of the same side that are most like each node.

        With a ranker, the similarity is three quarters the cosine of the two nodes' neighbours, and a quarter
        that of their rows of p. With p alone it is the latter, the search is exact, and it needs no graph.
        Nodes that have nothing in common are left out.

        Parameters
        ----------
        nodes : sequence, optional
            The names of the nodes to ask about. The default is all of a side.

        Returns
        -------
        pandas.DataFrame or iterator of them
            `source`, `target` and `similarity`, with each source's most similar target first.

        Examples
        --------
        >>> "".join(sorted(model.similar(["s"], top=7).target))
        'tuvwxyz'
        """
        nodes = None if nodes is None else as_name_array(nodes)
        top = whole("--top", top, 1)
        links = self._links.for_placement(placement)
        asked = Asked.of(side_holding(links.names, nodes, side), nodes)
        open_predictor = links.predictor(placement, ranker)

        def batches() -> Iterator[Batch]:
            with open_predictor() as predictor:
                waves = predictor.most_similar(asked.side, asked.rows, top)
                yield from listing.similarities(waves, asked.side, predictor.runtime)

        return as_frames(listing.SIMILARITY_COLUMNS, self._keeping_the_run(batches()), stream)

    def explain(
        self,
        source: Any,
        target: Any,
        *,
        members: int = 5,
        ranker: bool | None = None,
        **placement: Unpack[Placement],
    ) -> dict[str, Any]:
        """Say why a pair has its probability: the channels that it shares, and its neighbours and paths.

        Parameters
        ----------
        source : int or str
            The name of one node.
        target : int or str
            The name of the other.
        members : int, default 5
            The number of leading members to name for each channel, and of neighbours and of paths to list.

        Returns
        -------
        dict
            The pair's `probability`, the `channels` that both nodes use, and the `background`. Each of those
            has its `theta` (the chance that the pair met there, given an edge), `source_p`, `target_p`,
            `size` and `members`. The channel with the largest theta is first. If the graph has two sides,
            `source_size`, `source_members`, `target_size` and `target_members` describe each side's part.
            A channel also has its `level` and `kind`, and the `node` that it belongs to, if it does.
            `levels` gives each level's number of shared `channels`, and their `theta` together.
            With a ranker, `ranker` has the `steps` by which the evidence moved the odds, and the shared
            `neighbours` and the `paths` that count most.

        Examples
        --------
        >>> model.explain("a", "b")["channels"][0]["theta"] > 0.9
        True
        """
        members = whole("--members", members, 0)
        (pair,) = self._pairs([source], [target])
        if self._itself(pair[:1])[0] == pair[1]:
            raise InputError(
                f"Both nodes are {source!r}, and the model has no loops. Give two different nodes."
            )
        links = self._links.for_placement(placement)
        with links.predictor(placement, ranker)() as predictor:
            return explanation(
                links.parameters, links.run, links.names, self._levels, pair, members, predictor
            )

    def unlikely_edges(
        self, *, top: int = 100, ranker: bool | None = None, **placement: Unpack[Placement]
    ) -> "pandas.DataFrame":
        """List the known edges that have the lowest probabilities, for cleaning a graph. It needs the graph.

        The ranker scores each edge as if it were hidden. p alone has been fitted to it, and is less telling.

        Parameters
        ----------
        top : int, default 100
            The number of edges.

        Returns
        -------
        pandas.DataFrame
            `source`, `target` and `probability`, with the least likely edge first.
        """
        top = whole("--top", top, 1)
        graph = self._links.for_placement(placement).open_graph()
        with self._links.predictor(placement, ranker, needs_graph=True)() as predictor:
            return as_frames(listing.COLUMNS, [unlikely_edges(predictor, graph, top)], stream=False)

    def _keeping_the_run(self, batches: Iterator[Batch]) -> Iterator[Batch]:
        """A stream refers to its model, so that a temporary run lasts until the stream has ended."""
        yield from batches

    # What PairScoring needs

    def _predictor(self, placement: Placement, ranker: bool | None) -> OpenPredictor:
        return self._links.predictor(placement, ranker)

    def _rows_of(self, nodes: Any, end: int) -> Longs:
        return self._links.names.sides[end].rows_of(nodes)

    def _names_at(self, rows: Longs, end: int) -> NDArray[Any]:
        return names_at(self._links.names.sides[end], rows)

    def _itself(self, rows: Longs) -> Longs:
        return self._links.names.itself(rows)

    def _names_for_headers(self) -> Names:
        return self._links.names
