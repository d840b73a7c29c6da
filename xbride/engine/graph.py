"""The dask graph of a reduction: a state for each window of chunks, summed in a tree.

A window holds enough neighbouring steps that its state is no larger than its cases, so chunks of
one step are cheap, and nothing is rechunked.
"""

import itertools
import math
import operator
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
from dask.base import tokenize
from dask.highlevelgraph import HighLevelGraph

from xbride.engine.boxes import Assembly, Chunked, Inline, on_top_of, within
from xbride.engine.graph_copies import reread
from xbride.engine.reduction import Arrays, Axes, Reduction, finish, run_tiles, tiles

STATE_BYTES = 2**24  # the most that one task returns, if it is to be combined with others
WHOLE_STATE_BYTES = 2**26  # and if not: narrower tiles would read wide chunks more often
SERIES_BYTES = 2**28  # the most that one task holds of whole series
INLINE_BYTES = 2**17  # the largest array that is copied into tasks
FAN_IN = 2  # each level of the tree keeps FAN_IN - 1 states waiting

Cuts = list[list[slice]]


@dataclass(frozen=True)
class _Leaf:
    """The task of one window."""

    reduction: Reduction
    axes: Axes
    assemblies: tuple[Assembly | Inline, ...]
    finalize: bool

    def __call__(self, *chunks: Sequence[np.ndarray]) -> Arrays:
        arrays = [assemble(part) for assemble, part in zip(self.assemblies, chunks, strict=True)]
        return run_tiles(self.reduction, self.axes, arrays, finalize=self.finalize)


def build_graph(
    reduction: Reduction, axes: Axes, arrays: Sequence[Any], after: Sequence[int] = ()
) -> list[da.Array]:
    """The lazy outputs. `after` gives the positions of inputs that an earlier pass made."""
    shape = axes.shape(arrays)
    cuts = _common_cuts(_lazy(arrays), shape)
    case_cuts = _case_cuts(reduction, cuts[axes.points :])
    case_boxes = list(itertools.product(*case_cuts))
    if after and math.prod(map(len, cuts[axes.points :])) > 1:
        arrays = _second_pass(arrays, after)
    inputs = [_chunk_if_large(array, cuts[: axes.points] + case_cuts) for array in arrays]

    point_limit = (WHOLE_STATE_BYTES if len(case_boxes) == 1 else STATE_BYTES) / (
        8 * reduction.state_size
    )
    column = _largest(cuts[: axes.points])
    private = False
    if reduction.whole:
        series_limit = SERIES_BYTES / max(1, math.prod(shape[axes.points :]) * inputs[0].itemsize)
        point_limit, private = min(point_limit, series_limit), column > 2 * series_limit
    point_cuts = _split(cuts[: axes.points], point_limit)

    token = tokenize(reduction, axes, inputs)
    name = f"{reduction.name}-{token}"
    layer: dict[Any, Any] = {}
    dependencies, sources = _lazy(inputs), _sources(inputs)
    for index in np.ndindex(*map(len, point_cuts)):
        points = tuple(cut[i] for cut, i in zip(point_cuts, index, strict=True))
        if private:
            own = _own_copies([array[within(points, array.shape)] for array in inputs], salt=index)
            dependencies, sources = dependencies + _lazy(own), _sources(own)
            points = tuple(slice(0, part.stop - part.start) for part in points)
        leaves = []
        for cases in case_boxes:
            assemblies, keys = zip(*(s.window(points + cases) for s in sources), strict=True)
            leaves.append((_Leaf(reduction, axes, assemblies, len(case_boxes) == 1), *keys))
        layer |= _tree(reduction, token, index, leaves)

    graph = HighLevelGraph.from_collections(name, layer, dependencies=dependencies)
    chunks = [tuple(part.stop - part.start for part in cut) for cut in point_cuts]
    return [_output(graph, name, chunks, reduction, i) for i in range(len(reduction.outputs))]


