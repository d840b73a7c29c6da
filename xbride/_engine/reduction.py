"""Running a reduction over arrays in memory, in tiles that fit the cache.

The arrays have the axes (*points, *pooled, step, *core), with length one where they broadcast.
"""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from xbride._engine.selections import Indexer

Arrays = Sequence[np.ndarray]

STATE_VALUES = 400_000  # floats of state in a tile
TILE_VALUES = 2_000_000  # floats of input and scratch space in a tile
FEWEST_POINTS = 512  # narrower rows waste cache lines when points are neighbours in memory


@dataclass(frozen=True)
class Output:
    """The type of one result, and the sizes of its dimensions beyond the points."""

    dtype: type | np.dtype = np.float64
    sizes: dict[str, int] = field(default_factory=dict)

    @property
    def nbytes(self) -> int:
        """For each point."""
        return np.dtype(self.dtype).itemsize * math.prod(self.sizes.values())


def add_states(*states: Arrays) -> Arrays:
    """The usual combine step."""
    return [sum(parts[1:], parts[0]) for parts in zip(*states, strict=True)]


@dataclass(frozen=True)
class Reduction:
    """Chunk, combine, finalize.

    `chunk` takes blocks (..., point, pooled, step, *core) and gives the *state*, arrays
    (..., point, *anything). `finalize` turns the combined state into the `outputs`.
    """

    name: str
    chunk: Callable[[Arrays], Arrays]
    outputs: dict[str, Output]
    finalize: Callable[[Arrays], Arrays] = tuple
    state_size: int = 1  # floats for each point
    case_size: int = 1  # floats of scratch space for each case
    point_size: int = 1  # and for each point
    whole: bool = False  # whether `chunk` must see all cases of a point at once
    combine: Callable[..., Arrays] = add_states
    fewest_cases: int | None = None  # that are worth a task; by default `state_size`


@dataclass(frozen=True)
class Axes:
    """How many leading axes are points, and how many of the next hold cases."""

    points: int
    cases: int

    def shape(self, arrays: Sequence[np.ndarray]) -> tuple[int, ...]:
        return np.broadcast_shapes(*(array.shape[: self.points + self.cases] for array in arrays))


def of_steps(block: np.ndarray) -> np.ndarray:
    """A block that varies with the step alone, without its other axes."""
    return block[(0,) * (block.ndim - 1)] if block.size else np.empty(0, int)


def of_points(block: np.ndarray, core: int) -> np.ndarray:
    """A block that is the same for all cases, without its case axes."""
    cases = (-core - 2, -core - 1)
    first: Indexer = (..., 0, 0, *[slice(None)] * core)
    return block[first] if block.size else block.sum(cases)


def run_tiles(
    reduction: Reduction, axes: Axes, arrays: Arrays, *, finalize: bool = True, onto: Arrays = ()
) -> Arrays:
    """The outputs, or else the state, as (*points, ...). No input is copied whole.

    `onto` is a state from earlier cases to combine with. It may be overwritten.
    """
    shape = axes.shape(arrays)
    full = [np.broadcast_to(array, shape + array.shape[len(shape) :]) for array in arrays]
    runs = _runs(full, axes.points)
    order = [axis for run in runs for axis in run]
    points = tuple(math.prod(shape[axis] for axis in run) for run in runs)
    full = [
        array.transpose(*order, *range(axes.points, array.ndim)).reshape(
            points + array.shape[axes.points :]
        )
        for array in full
    ]

    point_limit, case_limit = _limits(reduction, full[0], len(points), shape[axes.points :])
    case_tiles = list(_case_tiles(full[0], len(points), shape[axes.points :], case_limit))
    in_place = bool(onto) and reduction.combine is add_states
    results = [
        part.transpose(*order, *range(axes.points, part.ndim)).reshape(
            points + part.shape[axes.points :]
        )
        for part in (onto if in_place else ())
    ]
    parts = list(tiles(points, point_limit))
    for tile in parts:
        state: Arrays = ()
        for cases in case_tiles:
            with np.errstate(all="ignore"):  # empty points and bins are ordinary
                part = reduction.chunk([_block(array, tile, cases) for array in full])
            state = reduction.combine(state, part) if state else part
        tile_results = _finalized(reduction, state) if finalize else state
        if len(parts) == 1 and not in_place and all(part.flags.writeable for part in tile_results):
            results = list(tile_results)
            break
        results = results or [
            np.empty_like(a, shape=points + a.shape[len(points) :]) for a in tile_results
        ]
        for result, values in zip(results, tile_results, strict=True):
            if in_place:
                result[tile] += values
            else:
                result[tile] = values

    restore = np.argsort(order).tolist()
    made = [
        result.reshape((*(shape[axis] for axis in order), *result.shape[len(points) :])).transpose(
            *restore, *range(axes.points, axes.points + result.ndim - len(points))
        )
        for result in results
    ]
    return reduction.combine(onto, made) if onto and not in_place else made


