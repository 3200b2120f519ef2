"""Scoring a file of pairs of any length."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from lcn_dist.analysis.tables import Batch
from lcn_dist.fitting.parameters import Parameters
from lcn_dist.ingest.options import ReadOptions
from lcn_dist.ingest.tables import iter_pairs
from lcn_dist.runtime.base import Runtime
from lcn_dist.storage.names import Names


def scored_pairs(
    parameters: Parameters,
    names: Names,
    source: Any,
    options: ReadOptions,
    storage_options: Any,
    runtime: Runtime,
    expected_count: bool,
) -> Iterator[Batch]:
    """Source, target and probability in input order, and then the expected count if it is asked for."""
    for sources, targets in iter_pairs(source, options, storage_options, known=names):
        rows = names.rows_of(np.concatenate([sources, targets])).reshape(2, -1).T
        # One type for all batches, whatever each looked like in the file.
        kind = object if names.is_text else np.int64
        named = [
            (part.astype(str) if names.is_text and part.dtype != object else part).astype(kind)
            for part in (sources, targets)
        ]
        scores = [
            parameters.probabilities(rows, runtime, expected=mean)
            for mean in (False, True)[: 1 + expected_count]
        ]
        yield (*named, *scores)
