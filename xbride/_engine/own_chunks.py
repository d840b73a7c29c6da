"""A recipe for a dask array whose chunks can each be made alone, as those of opened files can.

A task then runs the few steps behind each chunk itself, when it comes to it. So the array is read
like an archive that xbride opened: nothing waits in memory, and a second pass reads again.
"""

import mmap
from collections.abc import Hashable, Iterator
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
from dask.core import flatten
from dask.highlevelgraph import MaterializedLayer
from dask.task_spec import Task

from xbride._engine.graph_copies import PASSES, Layer, tasks_of
from xbride._engine.selections import RecipeSelection
from xbride._engine.sources import InChunks
from xbride._engine.workspace import ChunkKey, Workspace

MOST_READS = 32  # behind one chunk. With more it is a reduction, which is dear to make again
MOST_STEPS = 200  # behind one chunk, which are made by recursion
MOST_REPEATS = 2  # of a read, on average, if several chunks need it
HELD_BYTES = 2**26  # of the chunks that a task is cutting bands from. More go to its scratch file


class OwnChunks(InChunks):
    """`tasks` are dask's, and make the chunks from nothing else."""

    def __init__(self, variable: xr.Variable, tasks: Layer) -> None:
        super().__init__(variable)
        self.tasks = tasks

    @classmethod
    def of(cls, variable: xr.Variable) -> "OwnChunks | None":
        """Give None for an array that is better left to the scheduler."""
        array = variable.data
        if array.npartitions < 2 or not _is_from_elsewhere(array):
            return None
        tasks = tasks_of([array])
        if tasks is None or any(key in task.dependencies for key, task in tasks.items()):
            return None  # a future depends on its own key
        reads = [_reads(tasks, key) for key in flatten(array.__dask_keys__())]
        if not all(each and len(each) <= MOST_READS for each in reads):
            return None
        if sum(map(len, reads)) > MOST_REPEATS * len(set().union(*reads)):
            return None
        return cls(variable, tasks)

    def chunks(self, selection: RecipeSelection, work: Workspace) -> Iterator[np.ndarray]:
        keys = self.keys(selection)
        held = work.held.setdefault(self.name, {})
        for key in held.keys() - set(keys):
            del held[key]
        for key in keys:
            if key in held:
                yield held[key]
            elif key in work.kept:
                yield self._kept(key, work)
            else:
                chunk = np.asarray(_made(self.tasks, key, {}), self.outputs[0][1])
                is_needed_again = not self._is_used_up(key, selection)
                if len(keys) == 1 or (is_needed_again and len(keys) * chunk.nbytes <= HELD_BYTES):
                    held[key] = chunk
                elif is_needed_again:
                    work.offer([key], np.ascontiguousarray(chunk)[None])
                yield chunk

    def _shape(self, key: ChunkKey) -> list[int]:
        pairs = zip(self.starts.values(), key[1:], strict=True)
        return [int(starts[i + 1] - starts[i]) for starts, i in pairs]

    def _is_used_up(self, key: ChunkKey, selection: RecipeSelection) -> bool:
        pairs = zip(self.starts.items(), key[1:], strict=True)
        ends = [np.searchsorted(selection[dim], starts[i : i + 2]) for (dim, starts), i in pairs]
        return [last - first for first, last in ends] == self._shape(key)

    def _kept(self, key: ChunkKey, work: Workspace) -> np.ndarray:
        """Map it from the scratch file, so that only the wanted part is read."""
        scratch: Any = work.scratch
        dtype = self.outputs[0][1]
        count = int(np.prod(self._shape(key)))
        skipped = work.kept[key] % mmap.ALLOCATIONGRANULARITY
        mapped = mmap.mmap(
            scratch.fileno(),
            skipped + count * dtype.itemsize,
            access=mmap.ACCESS_COPY,
            offset=work.kept[key] - skipped,
        )
        return np.frombuffer(mapped, dtype, count, skipped).reshape(self._shape(key))


def _is_from_elsewhere(array: da.Array) -> bool:
    """Say that its graph holds neither its values, nor a pass, nor wishes for where it runs."""
    embedded = 0
    for name, layer in array.dask.layers.items():
        if layer.annotations or str(name).startswith(PASSES):
            return False
        if isinstance(layer, MaterializedLayer):
            values = (getattr(value, "value", value) for value in layer.values())
            embedded += sum(value.nbytes for value in values if isinstance(value, np.ndarray))
    return bool(embedded < array.nbytes / 4)


def _reads(tasks: Layer, key: Hashable) -> set[Hashable]:
    """Return the first tasks behind a chunk, or enough of them to show that they are too many.

    There are none if the chunk cannot be made from these `tasks`.
    """
    reads: set[Hashable] = set()
    waiting = [key]
    seen = {key}
    while waiting and len(reads) <= MOST_READS:
        if (key := waiting.pop()) not in tasks or len(seen) > MOST_STEPS:
            return set()
        needed = tasks[key].dependencies
        is_first = all(each in tasks and _is_given(tasks, each) for each in needed)
        if is_first and isinstance(tasks[key], Task):
            reads.add(key)
        waiting += needed - seen
        seen |= needed
    return reads


def _is_given(tasks: Layer, key: Hashable) -> bool:
    return not isinstance(tasks[key], Task) and not tasks[key].dependencies


def _made(tasks: Layer, key: Hashable, done: dict[Any, Any]) -> Any:
    if key not in done:
        done[key] = tasks[key]({each: _made(tasks, each, done) for each in tasks[key].dependencies})
    return done[key]
