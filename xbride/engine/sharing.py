"""The lazy outputs of passes, from one set of tasks for those that read the same values."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import xarray as xr
from dask.base import tokenize

from xbride.engine.graph import build_graph
from xbride.engine.graph_copies import for_whole_series
from xbride.engine.lazy import view_of
from xbride.engine.mapping import chunking_of
from xbride.engine.plans import Pass, Variables
from xbride.engine.selections import Selection, Sizes
from xbride.engine.tasks import LazyPass


@dataclass
class _Readers:
    """Passes that can be joined: they have the same `reads`, and their `sizes` agree."""

    reads: str
    sizes: Sizes = field(default_factory=dict)
    passes: dict[Pass, LazyPass] = field(default_factory=dict)

    def suits(self, reads: str, sizes: Sizes) -> bool:
        return reads == self.reads and all(self.sizes.get(d, n) == n for d, n in sizes.items())


def outputs_of(passes: Sequence[Pass]) -> dict[Pass, Variables]:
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

    outputs = {}
    for group in groups:
        graphs = build_graph(list(group.passes.values()))
        for each, arrays in zip(group.passes, graphs, strict=True):
            outputs[each] = {
                name: xr.Variable([*each.point_sizes, *output.sizes], array)
                for (name, output), array in zip(
                    each.reduction.outputs.items(), arrays, strict=True
                )
            }
    return outputs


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
