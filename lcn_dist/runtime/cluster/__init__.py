"""Tasks on a Dask cluster. All use of `distributed` is in this folder."""

from lcn_dist.runtime.cluster.connection import active_client, connected
from lcn_dist.runtime.cluster.local import local_cluster
from lcn_dist.runtime.cluster.runtime import ClusterRuntime

__all__ = ["ClusterRuntime", "active_client", "connected", "local_cluster"]
