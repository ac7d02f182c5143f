"""Local and batch clusters, and running tasks on them."""

from xcforge.cluster.config import ClusterConfig, ClusterError
from xcforge.cluster.jobs import check_accepted, job_script
from xcforge.cluster.runner import Runner
from xcforge.cluster.sandbox import task_memory_mb

__all__ = ["ClusterConfig", "ClusterError", "Runner"]
