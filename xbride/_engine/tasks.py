"""What one task of a reduction does: it reads its selection a window at a time, and adds states."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from xbride._engine.cutting import ChunkIds, bands, cut
from xbride._engine.lazy import Assignment
from xbride._engine.mapping import with_axes
from xbride._engine.recipes import View, chunk_ids_of
from xbride._engine.reduction import Arrays, Axes, Reduction, finish, run_tiles
from xbride._engine.selections import Picks, Selection, Sizes, outer
from xbride._engine.sources import DaskInput
from xbride._engine.workspace import Workspace
from xbride._kernels.compiler.small_work import work_on

WINDOW_BYTES = 2**25  # of the blocks that are summed at once
# A pass that sets up coefficients for each point does so again in each window. So for every so many
# of them its windows are once more as large, up to a limit. `archives.py findings` shows the trade.
COEFFICIENTS_TO_A_WINDOW = 64
MOST_WINDOWS_IN_ONE = 4

BandStates = dict[tuple[bytes, ...], tuple[Selection, Arrays]]  # by each band's first point


@dataclass(frozen=True)
class LazyPass:
    """A pass as tasks get it, with views for inputs. It sees the `cores` dimensions whole."""

    reduction: Reduction
    views: Sequence[View]
    cores: Sequence[tuple[Hashable, ...]]
    dims: Sequence[Hashable]

    @property
    def sizes(self) -> Sizes:
        pairs = zip(self.views, self.cores, strict=True)
        return {d: n for view, core in pairs for d, n in view.sizes.items() if d not in core}

    @property
    def points(self) -> list[Hashable]:
        return [dim for dim in self.sizes if dim not in self.dims]

    def state(self, blocks: Sequence[xr.Variable], finalize: bool, onto: Arrays) -> Arrays:
        dims = [*self.points, *(self.dims or [None])]
        arrays = [with_axes(b, [*dims, *core]) for b, core in zip(blocks, self.cores, strict=True)]
        axes = Axes(points=len(self.points), cases=max(1, len(self.dims)))
        return run_tiles(self.reduction, axes, arrays, finalize=finalize, onto=onto)


class JointPasses:
    """Passes that walk the same steps together, so that each window is read once for all."""

    def __init__(self, passes: Sequence[LazyPass]) -> None:
        self.passes = passes
        self.views = [view for each in passes for view in each.views]
        self.sizes = {dim: size for each in passes for dim, size in each.sizes.items()}
        self.points = list(dict.fromkeys(dim for each in passes for dim in each.points))
        self.step = passes[0].dims[-1] if passes[0].dims else None
        pooled = (dim for dim in self.sizes if dim not in self.points and dim != self.step)
        self.cases = [] if self.step is None else [self.step, *pooled]
        self.whole = any(each.reduction.whole for each in passes)

    @property
    def bytes_read(self) -> float:
        return sum({view.recipe.token: view.bytes_read for view in self.views}.values())

    def chunk_ids(self, dim: Hashable, picks: Picks) -> ChunkIds | None:
        return chunk_ids_of(self.views, dim, picks)

    def run(
        self, assignment: Assignment, chunks: Sequence[np.ndarray], alone: Sequence[bool]
    ) -> list[Arrays]:
        """Each pass's state; or its outputs, where this task `alone` has cases of these points."""
        selection = assignment.selection
        windows = self._windows(selection)
        all_bands = [band for window in windows for band in window]
        # Where each band has all the cases, it is finalized while its state is in the cache.
        by_band = [
            is_alone and all(b.count(each.dims) == selection.count(each.dims) for b in all_bands)
            for each, is_alone in zip(self.passes, alone, strict=True)
        ]
        states: list[BandStates] = [{} for _ in self.passes]
        largest = max(view.bytes_read for view in self.views)
        with assignment.workspace(chunks) as work, work_on(largest):
            for window in windows:
                with work.banded(len(window) > 1):
                    for band in window:
                        self._add(band, by_band, states, work)

        results = []
        for i, each in enumerate(self.passes):
            result = _joined(states[i], selection, each.points)
            if alone[i] and not by_band[i]:
                result = finish(each.reduction, len(each.points), result)
            results.append(result)
        return results

    def _windows(self, selection: Selection) -> list[list[Selection]]:
        """Each window's bands. All cut the points alike, so a band's state can grow in place."""
        share = 1 if self.whole else WINDOW_BYTES / self._nbytes(selection)
        windows = selection.parts(cut(selection, self.cases, share, self.chunk_ids))
        largest = max(windows, key=self._nbytes)
        pooled = [] if self.whole else self.cases[1:]
        nbytes = self._nbytes(largest)
        of_points = bands(largest, self.points, nbytes, self.chunk_ids, largest.count(pooled))

        def bands_of(window: Selection) -> list[Selection]:
            parts = [window.replacing(band.only(self.points)) for band in of_points]
            return [
                band
                for part in parts
                for band in bands(part, pooled, self._nbytes(part), self.chunk_ids)
            ]

        return [bands_of(window) for window in windows]

    def _nbytes(self, selection: Selection) -> int:
        """Return the bytes that count against a window's size.

        An earlier pass's results do not count: the task has them in memory anyway.
        """
        coefficients = max(each.reduction.point_size for each in self.passes)
        room = min(max(1, coefficients // COEFFICIENTS_TO_A_WINDOW), MOST_WINDOWS_IN_ONE)
        distinct = {
            (view.recipe.token, view.output, view.dims): view
            for view in self.views
            if not (isinstance(view.recipe, DaskInput) and view.recipe.from_earlier_pass)
        }
        return max(1, sum(view.nbytes(selection) for view in distinct.values()) // room)

    def _add(
        self, band: Selection, finalize: list[bool], states: list[BandStates], work: Workspace
    ) -> None:
        # Those come first that others may be made of, or cut from.
        views = sorted(self.views, key=lambda view: (view.recipe.depth, -view.nbytes(band)))
        blocks = {view: view.take(band, work, reusable=True) for view in views}
        work.reusable.clear()
        for i, each in enumerate(self.passes):
            key = tuple(band[dim][:1].tobytes() for dim in each.points)
            so_far = states[i][key][1] if key in states[i] else ()
            state = each.state([blocks[view] for view in each.views], finalize[i], so_far)
            states[i][key] = band, state


def _joined(states: BandStates, selection: Selection, points: list[Hashable]) -> Arrays:
    """It empties `states` on the way, so that the state is never in memory twice."""
    _, (band, arrays) = states.popitem()
    if not states:
        return arrays
    shape = tuple(selection[dim].size for dim in points)
    results = [np.empty(shape + array.shape[len(shape) :], array.dtype) for array in arrays]
    while True:
        place = outer(band.offsets_in(selection, points), shape)
        for result, values in zip(results, arrays, strict=True):
            result[place] = values
        if not states:
            return results
        _, (band, arrays) = states.popitem()
