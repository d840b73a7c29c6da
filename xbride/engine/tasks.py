"""What one task of a reduction does: it takes its box a window at a time, and adds the states."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xbride.engine.cutting import Grain, Index, bands, boxes, cut, outer
from xbride.engine.lazy import Wanted
from xbride.engine.mapping import with_axes
from xbride.engine.recipes import Sizes, View, grain_of
from xbride.engine.reduction import Arrays, Axes, Reduction, finish, run_tiles
from xbride.engine.workspace import Workspace

WINDOW_BYTES = 2**26  # of the blocks that are summed at once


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
        share = 1 if self.whole else WINDOW_BYTES / self._nbytes(box)
        windows = boxes(box, cut(box, self.cases, share, self.grain))
        states: list[Arrays] = [() for _ in self.together]
        done = [False] * len(final)
        with wanted.workspace(chunks) as work:
            for window in windows:
                dims = self.points if self.whole else [*self.points, *self.cases[1:]]
                parts = bands(window, dims, self._nbytes(window), self.grain)
                for i, one in enumerate(self.together):
                    pooled = any(parts[0][dim].size < box[dim].size for dim in one.dims)
                    done[i] = final[i] and not pooled
                states = self._window(window, parts, done, states, work)
        return [
            finish(one.reduction, len(one.points), state) if last and not already else state
            for one, state, last, already in zip(self.together, states, final, done, strict=True)
        ]

    def _nbytes(self, index: Index) -> int:
        distinct = {(view.recipe.token, view.output, view.dims): view for view in self.views}
        return max(1, sum(view.nbytes(index) for view in distinct.values()))

    def _window(
        self,
        window: Index,
        parts: list[Index],
        final: Sequence[bool],
        states: list[Arrays],
        work: Workspace,
    ) -> list[Arrays]:
        """The `states`, with this window's cases added."""
        found: list[dict[tuple, tuple[Index, Arrays]]] = [{} for _ in self.together]
        with work.banded(len(parts) > 1):
            for part in parts:
                # The largest first: other recipes may read from it.
                views = sorted(self.views, key=lambda view: -view.nbytes(part))
                blocks = {view: view.take(part, work, hold=True) for view in views}
                work.held.clear()
                for one, own, last, earlier in zip(
                    self.together, found, final, states, strict=True
                ):
                    key = tuple(part[dim][:1].tobytes() for dim in one.points)
                    onto = own[key][1] if key in own else earlier if len(parts) == 1 else ()
                    own[key] = part, one.state([blocks[view] for view in one.views], last, onto)
                del blocks
        return [
            one.reduction.combine(earlier, state) if earlier and len(parts) > 1 else state
            for one, own, earlier in zip(self.together, found, states, strict=True)
            for state in [_joined(list(own.values()), window, one.points)]
        ]


def _joined(parts: list[tuple[Index, Arrays]], box: Index, points: list[Hashable]) -> Arrays:
    if len(parts) == 1:
        return parts[0][1]
    shape = tuple(box[dim].size for dim in points)
    results = [np.empty(shape + a.shape[len(shape) :], a.dtype) for a in parts[0][1]]
    while parts:
        part, arrays = parts.pop()
        place = outer((np.searchsorted(box[dim], part[dim]) for dim in points), shape)
        for result, values in zip(results, arrays, strict=True):
            result[place] = values
    return results
