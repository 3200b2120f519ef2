"""One worker's share of a graph of Friendster's size, on which the real code is timed. `scaling.py` uses it.

The graph is 128 copies of a hard simulated one. An edge within a community stays within one copy of that
community, and any other leads to a copy drawn by a hash. All copies are alike, so what the other workers
would send is this worker's own, with other numbers.
"""

import time
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from pathlib import Path

import numpy as np
import scipy.sparse as sp
from forked_cluster import cluster

from lcn_dist import tuning
from lcn_dist.core.parameters import Parameters, stack
from lcn_dist.core.training_graph import BlockLinks
from lcn_dist.fitting.checkpoints import last_fitted
from lcn_dist.fitting.footprint import Footprint
from lcn_dist.fitting.level_fit import LevelFit
from lcn_dist.fitting.plan import make_plan
from lcn_dist.fitting.start.partition import mail, moves
from lcn_dist.fitting.start.partition.graphs import SearchGraph, Units
from lcn_dist.fitting.start.partition.labels import Labels
from lcn_dist.fitting.start.partition.mover import MAP_EQUATION, Mover
from lcn_dist.fitting.start.partition.state import PartitionState
from lcn_dist.fitting.sweep import ghost_exchange, pass_tasks, updates
from lcn_dist.fitting.sweep.block_locations import Holder
from lcn_dist.fitting.sweep.session import Session
from lcn_dist.fitting.sweep.workspace import workspace_of
from lcn_dist.kernels import hashing
from lcn_dist.kernels.search.arrays import AMENDMENT, MOVE, Nodes
from lcn_dist.runtime.placement import open_runtime
from lcn_dist.runtime.tasks import current_peers
from lcn_dist.storage.blocks import ROW_COST, block_cost, offsets_of
from lcn_dist.storage.generation import Generation, Shape
from lcn_dist.storage.location import Location

