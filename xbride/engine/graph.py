"""The dask graph of reductions: a state for each box of points and cases, summed in a tree."""

import itertools
import math
import operator
from collections.abc import Hashable, Sequence
from functools import reduce
from typing import Any

import dask.array as da
import numpy as np
from dask.base import tokenize
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import DataNode, List, Task, TaskRef

from xbride.engine.cutting import Cuts, Grain, Index, boxes, cells, cut, everything
from xbride.engine.graph_copies import on_top_of, reread
from xbride.engine.lazy import Wanted, chunks_behind, keys_behind
from xbride.engine.reduction import finish
from xbride.engine.tasks import Pass, Passes

STATE_BYTES = 2**25  # the most that one task returns, where the files' grain allows
MOST_STATE_BYTES = 2**29  # and where it does not: beyond this, tasks share stored chunks
TASK_BYTES = (2**26, 2**30)  # that one task reads: within these, enough to make FEWEST_TASKS
FEWEST_TASKS = 12


def build_graph(together: Sequence[Pass]) -> list[list[da.Array]]:
    """The lazy outputs of each of some passes over the same steps, which share their reads."""
    passes = Passes(together)
    point_cuts = _point_cuts(passes)
    foreign = chunks_behind(passes.views)
    copies = _second_reads(foreign, passes)
    lengths = [(dim, list(map(len, parts))) for dim, parts in point_cuts.items()]
    token = tokenize([(p.reduction, p.views, p.cores, p.dims) for p in together], lengths)
    label, source = together[0].reduction.name, f"passes-{token}"
    layer: dict[Any, Any] = {source: DataNode(source, passes)}

    tasks: list[tuple[Index, dict[Hashable, int]]] = []
    places = np.ndindex(*map(len, point_cuts.values()))
    for at, points in zip(places, boxes(everything(passes.sizes), point_cuts), strict=True):
        where = dict(zip(point_cuts, at, strict=True))
        tasks += [(box, where) for box in _case_boxes(passes, points, foreign)]
    members: list[dict[tuple[int, ...], list[int]]] = [{} for _ in together]
    for (n, (_, where)), (one, own) in itertools.product(
        enumerate(tasks), zip(together, members, strict=True)
    ):
        own.setdefault(tuple(where.get(dim, 0) for dim in one.points), []).append(n)
    final = tuple(all(len(group) == 1 for group in own.values()) for own in members)

    for n, (box, _) in enumerate(tasks):
        keys, key = keys_behind(passes.views, box) if foreign else [], (f"{label}-chunk-{token}", n)
        given = [TaskRef((copies[k[0]].name, *k[1:]) if k[0] in copies else k) for k in keys]
        layer[key] = Task(key, Passes.run, TaskRef(source), Wanted(box, keys), List(*given), final)
    for i, (one, own) in enumerate(zip(together, members, strict=True)):
        for at, group in own.items():
            leaves = [(f"{label}-chunk-{token}", n) for n in group]
            layer |= _tree(one, i, (f"{one.reduction.name}-{i}-{token}", *at), leaves, final[i])

    needed = [leaf.array for leaf in foreign] + list(copies.values())
    graph = HighLevelGraph.from_collections(source, layer, dependencies=needed)
    return [
        _outputs(graph, source, f"{one.reduction.name}-{i}-{token}", one, point_cuts)
        for i, one in enumerate(together)
    ]


def _point_cuts(passes: Passes) -> Cuts:
    """Cuts that keep each state small, and give every core a task."""
    index, cuts = everything(passes.sizes), Cuts()
    work = sum({view.recipe.token: view.work for view in passes.views}.values())
    for one in passes.together:
        widest = index | {dim: max(parts, key=len) for dim, parts in cuts.items()}
        share = STATE_BYTES / max(1, 8 * one.reduction.state_size * cells(widest, one.points))
        if not cuts:
            share = min(share, _task_bytes(work) / max(work, 1) if one.reduction.whole else 1)
        dims = [dim for dim in one.points if dim not in cuts]
        own = cut(index, dims, share, passes.grain, in_runs=True)
        widest |= {dim: max(parts, key=len) for dim, parts in own.items()}
        if 8 * one.reduction.state_size * cells(widest, one.points) > MOST_STATE_BYTES:
            share *= MOST_STATE_BYTES / STATE_BYTES / 2
            own = cut(index, dims, share, passes.grain, against_grain=True, in_runs=True)
        cuts |= own
    for leaf in chunks_behind(passes.views):  # no task should hold more of them than it needs
        for dim in (dim for dim in leaf.sizes if dim in passes.points and not _firm(passes, dim)):
            if leaf.sizes[dim] == passes.sizes[dim]:
                ends = {int(part[0]) for part in cuts.get(dim, [])} | set(leaf.starts[dim][:-1])
                cuts[dim] = np.split(index[dim], sorted(ends - {0, leaf.sizes[dim]}))
    return cuts


