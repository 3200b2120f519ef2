"""The labels that a community has more of than chance would give.

Each pair of a community and a value gets a one-sided hypergeometric test among the nodes that have a value in
that column. Benjamini and Hochberg's correction is taken over the pairs of all columns together.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas
import scipy.sparse as sp
from numpy.typing import NDArray
from scipy.stats import hypergeom

from lcn_dist import tuning
from lcn_dist.analysis.communities.members import Memberships
from lcn_dist.analysis.labels.groups import Groups
from lcn_dist.kernels.arrays import Doubles


def enriched_labels(memberships: Memberships, columns: Sequence[Groups], directed: bool) -> NDArray[Any]:
    """A text for each channel, such as `year=2008 (45 of 50, q=1e-30); dorm=7 (12 of 48, q=0.002)`."""
    members = _labelled_members(memberships, columns)
    if directed:
        # A node's two rows are one observation.
        nodes = members.shape[0] // 2
        members = members[:nodes].maximum(members[nodes:])
        columns = [replace(groups, codes=groups.codes.reshape(2, -1).max(axis=0)) for groups in columns]

    tables, counts = zip(*(_test_column(members, groups) for groups in columns), strict=True)
    tests = pandas.concat(tables).sort_values("p", kind="stable")
    tests["q"] = _q_values(tests.p.to_numpy(), sum(counts))

    found: list[list[str]] = [[] for _ in range(memberships.channels)]
    for test in tests[tests.q <= tuning.FALSE_DISCOVERY_RATE].itertuples():
        found[test.channel].append(f"{test.label} ({test.shared} of {test.drawn}, q={test.q:.2g})")
    return np.array(["; ".join(each) for each in found], object)


def _labelled_members(memberships: Memberships, columns: Sequence[Groups]) -> Any:
    """Rows by channels. Only rows with a label have entries, so it is about as large as the labels."""
    is_labelled = np.any([groups.codes >= 0 for groups in columns], axis=0)

    blocks = []
    for block, own in enumerate(np.split(is_labelled, memberships.starts[1:-1])):
        blocks.append(sp.diags_array(own, dtype=np.int32) @ memberships.matrix(block))
    return sp.vstack(blocks, "csr")


def _test_column(members: Any, groups: Groups) -> tuple[Any, int]:
    """The tests that could succeed, and the number of all."""
    shared = (members.T @ groups.matrix()).tocsr()
    drawn = shared.sum(axis=1).astype(np.int64)
    sizes = groups.sizes
    population = sizes.sum()

    # A value that is no commoner than expected has a p-value of about a half or more.
    pairs = shared.tocoo()
    is_above = pairs.data.astype(np.int64) * population > drawn[pairs.row] * sizes[pairs.col]
    channel = pairs.row[is_above]
    value = pairs.col[is_above]

    # Small communities repeat the same few tests.
    cases = np.column_stack([pairs.data[is_above], sizes[value], drawn[channel]])
    distinct, places = np.unique(cases, axis=0, return_inverse=True)
    p = hypergeom.sf(distinct[:, 0] - 1, population, distinct[:, 1], distinct[:, 2])

    labels = np.array([f"{groups.title}={name}" for name in groups.names], object)
    table = {"channel": channel, "label": labels[value], "shared": cases[:, 0], "drawn": cases[:, 2]}
    return pandas.DataFrame(table | {"p": p[places]}), int(np.count_nonzero(drawn)) * len(sizes)


def _q_values(smallest: Doubles, tests: int) -> Doubles:
    """From the smallest p-values of `tests` tests, in rising order."""
    scaled = smallest * tests / np.arange(1, len(smallest) + 1)
    return np.minimum.accumulate(scaled[::-1])[::-1]
