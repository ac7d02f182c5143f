"""Running single points through the store and the cluster, and showing their progress."""

from xcforge.workflows.execution.campaign import STORE_NAME, Campaign, needs_computing, open_campaign
from xcforge.workflows.execution.placement import cluster_config, output_folder, watched_runner
from xcforge.workflows.execution.progress import STATUS_FILE, Progress, console, duration
