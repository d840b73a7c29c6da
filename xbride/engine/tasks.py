"""What one task of a reduction does: it takes its box a window at a time, and adds the states."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xbride.engine.cutting import Grain, Index, bands, boxes, cells, cut, outer
from xbride.engine.lazy import Wanted
from xbride.engine.mapping import with_axes
from xbride.engine.recipes import Sizes, View, grain_of
from xbride.engine.reduction import Arrays, Axes, Reduction, finish, run_tiles
from xbride.engine.workspace import Workspace

WINDOW_BYTES = 2**25  # of the blocks that are summed at once

Banded = dict[tuple, tuple[Index, Arrays]]  # a state for each band of the points


@dataclass(frozen=True)
class Pass:
    """A reduction of some views over `dims`. It sees each view's `core` dimensions whole."""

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

    def state(self, blocks: Sequence[xr.Variable], final: bool, onto: Arrays) -> Arrays:
        dims = [*self.points, *(self.dims or [None])]
        arrays = [with_axes(b, [*dims, *core]) for b, core in zip(blocks, self.cores, strict=True)]
        axes = Axes(len(self.points), max(1, len(self.dims)))
        return run_tiles(self.reduction, axes, arrays, finalize=final, onto=onto)


class Passes:
    """Passes that walk the same steps together."""

    def __init__(self, together: Sequence[Pass]) -> None:
        self.together = together
        self.views = [view for one in together for view in one.views]
        self.sizes = {dim: size for one in together for dim, size in one.sizes.items()}
        self.points = list(dict.fromkeys(dim for one in together for dim in one.points))
        self.step = together[0].dims[-1] if together[0].dims else None
        pooled = (dim for dim in self.sizes if dim not in self.points and dim != self.step)
        self.cases = [] if self.step is None else [self.step, *pooled]
        self.whole = any(one.reduction.whole for one in together)

    def grain(self, dim: Hashable, index: Index) -> Grain | None:
        return grain_of(self.views, dim, index)

    def run(self, wanted: Wanted, chunks: Sequence[Any], final: Sequence[bool]) -> list[Arrays]:
        """Each pass's state in a box, or its outputs if no other task has cases of these points."""
        box = wanted.box
        windows = self._windows(box)
        every = [part for parts in windows for part in parts]
        done = [
            last and all(cells(part, one.dims) == cells(box, one.dims) for part in every)
            for one, last in zip(self.together, final, strict=True)
        ]
        found: list[Banded] = [{} for _ in self.together]
        with wanted.workspace(chunks) as work:
            for parts in windows:
                with work.banded(len(parts) > 1):
                    for part in parts:
                        self._add(part, done, found, work)
        return [
            finish(one.reduction, len(one.points), state) if last and not already else state
            for one, own, last, already in zip(self.together, found, final, done, strict=True)
            for state in [_joined(own, box, one.points)]
        ]

    def _windows(self, box: Index) -> list[list[Index]]:
        """Each window's bands. All cut the points alike, so a band's state can grow in place."""
        share = 1 if self.whole else WINDOW_BYTES / self._nbytes(box)
        windows = boxes(box, cut(box, self.cases, share, self.grain))
        largest, pooled = max(windows, key=self._nbytes), [] if self.whole else self.cases[1:]
        strips = bands(largest, self.points, self._nbytes(largest), self.grain)
        return [
            [
                part
                for strip in strips
                for own in [window | {dim: strip[dim] for dim in self.points}]
                for part in bands(own, pooled, self._nbytes(own), self.grain)
            ]
            for window in windows
        ]

    def _nbytes(self, index: Index) -> int:
        """An earlier pass's results do not count: the task holds them anyway."""
        made = (view for view in self.views if not getattr(view.recipe, "earlier", False))
        distinct = {(view.recipe.token, view.output, view.dims): view for view in made}
        return max(1, sum(view.nbytes(index) for view in distinct.values()))

    def _add(self, part: Index, done: list[bool], found: list[Banded], work: Workspace) -> None:
        views = sorted(self.views, key=lambda view: -view.nbytes(part))  # others may read from it
        blocks = {view: view.take(part, work, hold=True) for view in views}
        work.held.clear()
        for one, own, last in zip(self.together, found, done, strict=True):
            key = tuple(part[dim][:1].tobytes() for dim in one.points)
            onto = own[key][1] if key in own else ()
            own[key] = part, one.state([blocks[view] for view in one.views], last, onto)


def _joined(parts: Banded, box: Index, points: list[Hashable]) -> Arrays:
    """It empties `parts` on the way, so that the state is never held twice."""
    part, arrays = parts.popitem()[1]
    if not parts:
        return arrays
    shape = tuple(box[dim].size for dim in points)
    results = [np.empty(shape + a.shape[len(shape) :], a.dtype) for a in arrays]
    while True:
        place = outer((np.searchsorted(box[dim], part[dim]) for dim in points), shape)
        for result, values in zip(results, arrays, strict=True):
            result[place] = values
        if not parts:
            return results
        part, arrays = parts.popitem()[1]
