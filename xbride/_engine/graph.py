"""The dask graph of joint passes: a task for each selection, and their states summed in a tree."""

import operator
from collections.abc import Hashable, Sequence
from functools import reduce

import dask.array as da
import numpy as np
from dask.base import tokenize
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import DataNode, List, Task, TaskRef

from xbride._engine.graph_copies import PASSES, Layer, on_top_of, reread
from xbride._engine.lazy import Assignment, dask_inputs_of, keys_behind
from xbride._engine.progress import READING, watch_notebook
from xbride._engine.reduction import Arrays, finish
from xbride._engine.selections import Cuts, Selection
from xbride._engine.sources import DaskInput
from xbride._engine.task_sizes import FEWEST_TASKS, cuts_of_points, parts_of_cases
from xbride._engine.tasks import JointPasses, LazyPass
from xbride._engine.workspace import ChunkKey

Place = dict[Hashable, int]  # which of the parts a task has, along each dimension that is cut


def build_graph(passes: Sequence[LazyPass], as_states: bool = False) -> list[list[da.Array]]:
    """Return the lazy outputs of each of some passes over the same steps, which share their reads.

    With `as_states` each pass has one output, whose single element holds all its arrays.
    """
    watch_notebook()
    joint = JointPasses(passes)
    dask_inputs = dask_inputs_of(joint.views)
    point_cuts = cuts_of_points(joint, dask_inputs)
    lengths = [(dim, list(map(len, parts))) for dim, parts in point_cuts.items()]
    token = tokenize([(p.reduction, p.views, p.cores, p.dims) for p in passes], lengths)

    selections: dict[ChunkKey, Selection] = {}
    places: dict[ChunkKey, Place] = {}
    numbers = np.ndindex(*map(len, point_cuts.values()))
    for at, points in zip(
        numbers, Selection.everything(joint.sizes).parts(point_cuts), strict=True
    ):
        for selection in parts_of_cases(joint, points, dask_inputs):
            key = (f"{passes[0].reduction.name}-{READING}-{token}", len(selections))
            selections[key] = selection
            places[key] = dict(zip(point_cuts, at, strict=True))
    tasks_by_pass = [_tasks_by_output_chunk(each, places) for each in passes]
    alone = tuple(all(len(keys) == 1 for keys in tasks.values()) for tasks in tasks_by_pass)

    name = f"{PASSES}-{token}"
    layer: Layer = {name: DataNode(name, joint)}
    copies = _second_reads(dask_inputs, joint)
    for key, selection in selections.items():
        needed = keys_behind(joint.views, selection) if dask_inputs else []
        chunks = List(*(TaskRef(_in_copy(chunk, copies)) for chunk in needed))
        assignment = Assignment(selection, needed)
        layer[key] = Task(key, JointPasses.run, TaskRef(name), assignment, chunks, alone)
    roots = [f"{each.reduction.name}-{i}-{token}" for i, each in enumerate(passes)]
    for i, each in enumerate(passes):
        for at, keys in tasks_by_pass[i].items():
            results = [Task(None, operator.getitem, TaskRef(key), i) for key in keys]
            layer |= _tree(each, (roots[i], *at), results, finalized=alone[i])

    arrays = [source.array for source in dask_inputs] + list(copies.values())
    graph = HighLevelGraph.from_collections(name, layer, dependencies=arrays)
    arranged = _as_one_object if as_states else _outputs
    return [arranged(graph, name, roots[i], each, point_cuts) for i, each in enumerate(passes)]


def _tasks_by_output_chunk(
    lazy_pass: LazyPass, places: dict[ChunkKey, Place]
) -> dict[tuple[int, ...], list[ChunkKey]]:
    tasks: dict[tuple[int, ...], list[ChunkKey]] = {}
    for key, place in places.items():
        tasks.setdefault(tuple(place.get(dim, 0) for dim in lazy_pass.points), []).append(key)
    return tasks


def _second_reads(dask_inputs: Sequence[DaskInput], joint: JointPasses) -> dict[str, da.Array]:
    """By name, copies of the arrays that a first pass has read and should not have to keep."""
    earlier = [source.array for source in dask_inputs if source.from_earlier_pass]
    again = [source for source in dask_inputs if not source.from_earlier_pass]
    starts = (source.starts[dim] for source in again for dim in joint.cases if dim in source.sizes)
    if not (earlier and any(edges.size > 2 for edges in starts)):
        return {}
    copies = reread([source.array for source in again], salt="second", after=earlier)
    return {source.name: copy for source, copy in zip(again, copies, strict=True)}


def _in_copy(key: ChunkKey, copies: dict[str, da.Array]) -> ChunkKey:
    name, *at = key
    return (copies[name].name, *at) if name in copies else key


def _tree(lazy_pass: LazyPass, root: ChunkKey, results: list[Task], finalized: bool) -> Layer:
    """Add each state to a running sum, so that few wait in memory. `finish` adds the last two."""
    if finalized:
        return {root: Task(root, tuple, *results)}
    layer: Layer = {}

    def added(total: Task | TaskRef, state: Task | TaskRef) -> TaskRef:
        key = (f"combine-{root[0]}", *root[1:], len(layer))
        layer[key] = Task(key, lazy_pass.reduction.combine, total, state)
        return TaskRef(key)

    level: list[Task | TaskRef] = list(results)
    while len(level) > 2:
        length = min(FEWEST_TASKS, len(level) - 1)  # longer chains would keep many workers waiting
        level = [reduce(added, level[j : j + length]) for j in range(0, len(level), length)]
    layer[root] = Task(root, finish, lazy_pass.reduction, len(lazy_pass.points), *level)
    return layer


def _outputs(
    graph: HighLevelGraph, needs: str, root: str, lazy_pass: LazyPass, cuts: Cuts
) -> list[da.Array]:
    point_chunks = [
        tuple(map(len, cuts[dim])) if dim in cuts else (lazy_pass.sizes[dim],)
        for dim in lazy_pass.points
    ]
    arrays = []
    for i, (label, output) in enumerate(lazy_pass.reduction.outputs.items()):
        name = f"{label}-{root}"
        core_chunks = [(length,) for length in output.sizes.values()]
        layer: Layer = {}
        for at in np.ndindex(*map(len, point_chunks)):
            key = (name, *at, *(0 for _ in core_chunks))
            layer[key] = Task(key, operator.getitem, TaskRef((root, *at)), i)
        chunks = (*point_chunks, *core_chunks)
        arrays.append(on_top_of(graph, {needs}, name, layer, chunks, output.dtype))
    return arrays


def _as_one_object(
    graph: HighLevelGraph, needs: str, root: str, lazy_pass: LazyPass, cuts: Cuts
) -> list[da.Array]:
    counts = tuple(len(cuts[dim]) if dim in cuts else 1 for dim in lazy_pass.points)
    key = (f"state-{root}", 0)
    parts = [TaskRef((root, *at)) for at in np.ndindex(*counts)]
    layer: Layer = {key: Task(key, _joined_state, counts, *parts)}
    return [on_top_of(graph, {needs}, key[0], layer, ((1,),), object)]


def _joined_state(counts: tuple[int, ...], *parts: Arrays) -> np.ndarray:
    """Join the states of so many parts along each axis of the points."""
    states = list(parts)
    for axis, count in reversed(list(enumerate(counts))):
        rows = [states[first : first + count] for first in range(0, len(states), count)]
        states = [
            [np.concatenate(arrays, axis) for arrays in zip(*row, strict=True)] for row in rows
        ]
    holder = np.empty(1, object)
    holder[0] = states[0]
    return holder
