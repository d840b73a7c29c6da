"""Computing, with a line on how far it is and how long it will take."""

import contextlib
import sys
import time
from collections.abc import Iterable, Iterator
from contextvars import ContextVar
from functools import cache
from typing import TYPE_CHECKING

import click
import xarray as xr
from dask.base import get_scheduler
from dask.callbacks import Callback

if TYPE_CHECKING:  # distributed is slow to import
    from distributed import Client, Scheduler

SECONDS_BETWEEN_LINES = 10.0  # in a log at first; they thin out as the run goes on
READING = "chunk-xbride"  # in the names of the tasks that read
_HAS_WATCHER = ContextVar("has_watcher", default=False)


class Compute:
    """Makes lazy Datasets real. Progress counts the tasks that read, which take most time."""

    def __init__(self, client: "Client | None" = None) -> None:
        self.client = client
        self.is_watched = _is_watched()
        self.shown = 0.0
        self.first: float | None = None
        self.began = time.monotonic()
        self.stretch: tuple[float, float] = (0, 1)
        self.reads = 0
        self.reads_done = 0

    def __call__(self, dataset: xr.Dataset, stretch: tuple[float, float] = (0, 1)) -> xr.Dataset:
        """`stretch` is the part of the whole run that this is."""
        with self.watching(stretch):
            if self.client is not None and dataset.chunksizes:
                dataset = self._persisted(self.client, dataset)
            return dataset.compute()

    @contextlib.contextmanager
    def watching(self, stretch: tuple[float, float] = (0, 1)) -> Iterator[None]:
        if self.first is None:
            self.first = stretch[0]  # a resumed run starts part way
            self.began = time.monotonic()
        self.stretch = stretch
        token = _HAS_WATCHER.set(True)
        try:
            with Callback(start=self.count_reads, posttask=self.note_task):
                yield
        finally:
            _HAS_WATCHER.reset(token)
        self.clear_line()

    def count_reads(self, graph: Iterable[object]) -> None:
        self.reads = sum(map(_reads, graph))
        self.reads_done = 0

    def note_task(self, key: object, *_: object) -> None:
        if self.reads and _reads(key):
            self.reads_done += 1
            self._show(self.reads_done / self.reads)

    def clear_line(self) -> None:
        if self.is_watched and self.shown:
            _rewrite("")

    def _persisted(self, client: "Client", dataset: xr.Dataset) -> xr.Dataset:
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
            self._show(1 - left / most)

    def _show(self, share: float) -> None:
        first, last = self.stretch
        done = first + share * (last - first)
        spent = time.monotonic() - self.began
        gained = done - (self.first or 0)
        if gained <= 0 or spent - self.shown < (
            1 if self.is_watched else max(SECONDS_BETWEEN_LINES, self.shown / 10)
        ):
            return
        self.shown = spent
        left = spent / gained * (1 - done)
        line = f"Progress: {done:.0%} after {_duration(spent)}, about {_duration(left)} left"
        if self.is_watched:
            _rewrite(line)
        else:
            click.echo(line)


def with_progress(dataset: xr.Dataset, stretch: tuple[float, float] = (0, 1)) -> xr.Dataset:
    """Compute for a call from Python, which shows its progress only if somebody is watching."""
    if not _is_watched():
        return dataset.compute()
    # A client that is the default makes itself the scheduler.
    client = getattr(get_scheduler(), "__self__", None)
    return Compute(client if hasattr(client, "run_on_scheduler") else None)(dataset, stretch)


@cache
def watch_notebook() -> None:
    """From now on, a notebook's own `.compute()` of a lazy result shows its progress too."""
    if _in_notebook():
        _OwnComputes().register()


class _OwnComputes(Callback):
    """It is silent about work that has none of xbride's tasks, or that a `Compute` watches."""

    def _start(self, graph: Iterable[object]) -> None:
        self.progress = Compute()
        if not _HAS_WATCHER.get():
            self.progress.count_reads(graph)

    def _posttask(self, key: object, *_: object) -> None:
        self.progress.note_task(key)

    def _finish(self, *_: object) -> None:
        self.progress.clear_line()


def _is_watched() -> bool:
    """Say whether the output goes to a terminal or a notebook, where a line can be rewritten."""
    return _in_notebook() or sys.stderr.isatty()


def _in_notebook() -> bool:
    return type(sys.stdout).__module__.startswith("ipykernel")


def _rewrite(line: str) -> None:
    """A notebook would show the error stream in red."""
    stream = sys.stdout if _in_notebook() else sys.stderr
    print(f"\r{line:60}\r", end="", file=stream, flush=True)


def wait_for_workers(client: "Client") -> None:
    """A batch system may keep them in its queue, at first or after the last has ended."""
    if client.nthreads():
        return
    click.echo(f"Waiting for workers to join {client.scheduler.address}")
    while not client.nthreads():
        time.sleep(0.5)


def _reads(key: object) -> bool:
    return READING in str(key)


def _reads_left(dask_scheduler: "Scheduler") -> int:
    groups = (group for name, group in dask_scheduler.task_groups.items() if _reads(name))
    return sum(
        group.states[state] for group in groups for state in ("waiting", "queued", "processing")
    )


def _duration(seconds: float) -> str:
    if seconds < 100:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 6000 else f"{seconds / 3600:.1f} h"
