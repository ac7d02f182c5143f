"""One Dask worker of a batch job. `worker_job` starts it, and takes the place of Dask's nanny."""

import asyncio
import logging
import os
import signal
import sys
import traceback
from contextlib import suppress
from math import ceil

import dask
from distributed import Worker

from xcforge.cluster.batch_files import BatchFiles
from xcforge.cluster.connection import DASK_SETTINGS
from xcforge.cluster.keys import security_from
from xcforge.cluster.worker_job import JobSettings

_PINGS_PER_TIMEOUT = 8
_REGISTRATION_SECONDS = 60


async def _serve(settings: JobSettings, address: str, name: str, pipe: int) -> None:
    worker = await Worker(
        address,
        name=name,
        nthreads=1,  # one task at a time; the task's process has the threads
        memory_limit=settings.memory_limit,
        interface=settings.interface,
        protocol="tls",
        security=security_from(BatchFiles(settings.folder)),
        dashboard_address="127.0.0.1:0",
        death_timeout=_REGISTRATION_SECONDS,
    )
    finished = asyncio.create_task(worker.finished())
    while not finished.done():
        with suppress(OSError):
            await worker.scheduler.echo()
            _report(pipe, settings.driver_seconds)
        await asyncio.wait([finished], timeout=settings.driver_seconds / _PINGS_PER_TIMEOUT)


def _report(pipe: int, patience_seconds: float) -> None:
    """Tell the job that the driver has answered."""
    # Should the job's own process be gone, the kernel still ends this one.
    signal.alarm(ceil(patience_seconds))
    try:
        os.write(pipe, b".")
    except BrokenPipeError:
        os._exit(1)


def main() -> None:
    """Serve one driver. The arguments are the job's settings, the driver's address, a name, and a pipe."""
    settings_json, address, name, pipe = sys.argv[1:]
    settings = JobSettings.model_validate_json(settings_json)
    signal.alarm(ceil(settings.connect_seconds))
    dask.config.set(DASK_SETTINGS)
    logging.getLogger("distributed.batched").setLevel(logging.WARNING)  # a traceback whenever a driver ends
    # An orderly exit would wait for every thread and coroutine, and so can last for ever.
    try:
        asyncio.new_event_loop().run_until_complete(_serve(settings, address, name, int(pipe)))
    except Exception:
        traceback.print_exc()
        os._exit(1)
    os._exit(0)


if __name__ == "__main__":
    main()
