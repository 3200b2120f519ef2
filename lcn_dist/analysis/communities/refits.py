"""The same fit from another seed, to see which communities come back."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from lcn_dist.analysis.communities.groups import scratch_folder
from lcn_dist.analysis.node_names import names_at
from lcn_dist.errors import LcnWarning
from lcn_dist.fitting.control import Control
from lcn_dist.fitting.labels import LabelSource
from lcn_dist.fitting.lifecycle import fit_run
from lcn_dist.fitting.options import Options
from lcn_dist.fitting.request import Request
from lcn_dist.fitting.stopping import Stopping
from lcn_dist.ingest.tables import Pairs
from lcn_dist.storage.graph import GraphStore
from lcn_dist.storage.location import Location
from lcn_dist.storage.pairs import key_pairs, undirected_keys
from lcn_dist.storage.run import RunStore


@contextmanager
def refitted(
    run: RunStore, graph: GraphStore, number: int, all_levels: bool, control: Control
) -> Iterator[Location]:
    """A temporary run, whose seed is the run's plus `number`. It starts afresh even if the run did not."""
    options = Options.from_stored(run.manifest.options)
    options = replace(options, seed=options.seed + number, holdout=0, ranker=False)
    if not all_levels:
        options = replace(options, levels=1)

    # The run's held-out pairs are among its unknown ones, so all seeds see the same edges.
    request = Request(
        source=graph,
        options=options,
        stopping=Stopping(**run.manifest.stopping),
        unknown=unknown_pairs_of(run, with_held_out=True),
        labels=labels_of(run),
    )

    with scratch_folder(run, control.runtime) as folder:
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", LcnWarning)  # They would be taken for the run's own.
                fit_run(request, folder, control)
            yield folder
        finally:
            folder.remove()


def unknown_pairs_of(run: RunStore, *, with_held_out: bool) -> Pairs | None:
    """By name."""
    keys = undirected_keys(run.pairs("unknown").read_all())
    for held in (
        ("held_edges", "held_non_edges") if run.manifest.options["holdout"] and not with_held_out else ()
    ):
        keys = np.setdiff1d(keys, undirected_keys(run.pairs(held).read_all()))
    if not len(keys):
        return None
    sources, targets = key_pairs(keys).T
    return names_at(run.names.sides[0], sources), names_at(run.names.sides[-1], targets)


def labels_of(run: RunStore) -> LabelSource | None:
    import pandas

    if run.labels is None:
        return None

    codes = np.hstack([run.labels.read_codes(block) for block in range(run.names.blocks)])
    columns: dict[str, Any] = {}
    for name, own, values in zip(run.labels.layout.columns, codes, run.labels.read_values(), strict=True):
        columns[name] = pandas.Categorical.from_codes(own, values)
    return LabelSource(pandas.DataFrame(columns, run.names.read_all()), list(columns), None)
