"""The scan of beta over all of S66x8 with counterpoise, on two workers. Its time does not depend on the volume ratios,
so typical ones stand in for the SCFs.

Usage: mbd_scan.py, after `xcforge data fetch MGCDB84`.
"""

import tempfile
import time
from pathlib import Path

from xcforge.cluster import ClusterConfig
from xcforge.datasets import Record
from xcforge.workflows.commands.run import prepare
from xcforge.workflows.execution.campaign import open_campaign
from xcforge.workflows.mbd.calibrate import scan_betas
from xcforge.workflows.planning.plan import jobs_of

RATIOS = {"H": 0.6, "C": 0.8, "N": 0.85, "O": 0.9}

if __name__ == "__main__":
    work = prepare("mbd")
    jobs = jobs_of(point for point in work.plan.points if point.reaction.dataset == "S66x8")
    records = {job: Record(volume_ratios=tuple(map(RATIOS.get, job.species.without_ghosts().symbols))) for job in jobs}
    started = time.perf_counter()
    with (
        tempfile.TemporaryDirectory() as name,
        open_campaign(ClusterConfig.local(2), Path(name), True, False) as campaign,
    ):
        scan_betas(campaign, "", records, work.betas)
    print(f"{len(jobs):,} species at {len(work.betas)} betas: {time.perf_counter() - started:.0f} s")
