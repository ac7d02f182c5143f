"""Running single points through the store and the cluster, and showing their progress."""

from xcforge.datasets.store import STORE_NAME
from xcforge.workflows.execution.campaign import Campaign, CampaignSummary, open_campaign
from xcforge.workflows.execution.placement import cluster_config, output_folder, watched_runner
from xcforge.workflows.execution.progress import STATUS_FILE, Progress, console, duration
from xcforge.workflows.execution.stored import needs_computing, stored_records
