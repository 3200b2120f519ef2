"""A fit's arguments, checked before anything is written."""

import hashlib
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from lcn_dist.fitting.findings import Findings
from lcn_dist.fitting.labels import LabelSource
from lcn_dist.fitting.options import Options
from lcn_dist.fitting.source import Source
from lcn_dist.fitting.stopping import Stopping
from lcn_dist.storage.graph import GraphStore


@dataclass(frozen=True)
class Request:
    source: Source | GraphStore
    options: Options
    stopping: Stopping
    panels: int | None = None
    unknown: tuple[NDArray[Any], NDArray[Any]] | None = None
    """Two arrays of node names."""
    init: Any = None
    """An array that has passed `checked_init`, or an `EarlierRun`."""
    overwrite: bool = False
    labels: LabelSource | None = None
    inherited: Findings | None = None
    """With `init`, the channels that it brings. An update that revises the communities has none yet."""
    updates: bool = False
    """Whether the graph is that of `init` with some changes."""


def digest(*arrays: Any) -> str:
    summed = hashlib.sha256()
    for array in arrays:
        parts = [array.indptr, array.indices, array.data] if sp.issparse(array) else [array]
        for part in parts:
            summed.update(np.ascontiguousarray(part).reshape(-1).view(np.uint8).data)
    return summed.hexdigest()[:32]
