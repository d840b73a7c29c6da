"""Windows on chunked arrays: which pieces of which chunks make up a box, and joining them."""

import itertools
from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import dask.array as da
import numpy as np
from dask.highlevelgraph import HighLevelGraph

Box = tuple[slice, ...]


@dataclass(frozen=True)
class Assembly:
    """For each chunk, the part to take and where in the window it goes."""

    shape: tuple[int, ...]
    moves: tuple[tuple[Box, Box], ...]

    def __call__(self, chunks: Sequence[np.ndarray]) -> np.ndarray:
        pieces = [
            np.asarray(chunk)[take] for chunk, (take, _) in zip(chunks, self.moves, strict=True)
        ]
        if len(pieces) == 1:
            return pieces[0]
        # The pieces' own memory order, with the axes that they are stacked on outermost.
        first = pieces[0]
        order = sorted(
            range(first.ndim), key=lambda i: (first.shape[i] > 1, -abs(first.strides[i]))
        )
        window = np.empty([self.shape[i] for i in order], first.dtype).transpose(np.argsort(order))
        for piece, (_, place) in zip(pieces, self.moves, strict=True):
            window[place] = piece
        return window


class Chunked:
    """A dask array's chunk boundaries, for cutting many windows out of it."""

    def __init__(self, array: da.Array) -> None:
        self.array = array
        self.bounds = [[0, *itertools.accumulate(sizes)] for sizes in array.chunks]

    def window(self, box: Box) -> tuple[Assembly, list[Any]]:
        """How to assemble a box, and from which keys. Axes past it, or of length one, are whole."""
        spans = [
            (0, length) if length == 1 or axis >= len(box) else (box[axis].start, box[axis].stop)
            for axis, length in enumerate(self.array.shape)
        ]
        overlaps = [
            _overlaps(bounds, *span) for bounds, span in zip(self.bounds, spans, strict=True)
        ]
        keys, moves = [], []
        for parts in itertools.product(*overlaps):
            index, take, place = zip(*parts, strict=True)
            keys.append((self.array.name, *index))
            moves.append((take, place))
        return Assembly(tuple(stop - start for start, stop in spans), tuple(moves)), keys


@dataclass(frozen=True)
class Inline:
    """A small array in memory. Its windows travel inside the tasks, which dask can then fuse."""

    array: np.ndarray

    def window(self, box: Box) -> tuple["Inline", list[Any]]:
        return Inline(self.array[within(box, self.array.shape)]), []

    def __call__(self, chunks: Sequence[np.ndarray]) -> np.ndarray:
        return self.array


def on_top_of(
    graph: HighLevelGraph,
    needs: set[str],
    name: str,
    layer: dict[Any, Any],
    chunks: tuple[tuple[int, ...], ...],
    dtype: Any,
) -> da.Array:
    """An array made by one more layer, which uses the layers named in `needs`."""
    extended = HighLevelGraph({**graph.layers, name: layer}, {**graph.dependencies, name: needs})
    return da.Array(extended, name, chunks, meta=np.empty((0,) * len(chunks), dtype))


def within(box: Box, shape: tuple[int, ...]) -> Box:
    """The box as an index into an array that broadcasts along its axes of length one."""
    return tuple(slice(None) if n == 1 else part for part, n in zip(box, shape, strict=False))


def _overlaps(bounds: list[int], start: int, stop: int) -> list[tuple[int, slice, slice]]:
    if start == stop:
        return [(0, slice(0, 0), slice(0, 0))]
    found = []
    for i in range(bisect_right(bounds, start) - 1, bisect_left(bounds, stop)):
        low, high = max(start, bounds[i]), min(stop, bounds[i + 1])
        if low < high:
            found.append(
                (i, slice(low - bounds[i], high - bounds[i]), slice(low - start, high - start))
            )
    return found