def _firm(passes: Passes, dim: Hashable) -> bool:
    return getattr(passes.grain(dim, everything(passes.sizes)), "firm", False)


def _task_bytes(work: float) -> float:
    return float(np.clip(work / FEWEST_TASKS, *TASK_BYTES))


def _case_boxes(passes: Passes, points: Index, foreign: Sequence[Any]) -> list[Index]:
    """The cases of each task. A task's work is more than the state that it hands on."""
    if passes.step is None or passes.whole:
        return [points]
    reductions = [(one.reduction, cells(points, one.points)) for one in passes.together]
    if any(passes.step in leaf.sizes for leaf in foreign):  # these are held, so take few
        pooled = cut(points, passes.cases[1:], 0, _along(foreign))
        each = cells(points | {d: max(p, key=len) for d, p in pooled.items()}, passes.cases[1:])
        steps = max(r.window or r.state_size for r, _ in reductions) / max(1, each)
        share = steps / max(1, points[passes.step].size)
        return boxes(points, pooled | cut(points, [passes.step], share, _along(foreign)))
    total = sum({view.recipe.token: view.work for view in passes.views}.values())
    work = total * cells(points) / max(1, math.prod(passes.sizes.values()))
    state = sum(8 * reduction.state_size * count for reduction, count in reductions)
    if work < 1.5 * max(_task_bytes(total), state):
        return [points]
    pairs = max(1, round(work / max(_task_bytes(total), 3 * state) / 2))  # cores come in twos
    return boxes(points, cut(points, passes.cases, 1.001 / (2 * pairs), passes.grain))


def _along(foreign: Sequence[Any]) -> Any:
    """The grain of the most finely chunked array, and no cuts where none is chunked."""

    def grain(dim: Hashable, index: Index) -> Any:
        own = [leaf for leaf in foreign if leaf.sizes.get(dim, 0) > index[dim].max()]
        finest = max(own, key=lambda leaf: leaf.starts[dim].size, default=None)
        return Grain(np.zeros(index[dim].size, int)) if finest is None else finest.grain(dim, index)

    return grain


def _second_reads(foreign: Sequence[Any], passes: Passes) -> dict[str, da.Array]:
    """By name, copies of the arrays that a first pass has read and should not have to keep."""
    earlier = [leaf.array for leaf in foreign if leaf.earlier]
    again = [leaf for leaf in foreign if not leaf.earlier]
    chunked = any(
        leaf.starts[d].size > 2 for leaf in again for d in passes.cases if d in leaf.sizes
    )
    if not (earlier and chunked):
        return {}
    copies = reread([leaf.array for leaf in again], salt="second", after=earlier)
    return {leaf.name: copy for leaf, copy in zip(again, copies, strict=True)}


def _tree(one: Pass, i: int, root: tuple, leaves: list[tuple], final: bool) -> dict[Any, Any]:
    """Add each state to a running sum, so that few wait in memory. `finish` adds the last two."""
    layer: dict[Any, Any] = {}

    def added(total: Any, state: Any) -> TaskRef:
        key = (f"combine-{root[0]}", *root[1:], len(layer))
        layer[key] = Task(key, one.reduction.combine, total, state)
        return TaskRef(key)

    level: list[Any] = [Task(None, operator.getitem, TaskRef(leaf), i) for leaf in leaves]
    while len(level) > 2:
        length = min(FEWEST_TASKS, len(level) - 1)  # longer chains would keep many workers waiting
        level = [reduce(added, level[j : j + length]) for j in range(0, len(level), length)]
    last = (tuple,) if final else (finish, one.reduction, len(one.points))
    return layer | {root: Task(root, *last, *level)}


def _outputs(graph: HighLevelGraph, needs: str, root: str, one: Pass, cuts: Cuts) -> list[da.Array]:
    points = [tuple(map(len, cuts[d])) if d in cuts else (one.sizes[d],) for d in one.points]
    arrays = []
    for i, (label, output) in enumerate(one.reduction.outputs.items()):
        name, core = f"{label}-{root}", tuple((length,) for length in output.sizes.values())
        keys = {(name, *at, *(0 for _ in core)): at for at in np.ndindex(*map(len, points))}
        layer = {k: Task(k, operator.getitem, TaskRef((root, *at)), i) for k, at in keys.items()}
        chunks = (*points, *core)
        arrays.append(on_top_of(graph, {needs}, name, layer, chunks, output.dtype))
    return arrays
