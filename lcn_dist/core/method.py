"""One record for each method, so that other code asks what a method does and never what it is called."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from lcn_dist import tuning
from lcn_dist.errors import InputError
from lcn_dist.kernels import cells
from lcn_dist.kernels.sweep import dense


@dataclass(frozen=True)
class Method:
    """An entry's `a` is its expected number of connections, from which an update finds its new value."""

    name: str
    sparse: bool
    """Whether a row lists only its few channels and a background. If not, it has all K entries."""
    poisson: bool
    """Whether entries are rates and edges have counts. If not, entries are probabilities."""
    ceiling: float | None
    """The largest entry."""
    dtype: type[np.floating[Any]]
    rescales: bool
    """Whether each sweep ends by scaling the columns."""
    stalls: bool
    """Whether its steps shrink as the graph grows, so that a small change does not prove convergence."""
    starts_from: tuple[str, ...]
    """The methods whose runs it can take as its start."""
    max_iter: int
    tol: float
    rtol: float
    """These three are the default stopping rules."""
    cut: float = 0.0
    """While fitting, an entry leaves a sparse row if its `a` is at most this."""
    smooth_cut: float = 0.0
    """The same while smoothing."""
    smoothing: float = 0.0
    """The most that smoothing adds to an entry's `a`."""
    smoothing_sweeps: int = 0

    def __str__(self) -> str:
        return self.name


FAST = Method(
    "fast",
    sparse=True,
    poisson=False,
    ceiling=float(cells.ALMOST_ONE),
    dtype=np.float32,
    rescales=True,
    stalls=False,
    starts_from=("fast", "em"),
    max_iter=tuning.MOST_SPARSE_SWEEPS,
    tol=tuning.TOL,
    rtol=tuning.RTOL,
    cut=tuning.CUT,
    smooth_cut=tuning.SMOOTH_CUT,
    smoothing=tuning.SMOOTHING,
    smoothing_sweeps=tuning.SMOOTHING_SWEEPS,
)
EM = Method(
    "em",
    sparse=False,
    poisson=False,
    ceiling=dense.ALMOST_ONE,
    dtype=np.float64,
    rescales=False,
    stalls=True,
    starts_from=("em",),
    max_iter=tuning.MOST_DENSE_SWEEPS,
    tol=tuning.TOL,
    rtol=0.0,
)
BKN = Method(
    "bkn",
    sparse=False,
    poisson=True,
    ceiling=None,
    dtype=np.float64,
    rescales=True,
    stalls=False,
    starts_from=("bkn",),
    max_iter=tuning.MOST_DENSE_SWEEPS,
    tol=tuning.TOL,
    rtol=0.0,
)
METHODS = {method.name: method for method in (FAST, EM, BKN)}


def method_named(name: str) -> Method:
    if not isinstance(name, str) or name not in METHODS:
        raise InputError(f"--method is {name!r}. Give one of {', '.join(METHODS)}.")
    return METHODS[name]
