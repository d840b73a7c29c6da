"""Computing, with a line on how far it is and how long it will take."""

import contextlib
import sys
import time
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING

import click
import xarray as xr
from dask.callbacks import Callback

if TYPE_CHECKING:  # distributed is slow to import
    from distributed import Client, Scheduler

SECONDS_BETWEEN_LINES = 10.0  # in a log at first; they thin out as the run goes on


class Compute:
    """Makes lazy Datasets real. Progress counts the tasks that read, which take most time."""

    def __init__(self, client: "Client | None" = None) -> None:
        self.client = client
        self.shown = 0.0
        self.first: float | None = None
        self.began = time.monotonic()

    def __call__(self, dataset: xr.Dataset, stretch: tuple[float, float] = (0, 1)) -> xr.Dataset:
        """`stretch` is the part of the whole run that this is."""
        with self.watching(stretch):
            if self.client is not None and dataset.chunksizes:
                dataset = self._persisted(self.client, dataset, stretch)
            return dataset.compute()

    @contextlib.contextmanager
    def watching(self, stretch: tuple[float, float] = (0, 1)) -> Iterator[None]:
        if self.first is None:
            self.first = stretch[0]  # a resumed run starts part way
            self.began = time.monotonic()
        counts = [0, 0]

        def start(graph: Iterable[object]) -> None:
            counts[:] = 0, sum(map(_reads, graph))

        def finished(key: object, *_: object) -> None:
            if _reads(key):
                counts[0] += 1
                self._show(counts[0] / counts[1], stretch)

        with Callback(start=start, posttask=finished):
            yield
        if sys.stderr.isatty() and self.shown:
            click.echo("\r\033[K", nl=False, err=True)

    def _persisted(
        self, client: "Client", dataset: xr.Dataset, stretch: tuple[float, float]
    ) -> xr.Dataset:
        from distributed import futures_of, wait

        dataset = dataset.persist()
        most = 1
        futures = futures_of([variable.data for variable in dataset.data_vars.values()])
        while True:
            with contextlib.suppress(TimeoutError):
                wait(futures, timeout=1)
                return dataset
            wait_for_workers(client)
            left = client.run_on_scheduler(_reads_left)
            most = max(most, left)
            self._show(1 - left / most, stretch)

    def _show(self, share: float, stretch: tuple[float, float]) -> None:
        done = stretch[0] + share * (stretch[1] - stretch[0])
        spent = time.monotonic() - self.began
        terminal = sys.stderr.isatty()
        gained = done - (self.first or 0)
        if gained <= 0 or spent - self.shown < (
            1 if terminal else max(SECONDS_BETWEEN_LINES, self.shown / 10)
        ):
            return
        self.shown = spent
        left = spent / gained * (1 - done)
        line = f"Progress: {done:.0%} after {_duration(spent)}, about {_duration(left)} left"
        click.echo(f"\r{line}\033[K" if terminal else line, nl=not terminal, err=terminal)


def wait_for_workers(client: "Client") -> None:
    """A batch system may keep them in its queue, at first or after the last has ended."""
    if client.nthreads():
        return
    click.echo(f"Waiting for workers to join {client.scheduler.address}")
    while not client.nthreads():
        time.sleep(0.5)


def _reads(key: object) -> bool:
    return "-chunk-" in str(key)


def _reads_left(dask_scheduler: "Scheduler") -> int:
    groups = (group for name, group in dask_scheduler.task_groups.items() if _reads(name))
    return sum(
        group.states[state] for group in groups for state in ("waiting", "queued", "processing")
    )


def _duration(seconds: float) -> str:
    if seconds < 100:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 6000 else f"{seconds / 3600:.1f} h"
