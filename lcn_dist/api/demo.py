"""A first look: simulate a small graph, fit it, and compare the result with the truth."""

import os
import tempfile
from collections.abc import Mapping
from typing import Any, Unpack

import numpy as np
import scipy.sparse as sp

from lcn_dist.api.fitting import fit
from lcn_dist.api.simulating import simulate_communities, true_p
from lcn_dist.docstrings import documented
from lcn_dist.model.model import Model
from lcn_dist.runtime.placement import Placement
from lcn_dist.storage.location import Location, PathLike

_NODES, _DEGREE, _NOISE, _HOLDOUT, _LINKS = 1500, 20, 0.1, 1000, 5
_FOUND_F1 = 0.8


@documented
def demo(
    out: PathLike | None = None,
    *,
    seed: int = 0,
    storage_options: Mapping[str, Any] | None = None,
    **placement: Unpack[Placement],
) -> dict[str, Any]:
    """Fit a simulated graph with overlapping communities, and say how well its hidden parts were found.

    Parameters
    ----------
    out : path or URL, optional
        A folder in which to keep `graph.zarr` and `run.zarr`. Without it, nothing is kept.

    Returns
    -------
    dict
        The run's summary, with `channels_found`, `mean_f1` and the `likely_links` among the hidden pairs.
    """
    with tempfile.TemporaryDirectory(prefix="lcn-") as temporary:
        folder = Location.of(temporary if out is None else os.fspath(out), storage_options)
        graph, run = (folder / "graph.zarr").url, (folder / "run.zarr").url
        common: dict[str, Any] = {"seed": seed, "storage_options": storage_options, **placement}
        simulate_communities(graph, nodes=_NODES, degree=_DEGREE, noise=_NOISE, **common)
        model = fit(graph, out=run, holdout=_HOLDOUT, **common)
        planted = true_p(graph, storage_options=storage_options)[:, :-1]  # The last column is the noise.
        scores = _best_f1(planted, model.communities(**placement))
        summary = model.info() | {"path": None if out is None else model.path}
        return summary | {
            "true_channels": len(scores),
            "held_out": _HOLDOUT,
            "channels_found": int((scores >= _FOUND_F1).sum()),
            "mean_f1": float(scores.mean()),
            "likely_links": _likely_links(model, placement),
        }


def _best_f1(truth: Any, members: Any) -> Any:
    """For each planted community, the F1 score of the fitted one whose members match it best."""
    wanted, members = (truth > 0).astype(float), members[members.channel >= 0]
    shape = truth.shape[0], members.channel.max() + 1
    found = sp.csr_array((np.ones(len(members)), (members.node, members.channel)), shape)
    sizes = wanted.sum(axis=0)[:, None] + found.sum(axis=0)
    return (2 * (wanted.T @ found).toarray() / np.maximum(sizes, 1)).max(axis=1)


def _likely_links(model: Model, placement: Placement) -> list[dict[str, Any]]:
    """The hidden pairs that the model trusts most. A simulated node's name is its row."""
    pairs = np.concatenate([model._run.pairs(name).read_all() for name in ("held_edges", "held_non_edges")])
    chances = model.predict(*pairs.T.astype(np.int64), **placement)
    return [
        {
            "source": int(pairs[place, 0]),
            "target": int(pairs[place, 1]),
            "probability": float(chances[place]),
            "is_edge": place < _HOLDOUT,
        }
        for place in np.argsort(-chances)[:_LINKS].tolist()
    ]
