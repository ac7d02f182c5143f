"""The errors of a cluster."""


class ClusterError(RuntimeError):
    """The cluster cannot run the work. The message names the cause."""


class QueueSilent(ClusterError):
    """The queue's controller is too busy to answer. It may yet have done what it was asked."""


class QueueFull(ClusterError):
    """The user has as many jobs in the queue as the site allows."""
