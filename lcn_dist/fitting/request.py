"""A fit's arguments, checked before anything is written."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from lcn_dist.fitting.settings import Settings, Stopping
from lcn_dist.ingest.options import ImportOptions


@dataclass(frozen=True)
class Request:
    source: Any
    settings: Settings
    stopping: Stopping
    panels: int | None = None
    unknown: tuple[NDArray[Any], NDArray[Any]] | None = None
    """Two arrays of node names."""
    init: Any = None
    overwrite: bool = False
    import_options: ImportOptions = field(default_factory=ImportOptions)
    storage_options: Mapping[str, Any] | None = field(default=None, repr=False)


def digest(array: Any) -> str | None:
    if array is None:
        return None
    parts = (array.indptr, array.indices, array.data) if sp.issparse(array) else (array,)
    summed = hashlib.sha256()
    for part in parts:
        summed.update(np.ascontiguousarray(part).reshape(-1).view(np.uint8).data)
    return summed.hexdigest()[:32]
