"""Local and batch clusters, and running tasks on them."""

from xcforge.cluster.config import ClusterConfig, ClusterError
from xcforge.cluster.runner import Runner

__all__ = ["ClusterConfig", "ClusterError", "Runner"]
