"""Where a model's answers about links come from: its ranker or p alone, in the stores or in memory."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from functools import partial
from typing import Any

from lcn_dist.analysis.links.by_channels import ByChannels
from lcn_dist.analysis.links.by_ranker import ByRanker
from lcn_dist.analysis.links.predictor import Predictor
from lcn_dist.core.held import HeldGraph, HeldNames, held_parameters
from lcn_dist.core.new_rows import NewRows
from lcn_dist.core.parameters import Parameters
from lcn_dist.core.training_graph import TrainingGraph
from lcn_dist.errors import DamagedStoreError, InputError, warn
from lcn_dist.fitting.opening import known_edges
from lcn_dist.ranker.network import Network
from lcn_dist.ranker.scoring import TABLES_SHARE
from lcn_dist.ranker.tables import Subject, Tables, table_sizes, tables_of_job
from lcn_dist.runtime import limits
from lcn_dist.runtime.base import Runtime, limit_for
from lcn_dist.runtime.inline import InlineRuntime
from lcn_dist.runtime.placement import Placement, open_runtime
from lcn_dist.storage.group import METADATA
from lcn_dist.storage.ranker import RankerStore
from lcn_dist.storage.run import RunStore
from lcn_dist.units import format_bytes

OpenPredictor = Callable[[], AbstractContextManager[Predictor]]

_ELSEWHERE = ("workers", "scheduler", "scheduler_file", "client")
_ROW_BYTES = 80
"""For a name and the offsets of a row that is held in memory."""


class LinkSource:
    """It reads the stores as it is asked."""

    def __init__(self, run: RunStore, parameters: Parameters) -> None:
        self.run = run
        self.parameters = parameters
        self.names = run.names
        self._ranker: tuple[RankerStore, Network] | None = None

    @property
    def has_ranker(self) -> bool:
        return self.run.manifest.ranker is not None

    def open_graph(self) -> TrainingGraph:
        """Its known edges."""
        return known_edges(self.run, self.run.open_graph())

    def for_placement(self, placement: Placement) -> "LinkSource":
        return self

    @contextmanager
    def runtime(self, placement: Placement) -> Iterator[Runtime]:
        with open_runtime(**placement) as runtime:
            runtime.require_visible(self.run.location / METADATA)
            yield runtime

    def graph_for_ranker(self, ranker: bool | None) -> TrainingGraph | None:
        """The graph, if this query is to use the ranker. Without it p alone answers, with a warning."""
        if ranker not in (None, True, False):
            raise InputError(f"ranker is {ranker!r}. Give True or False.")
        if ranker and not self.has_ranker:
            remedy = "Fit it with --ranker" if self.run.manifest.final else "Finish it with `lcn resume`"
            raise InputError(f"{self.run.location} has no ranker. {remedy}, or ask without one.")
        if not self.has_ranker or (ranker is not None and not ranker):
            return None

        try:
            return self.open_graph()
        except InputError:
            if ranker:
                raise
        warn(
            f"The graph of {self.run.location} was not found, so this uses p alone, which ranks worse than "
            "the ranker. Put the graph back, or pass --no-ranker."
        )
        return None

    def predictor(
        self,
        placement: Placement,
        ranker: bool | None,
        *,
        new: NewRows | None = None,
        needs_graph: bool = False,
    ) -> OpenPredictor:
        """What opens a predictor, as a context. Any mistake in the choice is raised now, and not later."""
        source = self.for_placement(placement)
        graph = source.open_graph() if needs_graph else None
        walked = source.graph_for_ranker(ranker)
        return partial(source._opened, placement, walked or graph, walked is not None, new)

    @contextmanager
    def _opened(
        self, placement: Placement, graph: TrainingGraph | None, uses_ranker: bool, new: NewRows | None
    ) -> Iterator[Predictor]:
        with (
            self.runtime(placement) as runtime,
            self.predictor_on(runtime, graph, uses_ranker, new) as predictor,
        ):
            yield predictor

    @contextmanager
    def predictor_on(
        self, runtime: Runtime, graph: TrainingGraph | None, uses_ranker: bool, new: NewRows | None = None
    ) -> Iterator[Predictor]:
        if graph:
            runtime.require_visible(graph.graph.location / METADATA)
        if not (uses_ranker and graph):
            yield ByChannels(self.parameters, self.names, graph, new, runtime)
            return

        with ExitStack() as stack:
            yield ByRanker(self._tables(stack, graph, runtime, new), self._open_ranker()[1], runtime)

    def _tables(
        self, stack: ExitStack, graph: TrainingGraph, runtime: Runtime, new: NewRows | None
    ) -> Callable[[], Tables]:
        budget = int(TABLES_SHARE * runtime.budget)
        return stack.enter_context(tables_of_job(self._subject(graph), runtime, budget, new))

    def _subject(self, graph: TrainingGraph) -> Subject:
        return Subject(graph, self.parameters, self._open_ranker()[0].communities)

    def _open_ranker(self) -> tuple[RankerStore, Network]:
        if self._ranker is None:
            try:
                store = RankerStore.open(self.run.location / (self.run.manifest.ranker or ""))
            except DamagedStoreError as error:
                raise DamagedStoreError(f"{error} `lcn resume` trains the ranker again.") from None
            self._ranker = store, Network(store.weights, store.scaling)
        return self._ranker


class HeldLinkSource(LinkSource):
    """It has read all that it needs. Nothing of it changes afterwards, so threads may share it."""

    def __init__(self, stored: LinkSource) -> None:
        self._stored = stored
        self._memory_limit = limits.memory_limit()
        graph = stored.open_graph()
        self._require_room(graph)

        super().__init__(stored.run, held_parameters(stored.parameters))
        self.names = HeldNames.of(stored.names)
        self._graph = HeldGraph.of(graph)
        if self.has_ranker:
            subject = self._subject(self._graph)
            self._held_tables = Tables(subject, table_sizes(subject).ample_bytes(1), 1)
            self._held_tables.hold()

    def __reduce__(self) -> tuple[Any, ...]:
        return HeldLinkSource, (self._stored,)

    def _require_room(self, graph: TrainingGraph) -> None:
        generation = self._stored.parameters.generation
        entries = (
            sum(generation.entries) if generation.shape.width else graph.nodes * generation.shape.channels
        )
        copies = 1 + self._stored.has_ranker
        words = (1 + bool(graph.mark_count)) * sum(graph.graph.lengths) + sum(graph.graph.seen_lengths)
        needed = limit_for(4 * words + 8 * copies * entries + _ROW_BYTES * graph.nodes)
        if needed > self._memory_limit:
            raise InputError(
                f"Holding {self._stored.run.location} takes about {format_bytes(needed)} of memory, and "
                f"there is {format_bytes(self._memory_limit)}. Leave out `in_memory`."
            )

    def open_graph(self) -> TrainingGraph:
        return self._graph

    def for_placement(self, placement: Placement) -> LinkSource:
        """Other processes read the stores."""
        return self._stored if any(placement.get(name) for name in _ELSEWHERE) else self

    @contextmanager
    def runtime(self, placement: Placement) -> Iterator[Runtime]:
        if placement in ({}, {"threads": 1}):
            yield InlineRuntime(self._memory_limit)
            return
        with open_runtime(**placement | Placement(workers=0)) as runtime:  # Not on an active Dask client.
            yield runtime

    def _tables(
        self, stack: ExitStack, graph: TrainingGraph, runtime: Runtime, new: NewRows | None
    ) -> Callable[[], Tables]:
        tables = self._held_tables.with_new_rows(new)
        return lambda: tables
