"""Reading a NetCDF variable's bytes straight into their place, with no library lock held.

`hdf5.py` and `classic.py` find the places of the chunks, and libdeflate inflates them.
"""

import itertools
import math
import os
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import IO, Any

import numpy as np

from xbride._engine.reduction import tiles
from xbride._engine.selections import as_indexer, outer
from xbride._engine.workspace import Workspace
from xbride._kernels.stored_bytes import inflate_chunks, read_runs
from xbride.files.stored import Positions

SMALL_READ = 2**13  # bytes: skipping less than this saves nothing
BATCH_BYTES = 2**22  # of the chunks that are inflated at once, where only parts of them are wanted


@dataclass(frozen=True)
class Layout:
    """Where each chunk starts in the file, and its `sizes` there if it is deflated."""

    dtype: np.dtype
    chunk: tuple[int, ...]
    starts: np.ndarray
    sizes: np.ndarray | None = None
    shuffled: bool = False

    def read(
        self, file: IO[bytes], name: Hashable, wanted: Positions, raw: np.ndarray, work: Workspace
    ) -> None:
        """Fill `raw`. `name` tells this variable's chunks from others in the workspace.

        Along the leading axes where each position has a chunk of its own, they are read together.
        """
        first = next((i for i, size in enumerate(self.chunk) if size > 1), raw.ndim - 1)
        shape = self.chunk[first:]
        rows = raw.reshape(-1, *raw.shape[first:])
        leading = np.ix_(*wanted[:first])
        for parts in itertools.product(*map(by_chunk, wanted[first:], shape)):
            numbers, inside, place = zip(*parts, strict=True)
            at = (*leading, *numbers)
            out = rows[:, *place]
            starts = self.starts[at].ravel()
            if self.sizes is None:
                _read_plain(file, starts, shape, inside, out)
                continue
            sizes = self.sizes[at].ravel()
            if out.shape[1:] == shape and out.flags.c_contiguous:
                inflate_chunks(file.fileno(), starts, sizes, self.shuffled, out)
                continue
            for (some,) in tiles([starts.size], BATCH_BYTES / raw.itemsize / math.prod(shape)):
                keys = [(name, start) for start in starts[some].tolist()]
                if all(key in work.kept for key in keys):
                    read_kept(work, keys, shape, inside, out[some])
                    continue
                chunks = np.empty((len(keys), *shape), raw.dtype)
                inflate_chunks(file.fileno(), starts[some], sizes[some], self.shuffled, chunks)
                out[some] = chunks[outer([slice(None), *inside], chunks.shape)]
                if out.shape[1:] != shape:
                    work.offer(keys, chunks)
        if not self.dtype.isnative:
            raw.byteswap(inplace=True)


def read_kept(
    work: Workspace,
    keys: Sequence[Hashable],
    shape: tuple[int, ...],
    wanted: Positions,
    out: np.ndarray,
) -> None:
    """Fill each row of `out` from a chunk that waits in the scratch file."""
    scratch: Any = work.scratch
    end = scratch.tell()
    _read_plain(scratch, np.array([work.kept[key] for key in keys]), shape, wanted, out)
    scratch.seek(end)


def by_chunk(positions: np.ndarray, size: int) -> list[tuple[int, np.ndarray, slice]]:
    """Along one axis: each chunk's number, the positions in it, and their place in the result."""
    if positions[0] // size == positions[-1] // size:
        return [(positions[0] // size, positions % size, slice(None))]
    chunks, inside = np.divmod(positions, size)
    ends = [0, *(np.flatnonzero(chunks[1:] != chunks[:-1]) + 1).tolist(), positions.size]
    return [(chunks[a], inside[a:b], slice(a, b)) for a, b in itertools.pairwise(ends)]


def _read_plain(
    file: IO[bytes], starts: np.ndarray, shape: tuple[int, ...], wanted: Positions, out: np.ndarray
) -> None:
    """Fill each row of `out` from a plain array, with one read for each run of wanted bytes."""
    strides = [math.prod(shape[i + 1 :]) * out.itemsize for i in range(len(shape))]
    for axis, along in enumerate(wanted):
        exact = out.shape[axis + 1 :] == (along[-1] - along[0] + 1, *shape[axis + 1 :])
        if exact or strides[axis] <= SMALL_READ:
            break
    starts = starts + along[0] * strides[axis]
    for positions, stride in zip(wanted[:axis], strides, strict=False):
        starts = starts[..., None] + positions * stride
    if exact and out.flags.c_contiguous:
        _read_into(file, starts.ravel(), out)
        return
    span = np.empty((along[-1] - along[0] + 1, *shape[axis + 1 :]), out.dtype)
    part = outer([as_indexer(along - along[0]), *wanted[axis + 1 :]], span.shape)
    for at in np.ndindex(starts.shape):
        _read_into(file, starts[at][None], span)
        out[at] = span[part]


def _read_into(file: Any, starts: np.ndarray, out: np.ndarray) -> None:
    """Fill a C-contiguous array from equal runs of bytes."""
    if len(starts) > 2 and hasattr(os, "pread") and read_runs(file.fileno(), starts, out):
        return
    for start, run in zip(starts, out.reshape(len(starts), -1).view(np.uint8), strict=True):
        file.seek(start)
        while run.size:
            done = file.readinto(run)
            if not done:
                raise OSError("it ends in the middle of its data")
            run = run[done:]
