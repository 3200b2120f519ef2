"""What a model holds."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import fields
from functools import cached_property
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np
from numpy.typing import NDArray

from lcn_dist.analysis.labels import missing
from lcn_dist.analysis.tables import Batch
from lcn_dist.core.method import method_named
from lcn_dist.core.parameters import Parameters, stack
from lcn_dist.errors import InputError
from lcn_dist.fitting.lifecycle import open_session
from lcn_dist.fitting.settings import whole
from lcn_dist.fitting.sweep.likelihood import log_likelihood
from lcn_dist.model.summary import open_newest, summarise_run
from lcn_dist.progress import Sweep
from lcn_dist.runtime.base import Runtime
from lcn_dist.runtime.placement import Placement, open_runtime
from lcn_dist.storage.group import METADATA
from lcn_dist.storage.location import Location

if TYPE_CHECKING:
    import dask.array
    import pandas


class StoredModel:
    def __init__(self, location: Location, temporary: object = None) -> None:
        self._run, self._state = open_newest(location)
        self._method = method_named(self._run.pointer.settings["method"])
        self._with_labels = Parameters(self._state.generation, self._method.poisson)
        self._parameters = self._with_labels.leading(self._run.names.blocks)
        self._temporary = temporary  # Its folder lasts as long as something refers to it.

    def __repr__(self) -> str:
        progress = f"stopped by {self.stop_reason}" if self.finished else "unfinished"
        return (
            f"<Model {self.method}: {len(self._run.names):,} nodes, {self.channels:,} channels, "
            f"{self.iterations:,} sweeps, {progress}>"
        )

    @property
    def path(self) -> str:
        return str(self._run.location)

    @property
    def method(self) -> str:
        return self._method.name

    @property
    def channels(self) -> int:
        return self._parameters.channels

    @property
    def iterations(self) -> int:
        """Sweeps so far, apart from the smoothing."""
        return len(self._state.fitted)

    @property
    def finished(self) -> bool:
        return self._run.pointer.final is not None

    @property
    def stop_reason(self) -> str | None:
        return self._run.pointer.stop_reason

    @property
    def holdout_auc(self) -> float | None:
        """None unless pairs were held out and the run is finished."""
        return self._run.pointer.results.get("holdout_auc")

    @cached_property
    def nodes(self) -> NDArray[Any]:
        """The names in row order: int64, or str objects."""
        return self._run.names.read_all()

    @property
    def p(self) -> "dask.array.Array":
        """N x K and lazy. float32 for `fast`, and otherwise float64."""
        from lcn_dist.model.dask_array import lazy_p

        return lazy_p(self._parameters, self._method.dtype, self._temporary)

    def to_sparse(self) -> Any:
        """p as a SciPy CSR array, in memory."""
        parameters = self._parameters
        p = stack([parameters.read(block) for block in range(parameters.blocks)], self.channels).p
        return p.astype(self._method.dtype, copy=False)

    @cached_property
    def background(self) -> NDArray[np.float64]:
        """Each node's use of the channel that all nodes share. Zeros for `em` and `bkn`."""
        parameters = self._parameters
        if not self._method.sparse:
            return np.zeros(parameters.starts[-1])
        return np.concatenate(
            [parameters.read_values(b)[3] for b in range(parameters.blocks)], dtype=np.float64
        )

    @property
    def history(self) -> "pandas.DataFrame":
        """One row for each sweep."""
        import pandas

        return pandas.DataFrame(map(vars, self._state.history), columns=[each.name for each in fields(Sweep)])

    def info(self) -> dict[str, Any]:
        """What `lcn info --json` prints."""
        return summarise_run(self._run, self._state)

    def log_likelihood(self, **placement: Unpack[Placement]) -> float:
        """Of the known pairs. An unfinished run computes it, which needs its graph."""
        if self.finished:
            return float(self._run.pointer.results["log_likelihood"])
        with (
            self._runtime(placement) as runtime,
            open_session(self._run, self._run.open_graph(), runtime) as session,
        ):
            return log_likelihood(session, runtime, self._state.generation)

    def predict_labels(self, top: int = 1, **placement: Unpack[Placement]) -> "pandas.DataFrame":
        """The `top` likeliest values of each label that was missing from `fit`'s `labels`.

        The columns are `node`, `column`, `label` and `probability`, which sums to 1 over a column's values.
        """
        import pandas

        kinds = object if self._run.names.is_text else np.int64, object, object, np.float64
        empty = [np.empty(0, kind) for kind in kinds]
        columns = zip(missing.COLUMNS, empty, *self._missing_labels(top, placement), strict=True)
        return pandas.DataFrame({name: np.concatenate(parts) for name, *parts in columns})

    def _missing_labels(self, top: int, placement: Placement) -> Iterator[Batch]:
        if (labels := self._run.labels) is None:
            raise InputError(f"{self.path} was fitted without labels. Fit it again with --labels.")
        top = whole("--top", top, 1)
        with self._runtime(placement) as runtime:
            yield from missing.missing_labels(self._with_labels, labels, self._run.names, runtime, top)

    @contextmanager
    def _runtime(self, placement: Placement) -> Iterator[Runtime]:
        with open_runtime(**placement) as runtime:
            runtime.require_visible(self._run.location / METADATA)
            yield runtime
