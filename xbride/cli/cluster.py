"""Where the work runs: threads, local processes, or somebody's dask cluster."""

import logging
import os
import signal
import sys
from collections.abc import Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager
from typing import TYPE_CHECKING, Any

import click
import dask
from dask.system import cpu_count
from dask.utils import parse_bytes
from threadpoolctl import threadpool_limits

from xbride._engine.memory import memory_limit as spare_memory
from xbride._engine.progress import Compute, wait_for_workers
from xbride.files.formats import format_of, naming
from xbride.files.paths import is_url
from xbride.meaning.conventions.messages import counted

if TYPE_CHECKING:  # distributed is slow to import
    from distributed import Client

MOST_THREADS = 4  # beyond these, they would mostly wait for the GIL
WORTH_PROCESSES = 2**30  # bytes of files; with fewer, starting processes costs more than it saves
LEAST_MEMORY = 2 * 10**8  # bytes to spare; with fewer, the compiler or a new thread may abort
KEEP_WORK = "With --checkpoint DIR, verify and compare go on from where they stopped."
_JOB_CPUS = ("SLURM_CPUS_PER_TASK", "SLURM_CPUS_ON_NODE", "NCPUS", "PBS_NUM_PPN", "NSLOTS")


def job_cpus() -> int:
    """The CPUs that the affinity mask, the cgroup and the batch system all allow."""
    granted = (os.environ.get(name, "") for name in _JOB_CPUS)
    return min(cpu_count(), next((int(n) for n in granted if n.isdigit() and int(n)), sys.maxsize))


def prefers_processes(paths: Sequence[str], count: int) -> bool:
    """ecCodes decodes under a lock. Other formats hold the GIL for a part of the time only."""
    size = sum(os.path.getsize(path) for path in paths if not is_url(path))
    if count == 1 or size < WORTH_PROCESSES:
        return False
    with naming(paths[0]):
        return format_of(paths[0]) == "grib" or (
            count > MOST_THREADS and size > count * WORTH_PROCESSES
        )


@contextmanager
def computing(
    paths: Sequence[str], workers: int | None, memory_limit: str | None, scheduler: str | None
) -> Iterator[Compute]:
    """Set dask up, and give a function that computes and shows its progress."""
    if scheduler not in (None, "threads") and (workers or memory_limit):
        raise ValueError("--scheduler uses a cluster as it is. Drop --workers and --memory-limit.")
    if scheduler == "threads" and memory_limit:
        raise ValueError("--memory-limit needs worker processes. Drop --scheduler threads.")
    if (spare := spare_memory()) < LEAST_MEMORY:
        raise MemoryError(f"only {spare / 1e6:.0f} MB are left at the start")
    count = workers or job_cpus()
    processes = workers or memory_limit or prefers_processes(paths, count)

    with ExitStack() as stack:
        stack.enter_context(threadpool_limits(1))
        if scheduler == "threads" or (scheduler is None and not processes):
            stack.enter_context(dask.config.set(scheduler="threads", num_workers=count))
            click.echo(f"Running on {counted(count, 'thread')}")
            yield Compute()
            return
        # dask logs a traceback for each connection that a failure breaks.
        stack.callback(logging.disable, logging.root.manager.disable)
        logging.disable(logging.CRITICAL)
        client = _connect(scheduler) if scheduler else _local_client(stack, count, memory_limit)
        stack.enter_context(client)
        where = scheduler or counted(count, "worker process", "worker processes")
        click.echo(f"Running on {where}")
        with _naming_losses(client):
            wait_for_workers(client)
            yield Compute(client)


@contextmanager
def _naming_losses(client: "Client") -> Iterator[None]:
    from distributed import KilledWorker
    from distributed.comm import CommClosedError

    address = client.scheduler.address
    try:
        yield
    except KilledWorker as error:
        raise ChildProcessError(
            f"Workers died repeatedly on {error.task}, most likely for lack of memory. "
            f"Raise --memory-limit, or use fewer --workers. {KEEP_WORK}"
        ) from error
    except Exception as error:
        if client.status == "running" and not isinstance(error, CommClosedError | CancelledError):
            raise
        raise ConnectionError(
            f"The scheduler at {address} was lost. Start the cluster and run again. {KEEP_WORK}"
        ) from error


def _local_client(stack: ExitStack, workers: int, memory_limit: str | None) -> "Client":
    from distributed import Client, LocalCluster
    from distributed.system import MEMORY_LIMIT

    try:
        limit = parse_bytes(memory_limit) if memory_limit else MEMORY_LIMIT // workers
    except (ValueError, KeyError):
        limit = 0
    if limit < 4e8:
        raise ValueError(
            f"A worker needs 400MB or more, not {memory_limit}. Try --memory-limit 2GB."
        )
    # A worker that holds the GIL in a long read is not dead, and its own errors come back anyway.
    settings: dict[str, Any] = {
        "distributed.scheduler.worker-ttl": None,
        "logging.distributed": "critical",
        "distributed.scheduler.http.routes": [],  # TLS does not guard these pages
        "distributed.worker.http.routes": [],
    }
    stack.enter_context(dask.config.set(settings))
    # Ctrl-C reaches the whole process group. The workers inherit that they are to ignore it.
    earlier = signal.signal(signal.SIGINT, signal.SIG_IGN)
    stack.callback(signal.signal, signal.SIGINT, earlier)
    cluster = LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        memory_limit=limit,
        host="127.0.0.1",
        security=True,  # temporary TLS credentials, or any user of the machine could send code
        protocol="tls://",
        dashboard_address=None,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
        silence_logs=logging.CRITICAL,
    )
    signal.signal(signal.SIGINT, earlier)
    return Client(stack.enter_context(cluster))


def _connect(scheduler: str) -> "Client":
    from distributed import Client

    is_file = os.path.isfile(scheduler)
    if not is_file and ":" not in scheduler:
        raise ValueError(
            f"--scheduler {scheduler!r} is neither a scheduler file that exists nor an address "
            "such as tls://host:8786."
        )
    try:
        return Client(scheduler_file=scheduler) if is_file else Client(scheduler)
    except (OSError, RuntimeError, TypeError) as error:
        cause = str(error).strip().split("\n")[0]
        raise ConnectionError(
            f"The scheduler {scheduler!r} cannot be reached ({cause}). Check that it runs, and "
            "for tls:// that dask's configuration names its credentials (docs/clusters.md)."
        ) from error
