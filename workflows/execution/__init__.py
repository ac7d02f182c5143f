"""Running single points through the store and the cluster, and showing their progress.

Start at `campaign.Campaign`. Names are imported on first use, so that `xcforge status` does not wait for PySCF.
"""

from typing import TYPE_CHECKING

from xcforge.workflows.lazy import import_on_use

if TYPE_CHECKING:
    from xcforge.datasets.store import STORE_NAME
    from xcforge.workflows.execution.calculations import Calculation, check_workers_hold
    from xcforge.workflows.execution.campaign import Campaign, OnDensities, open_campaign
    from xcforge.workflows.execution.densities import Densities
    from xcforge.workflows.execution.placement import cluster_config, output_folder, watched_runner
    from xcforge.workflows.execution.progress import Progress, console, duration
    from xcforge.workflows.execution.status import STATUS_FILE, RunStatus, read_status
    from xcforge.workflows.execution.stored import needs_computing, stored_records
else:
    __getattr__ = import_on_use(__name__)
