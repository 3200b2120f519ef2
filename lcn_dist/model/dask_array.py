"""p as a Dask array."""

from typing import Any

import dask.array
import numpy as np
from dask.base import tokenize
from numpy.typing import NDArray

from lcn_dist.core.parameters import Parameters

_CHUNK_VALUES = 2**24


class _Source:
    """What `dask.array.from_array` slices. Only the slice that is asked for is ever made dense."""

    ndim = 2

    def __init__(self, parameters: Parameters, dtype: type, temporary: object) -> None:
        self._parameters, self._temporary = parameters, temporary
        self.shape = parameters.starts[-1], parameters.channels
        self.dtype: np.dtype[Any] = np.dtype(dtype)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_temporary": None}

    def __getitem__(self, key: tuple[slice | int, slice | int]) -> NDArray[Any]:
        rows, columns = (range(size)[part] for size, part in zip(self.shape, key, strict=True))
        wanted = [np.atleast_1d(np.asarray(part, np.int64)) for part in (rows, columns)]
        p = self._parameters.gather(wanted[0]).p.astype(self.dtype)
        dense = (p if columns == range(self.shape[1]) else p[:, wanted[1]]).toarray()
        return np.asarray(
            dense[tuple(0 if isinstance(part, int) else slice(None) for part in (rows, columns))]
        )


def lazy_p(parameters: Parameters, dtype: type, temporary: object) -> dask.array.Array:
    source, step = _Source(parameters, dtype, temporary), max(_CHUNK_VALUES // parameters.channels, 1)
    blocks = np.diff(parameters.starts).tolist()
    # Very wide rows would make more chunks than Dask can list, so their chunks grow instead.
    step = max(step, source.shape[0] // 2**18)
    rows = tuple(min(step, size - start) for size in blocks for start in range(0, size, step))
    array: dask.array.Array = dask.array.from_array(
        source,
        chunks=(rows, (parameters.channels,)),
        name=f"lcn-p-{tokenize(parameters.generation.location.url)}",
        fancy=False,
        meta=np.empty((0, 0), source.dtype),
    )
    return array
