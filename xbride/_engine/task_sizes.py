"""How a reduction is divided among tasks: first by points, and then by cases."""

import math
from collections.abc import Hashable, Sequence
from functools import partial

import numpy as np

from xbride._engine.cutting import ChunkIds, cut, is_indivisible, widest
from xbride._engine.selections import Cuts, Picks, Selection
from xbride._engine.sources import DaskInput
from xbride._engine.tasks import JointPasses, LazyPass

STATE_BYTES = 2**25  # the most that one task returns, where the files' chunks allow
MOST_STATE_BYTES = 2**29  # and where they do not: beyond this, tasks share stored chunks
TASK_BYTES = (2**26, 2**30)  # that one task reads: within these, enough to make FEWEST_TASKS
FEWEST_TASKS = 12


def cuts_of_points(joint: JointPasses, dask_inputs: Sequence[DaskInput]) -> Cuts:
    """Cuts that keep each state small, and give every core a task."""
    everything = Selection.everything(joint.sizes)
    cuts: Cuts = {}
    for each in joint.passes:
        share = STATE_BYTES / max(1, _state_bytes(each, everything.replacing(widest(cuts))))
        if not cuts:
            # The cases of a whole series cannot be cut, so the points alone must make the tasks.
            for_cores = _task_bytes(joint) / max(joint.bytes_read, 1) if each.reduction.whole else 1
            share = min(share, for_cores)
        dims = [dim for dim in each.points if dim not in cuts]
        more = cut(everything, dims, share, joint.chunk_ids, in_runs=True)
        if _state_bytes(each, everything.replacing(widest(cuts | more))) > MOST_STATE_BYTES:
            share *= MOST_STATE_BYTES / STATE_BYTES / 2
            more = cut(everything, dims, share, joint.chunk_ids, through_chunks=True, in_runs=True)
        cuts |= more

    for source in dask_inputs:  # no task should be given more of their chunks than it needs
        for dim, size in source.sizes.items():
            if dim not in joint.points or size != joint.sizes[dim]:
                continue
            if not is_indivisible(joint.chunk_ids(dim, everything)):
                starts = {int(part[0]) for part in cuts.get(dim, [])} | set(source.starts[dim])
                cuts[dim] = np.split(everything[dim], sorted(starts - {0, size}))
    return cuts


def parts_of_cases(
    joint: JointPasses, points: Selection, dask_inputs: Sequence[DaskInput]
) -> list[Selection]:
    """The tasks of some `points`. Each reads more than the state that it hands on."""
    if joint.step is None or joint.whole:
        return [points]
    if any(joint.step in source.sizes and not source.is_one_chunk for source in dask_inputs):
        return _few_chunks(joint, points, dask_inputs)
    read = joint.bytes_read * points.count() / max(1, math.prod(joint.sizes.values()))
    state = sum(_state_bytes(each, points) for each in joint.passes)
    if read < 1.5 * max(_task_bytes(joint), state):
        return [points]
    pairs = max(1, round(read / max(_task_bytes(joint), 3 * state) / 2))  # cores come in twos
    return points.parts(cut(points, joint.cases, 1.001 / (2 * pairs), joint.chunk_ids))


def _few_chunks(
    joint: JointPasses, points: Selection, dask_inputs: Sequence[DaskInput]
) -> list[Selection]:
    """All the dask chunks that a task needs wait in memory for it, so it takes few."""
    chunk_ids = partial(_finest_chunks, dask_inputs)
    step, *pooled = joint.cases
    pooled_cuts = cut(points, pooled, 0, chunk_ids)
    cases_at_a_step = points.replacing(widest(pooled_cuts)).count(pooled)
    fewest = max(each.reduction.fewest_cases or each.reduction.state_size for each in joint.passes)
    share = fewest / max(1, cases_at_a_step) / max(1, points[step].size)
    return points.parts(pooled_cuts | cut(points, [step], share, chunk_ids))


def _finest_chunks(dask_inputs: Sequence[DaskInput], dim: Hashable, picks: Picks) -> ChunkIds:
    """Those of the most finely chunked array, and a single one where none is chunked."""
    having = [source for source in dask_inputs if source.sizes.get(dim, 0) > picks[dim].max()]
    if not having:
        return ChunkIds(np.zeros(picks[dim].size, int))
    return max(having, key=lambda source: source.starts[dim].size).chunk_ids(dim, picks)


def _state_bytes(lazy_pass: LazyPass, selection: Selection) -> int:
    return 8 * lazy_pass.reduction.state_size * selection.count(lazy_pass.points)


def _task_bytes(joint: JointPasses) -> float:
    return float(np.clip(joint.bytes_read / FEWEST_TASKS, *TASK_BYTES))
