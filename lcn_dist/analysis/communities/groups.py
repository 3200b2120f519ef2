"""Memberships that come from the tree of communities, and not from p. Each row has at most one."""

import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from tempfile import SpooledTemporaryFile, TemporaryDirectory
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import breadth_first_order

from lcn_dist.analysis.communities.members import Members, Memberships
from lcn_dist.analysis.levels import Level
from lcn_dist.core.parameters import Parameters
from lcn_dist.core.training_graph import TrainingGraph
from lcn_dist.errors import InputError
from lcn_dist.fitting.options import whole
from lcn_dist.fitting.start.partition.cutting import cut_tree
from lcn_dist.fitting.start.partition.mover import open_mover
from lcn_dist.fitting.start.partition.partition import Partition
from lcn_dist.fitting.start.partition.search import labels_at
from lcn_dist.runtime.base import Runtime
from lcn_dist.storage.blocks import offsets_of
from lcn_dist.storage.location import Location
from lcn_dist.storage.manifest import SEARCH
from lcn_dist.storage.run import INPUTS, RunStore
from lcn_dist.storage.tree import Tree


def tree_folder(run: RunStore) -> Location:
    path = run.manifest.record(SEARCH).paths.get("tree")
    if path is None:
        raise InputError(
            f"{run.location} has no tree of communities, since it did not start from this version's search "
            "for them. Fit the graph again without -k and --init."
        )
    return run.location / path


def read_tree(run: RunStore) -> Tree:
    return Tree.read(tree_folder(run))


def partition_at(run: RunStore, training: TrainingGraph, runtime: Runtime, scale: Any) -> Partition:
    """One scale of the tree, as it stands."""
    tree = read_tree(run)
    scale = whole("--scale", scale, 0, len(tree.scales) - 1)

    with (
        scratch_folder(run, runtime) as folder,
        open_mover(training, 0, runtime, folder) as mover,
    ):
        labels = labels_at(mover, tree, scale)
        return Partition.of(mover.rows, labels, tree.scales[scale].communities).in_memory()


def partition_into(run: RunStore, training: TrainingGraph, runtime: Runtime, groups: Any) -> Partition:
    """Exactly this many communities."""
    tree = read_tree(run)
    groups = whole("--groups", groups, 1)

    with (
        scratch_folder(run, runtime) as folder,
        open_mover(training, run.manifest.options["seed"], runtime, folder) as mover,
    ):
        partition = cut_tree(mover, tree, groups).in_memory()

    if partition.communities < groups:
        raise InputError(
            f"--groups is {groups}, but the graph breaks into only {partition.communities:,} communities of "
            "two or more members. Ask for fewer."
        )
    if training.graph.kind == "directed":
        return _with_other_rows(partition)
    return partition


@contextmanager
def scratch_folder(run: RunStore, runtime: Runtime) -> Iterator[Location]:
    """Workers share no folder but the run's, which need not be writable for threads."""
    if runtime.in_process:
        with TemporaryDirectory(prefix="lcn-") as folder:
            yield Location.of(folder) / "cut"
    else:
        yield run.location / INPUTS / f"cut-{uuid.uuid4().hex}"


def _with_other_rows(partition: Partition) -> Partition:
    """A directed graph's edges join senders to receivers, so a node's own two rows may be all that connects
    a part to a community. Such a part joins the nearest."""
    senders, receivers = partition.labels.read().reshape(2, -1)
    parts = partition.labels.parts

    # Rows without edges are all in one part, which connects nothing.
    has_edges = partition.ends > 0
    is_bridge = has_edges[senders] & has_edges[receivers] & (senders != receivers)

    # A search from one root, to which all communities are tied, reaches each part from its nearest.
    root = parts
    first = np.concatenate([senders[is_bridge], np.arange(partition.communities)])
    second = np.concatenate([receivers[is_bridge], np.full(partition.communities, root)])
    ties = sp.csr_array((np.ones(len(first), np.bool_), (first, second)), (parts + 1, parts + 1))
    reached, before = breadth_first_order(ties, root, directed=False)

    joined = np.arange(parts, dtype=np.uint32)
    for part in reached[1 + partition.communities :]:
        joined[part] = joined[before[part]]
    return partition.renumbered(joined, partition.communities)


@contextmanager
def memberships_of(
    partition: Partition, model: Parameters, level: Level, sides: int, runtime: Runtime
) -> Iterator[Memberships]:
    """A member's connections are its edges within its community, and its p is that at which a fit starts."""
    labels = partition.labels.read()
    inside = partition.inside.read()
    values = partition.member_values(sides).read().astype(np.float64)
    as_level = Level(level.number, "groups", partition.communities)
    sizes = np.bincount(labels, values)[: partition.communities].astype(np.float64)

    with SpooledTemporaryFile(runtime.budget // 16) as file:
        memberships = Memberships(model, as_level, runtime, None, file, sizes)
        for block in range(model.blocks):
            rows = slice(model.starts[block], model.starts[block + 1])
            is_member = labels[rows] < partition.communities
            members = Members(
                offsets=offsets_of(is_member),
                channel=labels[rows][is_member].astype(np.int32),
                p=values[rows][is_member],
                connections=inside[rows][is_member] / partition.full_edge,
            )
            memberships.append(members)
        yield memberships