def finish(reduction: Reduction, point_axes: int, *states: Arrays) -> Arrays:
    """The last combine step and the finalize step, a tile at a time."""
    points = states[0][0].shape[:point_axes]
    count = math.prod(points)
    by_tile = []
    flat = [[part.reshape(count, *part.shape[point_axes:]) for part in state] for state in states]
    for tile in tiles([count], STATE_VALUES // reduction.state_size):
        parts = [[part[tile] for part in state] for state in flat]
        by_tile.append(_finalized(reduction, reduction.combine(*parts) if parts[1:] else parts[0]))
    joined = [np.concatenate(parts) for parts in zip(*by_tile, strict=True)]
    return [values.reshape(points + values.shape[1:]) for values in joined]


def _finalized(reduction: Reduction, state: Arrays) -> Arrays:
    with np.errstate(all="ignore"):
        return [np.asarray(values) for values in reduction.finalize(state)]


def tiles(shape: Sequence[int], limit: float) -> Iterator[tuple[slice, ...]]:
    """Cover a shape with near-equal boxes of at most `limit` elements, last axes whole first."""
    cuts = []
    for length in reversed(shape):
        parts = max(1, math.ceil(length / max(1, limit // 1)))
        cuts.append([slice(i * length // parts, (i + 1) * length // parts) for i in range(parts)])
        limit /= max(1, math.ceil(length / parts))
    return itertools.product(*reversed(cuts))


def _runs(arrays: Arrays, count: int) -> list[list[int]]:
    """Point axes from slowest to fastest, grouped where every array lets them merge as a view."""
    shape = arrays[0].shape
    ordered = sorted(range(count), key=lambda axis: -(abs(arrays[0].strides[axis]) or np.inf))
    runs: list[list[int]] = []
    for axis in (axis for axis in ordered if shape[axis] != 1):
        if runs and all(a.strides[runs[-1][-1]] == a.strides[axis] * shape[axis] for a in arrays):
            runs[-1].append(axis)
        else:
            runs.append([axis])
    lengths = [math.prod(shape[axis] for axis in run) for run in runs]
    if runs and lengths[-1] < 16:  # too short for the kernels' vectors
        runs.append(runs.pop(int(np.argmax(lengths))))
    single = [axis for axis in ordered if shape[axis] == 1]
    return [single + runs[0], *runs[1:]] if runs else [single]


def _limits(
    reduction: Reduction, lead: np.ndarray, point_axes: int, cases: tuple[int, ...]
) -> tuple[int, float]:
    """The most points, and the most cases of each, in one tile."""
    budget = TILE_VALUES // reduction.case_size
    count = max(1, math.prod(cases))
    by_state = max(1, STATE_VALUES // max(reduction.state_size, reduction.point_size))
    if reduction.whole:
        return max(1, min(by_state, budget // count)), np.inf
    if 1 < count < reduction.state_size:  # the state outweighs the cases, so keep it in L2
        by_state = min(by_state, max(by_state // 4, 2 * FEWEST_POINTS))
    strides = [abs(lead.strides[point_axes + i]) for i, length in enumerate(cases) if length > 1]
    neighbours = abs(lead.strides[point_axes - 1]) < min(strides, default=0)
    points = min(by_state, max(budget // count, FEWEST_POINTS if neighbours else 1))
    return points, max(1, budget // max(1, min(points, math.prod(lead.shape[:point_axes]))))


def _case_tiles(
    lead: np.ndarray, point_axes: int, cases: tuple[int, ...], limit: float
) -> Iterator[tuple[slice, ...]]:
    order = sorted(range(len(cases)), key=lambda axis: -abs(lead.strides[point_axes + axis]))
    for tile in tiles([cases[axis] for axis in order], min(limit, 2**62)):
        yield tuple(tile[order.index(axis)] for axis in range(len(cases)))


def _block(array: np.ndarray, points: tuple[slice, ...], cases: tuple[slice, ...]) -> np.ndarray:
    """One tile, with exactly one pooled axis."""
    block = array[points + cases]
    start = len(points)
    step = start + len(cases) - 1
    pooled = math.prod(block.shape[start:step])
    return block.reshape((*block.shape[:start], pooled, *block.shape[step:]))