def _tree(
    reduction: Reduction, token: str, index: tuple[int, ...], leaves: list[tuple[Any, ...]]
) -> dict[Any, Any]:
    root = (f"{reduction.name}-{token}", *index)
    if len(leaves) == 1:
        return {root: leaves[0]}
    layer: dict[Any, Any] = {
        (f"{reduction.name}-chunk-{token}", *index, i): leaf for i, leaf in enumerate(leaves)
    }
    level = list(layer)
    while len(level) > 1:
        sums = {
            (f"{reduction.name}-combine-{token}", *index, len(level), i): (
                reduction.combine,
                *level[i : i + FAN_IN],
            )
            for i in range(0, len(level), FAN_IN)
        }
        layer |= sums
        level = list(sums)
    return layer | {root: (partial(finish, reduction), level[0])}


def _output(
    graph: HighLevelGraph, source: str, chunks: list[tuple[int, ...]], reduction: Reduction, i: int
) -> da.Array:
    label, output = list(reduction.outputs.items())[i]
    name, core = f"{label}-{tokenize(source, i)}", tuple(output.sizes.values())
    layer = {
        (name, *index, *(0 for _ in core)): (operator.getitem, (source, *index), i)
        for index in np.ndindex(*map(len, chunks))
    }
    all_chunks = (*chunks, *((length,) for length in core))
    return on_top_of(graph, {source}, name, layer, all_chunks, output.dtype)


def _common_cuts(arrays: Sequence[da.Array], shape: tuple[int, ...]) -> Cuts:
    """For each axis, the pieces that no input's chunk boundary crosses."""
    cuts = []
    for axis, length in enumerate(shape):
        bounds = {0, length}
        for array in arrays:
            if array.shape[axis] == length:
                bounds.update(itertools.accumulate(array.chunks[axis]))
        cuts.append([slice(*pair) for pair in itertools.pairwise(sorted(bounds))] or [slice(0, 0)])
    return cuts


def _case_cuts(reduction: Reduction, cuts: Cuts) -> Cuts:
    if reduction.whole:
        return [[slice(0, cut[-1].stop)] for cut in cuts]
    fewest = (reduction.window or reduction.state_size) / max(1, _largest(cuts[:-1]))
    steps: list[slice] = []
    for piece in cuts[-1]:
        if steps and steps[-1].stop - steps[-1].start < fewest:
            piece = slice(steps.pop().start, piece.stop)
        steps.append(piece)
    return [*cuts[:-1], steps]


def _largest(cuts: Cuts) -> int:
    return math.prod(max(part.stop - part.start for part in cut) for cut in cuts)


def _split(cuts: Cuts, limit: float) -> Cuts:
    """Cut further, first axes first, until no box has more than `limit` points."""
    widest = [max(part.stop - part.start for part in cut) for cut in cuts]
    sizes = [part.stop - part.start for part in list(tiles(widest, limit))[-1]]
    return [
        [
            slice(whole.start + part.start, whole.start + part.stop)
            for whole in cut
            for (part,) in tiles([whole.stop - whole.start], size)
        ]
        for cut, size in zip(cuts, sizes, strict=True)
    ]


def _lazy(arrays: Sequence[Any]) -> list[Any]:
    return [array for array in arrays if isinstance(array, da.Array)]


def _sources(arrays: Sequence[Any]) -> list[Chunked | Inline]:
    return [Chunked(array) if isinstance(array, da.Array) else Inline(array) for array in arrays]


def _chunk_if_large(array: Any, cuts: Cuts) -> Any:
    if isinstance(array, da.Array) or array.nbytes <= INLINE_BYTES:
        return array
    chunks = [
        tuple(part.stop - part.start for part in cuts[axis])
        if axis < len(cuts) and length != 1
        else length
        for axis, length in enumerate(array.shape)
    ]
    return da.from_array(array, tuple(chunks), name=None if array.nbytes < 2**24 else False)


def _second_pass(arrays: Sequence[Any], after: Sequence[int]) -> list[Any]:
    again = [i for i, array in enumerate(arrays) if i not in after and isinstance(array, da.Array)]
    copies = reread([arrays[i] for i in again], salt="second", after=[arrays[i] for i in after])
    return [copies[again.index(i)] if i in again else array for i, array in enumerate(arrays)]


def _own_copies(parts: Sequence[Any], salt: object) -> list[Any]:
    """Slices from reads of their own, so that the wide chunks behind them can go at once."""
    copies = iter(reread([part.map_blocks(np.copy, meta=part) for part in _lazy(parts)], salt=salt))
    return [next(copies) if isinstance(part, da.Array) else part for part in parts]
