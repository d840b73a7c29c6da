"""The lazy outputs of passes, from one set of tasks for those that read the same values."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import xarray as xr
from dask.base import tokenize

from xbride._engine.graph import build_graph
from xbride._engine.graph_copies import for_whole_series
from xbride._engine.lazy import view_of
from xbride._engine.mapping import chunking_of
from xbride._engine.plans import Pass, Variables
from xbride._engine.reduction import Arrays, finish
from xbride._engine.selections import Selection, Sizes
from xbride._engine.tasks import LazyPass


@dataclass
class _Readers:
    """Passes that can be joined: they have the same `reads`, and their `sizes` agree."""

    reads: str
    sizes: Sizes = field(default_factory=dict)
    passes: dict[Pass, LazyPass] = field(default_factory=dict)

    def suits(self, reads: str, sizes: Sizes) -> bool:
        return reads == self.reads and all(self.sizes.get(d, n) == n for d, n in sizes.items())


def outputs_of(passes: Sequence[Pass]) -> dict[Pass, Variables]:
    outputs = {}
    for group in _by_reads(passes):
        for each, arrays in zip(group, build_graph(list(group.values())), strict=True):
            outputs[each] = _named(each, arrays)
    return outputs


def states_of(passes: Sequence[Pass], compute: Callable[[xr.Dataset], xr.Dataset]) -> list[Arrays]:
    """Make the passes now, but stop short of their last step, so that more cases can be added."""
    states: dict[Pass, Any] = {}
    for group in _by_reads(passes):
        unfinished = [
            replace(each, reduction=replace(each.reduction, finalize=tuple))
            for each in group.values()
        ]
        states |= dict(zip(group, build_graph(unfinished, as_states=True), strict=True))
    done = compute(xr.Dataset({i: ("_one", states[each][0]) for i, each in enumerate(passes)}))
    return [done[i].values[0] for i in range(len(passes))]


def outputs_from(given: Pass, state: Arrays) -> Variables:
    """Take the last step of a pass whose `state` has all its cases."""
    return _named(given, finish(given.reduction, len(given.point_sizes), state))


def _named(given: Pass, arrays: Sequence[Any]) -> Variables:
    outputs = zip(given.reduction.outputs.items(), arrays, strict=True)
    return {
        name: xr.Variable([*given.point_sizes, *output.sizes], array)
        for (name, output), array in outputs
    }


def _by_reads(passes: Sequence[Pass]) -> list[dict[Pass, LazyPass]]:
    groups: list[_Readers] = []
    for each in passes:
        lazy = _with_views(each)
        reads = _main_reads(lazy) if len(passes) > 1 else ""
        group = next((group for group in groups if group.suits(reads, lazy.sizes)), None)
        if group is None:
            group = _Readers(reads)
            groups.append(group)
        group.sizes |= lazy.sizes
        group.passes[each] = lazy
    return [group.passes for group in groups]


def _with_views(given: Pass) -> LazyPass:
    views = [view_of(item.variable, item.from_earlier_pass) for item in given.inputs]
    if given.reduction.whole:
        chunking = chunking_of([item.variable for item in given.inputs])
        _, views = for_whole_series(views, given.sizes, given.dims, chunking)
    return LazyPass(given.reduction, views, [item.core for item in given.inputs], given.dims)


def _main_reads(lazy: LazyPass) -> str:
    """A token of the steps, and of what is read of the largest source."""
    largest = max(lazy.views, key=lambda view: view.bytes_read)
    source, selection = next(largest.sources(Selection()))
    return tokenize(lazy.dims[-1], source.token, list(selection.values()))
