"""Overlapping communities and missing links in very large graphs, with Latent Channel Networks."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from lcn_dist.errors import DamagedStoreError, InputError, Interrupted, LcnError, LcnWarning
from lcn_dist.progress import Sweep
from lcn_dist.version import __version__

if TYPE_CHECKING:
    from lcn_dist.api.demo import demo
    from lcn_dist.api.evaluating import evaluate
    from lcn_dist.api.fitting import fit, plan, resume
    from lcn_dist.api.importing import import_graph
    from lcn_dist.api.simulating import simulate_channels, simulate_communities, simulate_sbm, true_p
    from lcn_dist.api.stores import info, load
    from lcn_dist.model.embedding import Embedding
    from lcn_dist.model.model import Model

__all__ = [
    "DamagedStoreError",
    "Embedding",
    "InputError",
    "Interrupted",
    "LcnError",
    "LcnWarning",
    "Model",
    "Sweep",
    "__version__",
    "demo",
    "evaluate",
    "fit",
    "import_graph",
    "info",
    "load",
    "plan",
    "resume",
    "simulate_channels",
    "simulate_communities",
    "simulate_sbm",
    "true_p",
]

# Loaded on first use, so that `lcn --help` and Dask's workers import only what they need.
_HOMES = {
    "Embedding": "model.embedding",
    "Model": "model.model",
    "demo": "api.demo",
    "evaluate": "api.evaluating",
    "fit": "api.fitting",
    "import_graph": "api.importing",
    "info": "api.stores",
    "load": "api.stores",
    "plan": "api.fitting",
    "resume": "api.fitting",
    "simulate_channels": "api.simulating",
    "simulate_communities": "api.simulating",
    "simulate_sbm": "api.simulating",
    "true_p": "api.simulating",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name not in _HOMES:
            raise AttributeError(f"module 'lcn_dist' has no attribute {name!r}")
        return getattr(import_module(f"lcn_dist.{_HOMES[name]}"), name)

    def __dir__() -> list[str]:
        return __all__