WORKERS, OWN_ROWS, DEGREE = 128, 512_000, 55
ROWS = WORKERS * OWN_ROWS
"""Friendster has 65.6 million nodes and 1.8 billion edges."""
OWN_BLOCKS = round(OWN_ROWS * (DEGREE + ROW_COST) / block_cost(ROWS, ROWS * DEGREE // 2))
OWN_STARTS = np.linspace(0, OWN_ROWS, OWN_BLOCKS + 1).astype(np.int64)
STARTS = (*(OWN_STARTS[:-1] + OWN_ROWS * np.arange(WORKERS)[:, None]).ravel().tolist(), ROWS)
_NONE = np.empty(0, np.uint32)


@dataclass(frozen=True)
class Share:
    """The first copy's links, as a sweep reads a graph."""

    folder: Path
    links: tuple[int, ...]
    starts = STARTS
    nodes = ROWS
    volume = ROWS * DEGREE

    @classmethod
    def write(cls, folder, adjacency, communities, shuffled):
        """With `shuffled`, as before the rows are ordered, a community's nodes lie in different copies."""
        rows, others = (ends.astype(np.uint64) for ends in adjacency.tocoo().coords)
        pair = np.minimum(rows, others) << np.uint64(32) | np.maximum(rows, others)
        shift = (hashing.hashed(0, 0, pair) % WORKERS).astype(np.int64) * np.where(rows < others, 1, -1)
        shift[communities[rows] == communities[others]] = 0
        if shuffled:
            copy_of = np.random.default_rng(0).integers(WORKERS, size=OWN_ROWS)
            shift += copy_of[others] - copy_of[rows]
        neighbours = (shift % WORKERS * OWN_ROWS + adjacency.indices).astype(np.uint32)

        folder.mkdir()
        for block, (start, stop) in enumerate(pairwise(OWN_STARTS)):
            offsets = adjacency.indptr[start : stop + 1].astype(np.int64)
            np.savez(folder / str(block), offsets - offsets[0], neighbours[offsets[0] : offsets[-1]])
        return cls(folder, tuple(np.diff(adjacency.indptr[OWN_STARTS]).tolist()) * WORKERS)

    def read(self, block):
        offsets, neighbours = np.load(self.folder / f"{block}.npz").values()
        return BlockLinks((offsets, neighbours), _NONE, (np.zeros_like(offsets), _NONE))


def read_fit(run, graph):
    """One copy's adjacency, its p before smoothing, and each node's main community."""
    blocks = [graph.read_neighbours(block) for block in range(graph.blocks)]
    offsets = offsets_of(np.concatenate([np.diff(block.offsets) for block in blocks]))
    neighbours = np.concatenate([block.rows for block in blocks])
    adjacency = sp.csr_array((np.ones(len(neighbours), np.bool_), neighbours, offsets))

    lean = Parameters(last_fitted(run).generation, poisson=False)
    rows = stack([lean.read(block) for block in range(lean.blocks)], lean.channels)
    return adjacency, rows, (rows.p * rows.p.sum(axis=0)).tocsr().argmax(axis=1)


# The search


@dataclass(frozen=True, eq=False)
class SharedGraph(SearchGraph):
    def read(self, block):
        links = self.source.read(block)
        return Nodes.of(self.starts[block], *links.edges, _NONE, links.degrees.astype(np.uint32))


class OneOfMany(PartitionState):
    """It plays the first copy's turns, and takes in the news of all."""

    def __init__(self, *arguments):
        super().__init__(*arguments)
        self.own_seconds = self.replica_seconds = 0.0
        self.sent_bytes = []

    def map_blocks(self, task):
        began = time.process_time()
        result = task(self.view, range(OWN_BLOCKS))
        self.own_seconds += time.process_time() - began
        return [result]

    def apply(self, change):
        began = time.process_time()
        super().apply(change)
        self.replica_seconds += time.process_time() - began

    def exchange(self, task):
        post = mail.Post(self.view.name, None, self.view.changes, 0)
        ((receipt, result),) = self.map_blocks(partial(task, post))
        self.sent_bytes.append(sum(words.nbytes for words in receipt.rest))

        own = list(mail.Mail.of(post, [receipt]).read(np.uint32))
        self.apply(mail.Mail.of(post, [_from_copy(post, own, copy) for copy in range(WORKERS)]))
        return [result] * WORKERS


def _from_copy(post, news, copy):
    own_moves, amendments = (np.concatenate([_NONE, *(each[kind] for each in news)]) for kind in (0, 1))
    for numbers in (own_moves[::MOVE], own_moves[1::MOVE], amendments[::AMENDMENT]):
        numbers[:] = (numbers + copy * OWN_ROWS) % ROWS
    sender = mail.Sender(post, {})
    sender.add(0, mail.News(own_moves, amendments))
    return sender.finish()


def time_search(folder, adjacency, communities):
    """The rows move from each alone until they settle. Returns the state, which has the costs."""
    share = Share.write(folder / "shuffled", adjacency, communities, shuffled=True)
    graph = SharedGraph(STARTS, share.links, share, np.uint32, Units())
    with open_runtime(threads=1) as runtime, closing(OneOfMany(graph, runtime, None)) as state:
        Mover(state, 0, None).settle(state, Labels.alone(ROWS, None), MAP_EQUATION)
        assert moves.read_sums(state)[:, 0].sum() == sum(share.links)
    return state


# A sweep


def _hold(session, source, own, copies, request_bytes):
    """On a worker: keep these copies' rows, each with channels of its own."""
    ghost_exchange.REQUEST_BYTES = request_bytes
    cache = workspace_of(session).cache
    cache.set_limit(2**40)
    for copy in copies:
        for block, (lengths, channel, value, background) in enumerate(own):
            values = lengths, channel + np.uint32(copy * source.shape.channels // WORKERS), value, background
            cache.add_block(source, copy * OWN_BLOCKS + block, values, stored=True, written_in=0)


def _sweep(session, this_pass, _):
    """On a worker: the seconds of its whole process, in all and while it fills its panel."""
    filling = []

    def timed_filling(*arguments):
        began = time.process_time()
        ghost_exchange.fill_panel(*arguments)
        filling.append(time.process_time() - began)

    pass_tasks.fill_panel = timed_filling
    began = time.process_time()
    sums = pass_tasks.visit_blocks(session, this_pass, pass_tasks.Task(range(OWN_BLOCKS), range(OWN_BLOCKS)))
    ghosts = sum(workspace_of(session).local_rows.counts) - OWN_ROWS
    return time.process_time() - began, sum(filling), ghosts, sums


def _ask_for_words(address, words, _):
    for _ in range(50):
        current_peers().ask(address, partial(np.empty, words, np.uint32))()


def _source(folder, rows):
    """A generation of all copies, and the blocks of the first."""
    own = []
    for start, stop in pairwise(OWN_STARTS):
        p = rows.p[start:stop]
        indices = np.diff(p.indptr).astype(np.uint32), p.indices.astype(np.uint32)
        own.append((*indices, p.data.astype(np.float32), rows.background[start:stop].astype(np.float32)))

    shape = Shape(STARTS, WORKERS * rows.p.shape[1], tuning.WIDTH)
    entries = tuple(len(block[1]) for block in own) * WORKERS
    source = Generation(Location.of(folder / "source"), shape, tuning.LARGEST_ENTRY, entries)

    # A background links a node with 128 times as many others, so it is lower by the root of that.
    scale = np.append(np.ones(shape.channels), WORKERS**-0.5)
    sizes = np.append(np.tile(rows.p.sum(axis=0), WORKERS), WORKERS**0.5 * rows.background.sum())
    source.write_columns(scale, sizes, sync=False)
    return source, own


def time_sweep(folder, run, adjacency, rows, communities, turns=6):
    """A late lean sweep on one Dask worker, whose 127 peers are all played by a second."""
    order = np.argsort(communities, kind="stable")
    share = Share.write(folder / "ordered", adjacency[order][:, order], communities[order], shuffled=False)
    source, own = _source(folder, rows.take(order))
    settings = replace(LevelFit.main_of(run.manifest).settings(run.manifest), channels=source.shape.channels)

    with cluster(2, folder) as client, open_runtime(client=client) as runtime:
        asker, peers = runtime.addresses()
        runtime.memory_limit = 12 * 2**30
        session = Session("share", share, make_plan(Footprint(settings, STARTS, share.links), runtime), False)
        session.locations.trusted = True
        holders = [Holder(asker if block < OWN_BLOCKS else peers, True) for block in range(len(share.links))]
        session.locations.record({(source.location, block): each for block, each in enumerate(holders)})

        def clocks():
            return np.array([client.run(time.process_time)[address] for address in (asker, peers)])

        def hold(request_bytes):
            task = partial(_hold, session, source, own, request_bytes=request_bytes)
            runtime.map(task, [range(1), range(1, WORKERS)], places=[asker, peers])

        target = updates.Target(replace(source, location=Location.of(folder / "target")), durable=False)
        visitor, _ = updates.updater(settings, 11, "fit", target)
        this_pass = pass_tasks.Pass(source, session.plan.panel_ranges(source.entries), visitor, 0)

        def sweep():
            before = clocks()
            (result,) = runtime.map(partial(_sweep, session, this_pass), [0], places=[asker])
            return (clocks() - before)[1], *result

        hold(ghost_exchange.REQUEST_BYTES)
        answering, whole, _, ghosts, sums = sweep()
        numbering = answering + whole
        hold(8 * ghosts * (1 + rows.p.nnz / OWN_ROWS) / (WORKERS - 1))  # One request for each peer.
        turns = [sweep() for _ in range(turns)][1:]
        answering, whole, filling = np.median([turn[:3] for turn in turns], axis=0)

        def message_seconds(words):
            before = clocks()
            runtime.map(partial(_ask_for_words, peers, words), [0], places=[asker])
            return (clocks() - before).sum() / 50

        short, long = message_seconds(2**8), message_seconds(2**19)

    began = time.process_time()
    twice = sums + sums
    adding = time.process_time() - began
    updates.conclude(settings, source.shape, twice)
    return {
        "ghost rows": ghosts,
        "bytes": turns[-1][-1].costs["bytes_received"],
        "edges s": whole - filling,
        "placing s": filling,
        "answering s": answering,
        "numbering s": numbering - whole - answering,
        "adding sums s": adding,
        "concluding s": time.process_time() - began - adding,
        "message s": short,
        "byte s": (long - short) / 2**21,
    }
