"""Every variance of a pooled result from one reading of the data.

A unit's ψ is linear in that unit's sums. A pooled result has few points, so it can keep its tables
for each unit of time, and apply the influence to them once the totals are known.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import xarray as xr

from xbride._engine.plans import Input, Plan, Variables
from xbride._engine.reduction import Arrays, Output, Reduction, of_points, of_steps
from xbride.core import planned, reduce
from xbride.inference import states_by_unit
from xbride.inference.cases.readers import Reader
from xbride.inference.cases.sample import REGION, Sample
from xbride.inference.statistics.dependence import Projection, gram
from xbride.inference.statistics.statistic import Results, Statistic, cases_in, series_of_units

MOST_UNITS = 4000  # a climate keeps a square of so many
MOST_SUMS = 2**23  # over all points and units; 64 MB

Shapes = Sequence[tuple[int, ...]]


def saves_a_pass(sample: Sample, shapes: Shapes, projection: Projection) -> bool:
    """Whether the data are pooled, and their sums by unit are small.

    In memory, the sums of a step must also be fewer than its cases, or a second pass is quicker.
    """
    size = sum(map(math.prod, shapes))
    lazy = any(item.variable.chunks is not None for item in sample.inputs)
    points = math.prod(n for dim, n in sample.sizes.items() if dim not in sample.dims)
    small = 0 < projection.count <= MOST_UNITS and points * projection.count * size <= MOST_SUMS
    return sample.pooled and small and (lazy or _at_a_step(sample) > size)


def _at_a_step(sample: Sample) -> int:
    return math.prod(sample.sizes[dim] for dim in sample.dims[:-1])


def tables_by_unit(sample: Sample, edges: np.ndarray, units: np.ndarray) -> Plan[Variables]:
    """Sum the sample's tables over each unit of time. `units` has the unit of each step.

    Each table has the dimension "_unit", and then any regions, before its own three.
    """
    shapes = sample.reader.table_shapes(edges)
    by = {"_unit": int(units.max(initial=-1)) + 1}
    if sample.weights is not None and sample.has_regions:
        by[REGION] = sample.weights.sizes[REGION]
    size = by.get(REGION, 1) * sum(map(math.prod, shapes))
    reduction = Reduction(
        "sums",
        chunk=partial(_sums_by_unit, sample.reader, edges, sample.has_regions),
        combine=states_by_unit.combine,
        finalize=partial(_unflattened, shapes, tuple(by.values())),
        outputs={
            f"sums{i}": Output(sizes=by | table_sizes(i, shape)) for i, shape in enumerate(shapes)
        },
        state_size=by["_unit"] * size,
        case_size=max(sample.reader.case_size(edges), 2 * size // max(1, _at_a_step(sample))),
        fewest_cases=size,
    )
    inputs = [*sample.inputs, Input(xr.Variable([sample.dims[-1]], units))]
    return planned(reduction, inputs, sample.dims)


def products_of_units(
    statistic: Statistic,
    by_unit: Sequence[xr.Variable],
    known: Sequence[xr.Variable],
    projection: Projection,
    lumped: int,
    sizes: dict[str, int],
) -> xr.Variable:
    """(Pψ)ᵀ(Pψ) with the dimensions `sizes`, as a second pass would give it."""
    inputs = [Input(table, table.dims[-4:]) for table in by_unit]
    inputs += [Input(table, table.dims[-3:]) for table in known]
    reduction = Reduction(
        "influence",
        chunk=partial(_products, statistic, len(by_unit), projection, lumped),
        outputs={"products": Output(sizes=sizes)},
        state_size=sum(math.prod(table.shape[-4:]) for table in by_unit),
    )
    return reduce(reduction, inputs, [])["products"]


def from_steps(
    statistic: Statistic,
    by_step: Arrays,
    projection: Projection,
    lumped: int = 0,
    known: Arrays = (),
    of_fit: np.ndarray | float = 0.0,
) -> Results:
    """Give the results of tables in memory, each (..., step, *table). The `known` have no steps."""
    by_unit = []
    for tables in by_step:
        flat, _ = states_by_unit.of_steps_summed(flattened([tables]), projection.units)
        by_unit.append(flat.reshape(*flat.shape[:-1], *tables.shape[-3:]))
    totals = [tables.sum(-4) for tables in by_unit]
    with np.errstate(all="ignore"):  # empty points and bins are ordinary
        series = series_of_units(statistic, by_unit, known)
        products = gram(projection.apply(series, np.arange(projection.count)), lumped)
        sampling = projection.sampling_variance(products, cases_in(totals[0]))
        return statistic.finalize([*totals, *known], replace(sampling, of_fit=of_fit))


def table_sizes(i: int, shape: tuple[int, ...]) -> dict[str, int]:
    """The dimensions of the i-th table."""
    return dict(zip((f"_bin{i}", f"_outcome{i}", f"_moment{i}"), shape, strict=True))


def flattened(tables: Arrays) -> np.ndarray:
    """Tables side by side along one last axis."""
    flat = [table.reshape(*table.shape[:-3], math.prod(table.shape[-3:])) for table in tables]
    return np.concatenate(flat, -1)


def _sums_by_unit(reader: Reader, edges: np.ndarray, has_regions: bool, blocks: Arrays) -> Arrays:
    """The last of the blocks has the steps' units."""
    by_step = flattened(reader.tables_by_step(edges, blocks, has_regions))
    sums = by_step.reshape(*by_step.shape[:-2], math.prod(by_step.shape[-2:]))
    return states_by_unit.of_steps_summed(sums, of_steps(blocks[-1]))


def _unflattened(shapes: Shapes, by: tuple[int, ...], state: Arrays) -> Arrays:
    """`by` has the number of units, and then that of any regions."""
    ends = np.cumsum([math.prod(shape) for shape in shapes])
    sums = states_by_unit.of_all_units(state, by[0])
    parts = np.split(sums.reshape(*sums.shape[:-2], *by, ends[-1]), ends[:-1], -1)
    return [
        part.reshape(*part.shape[:-1], *shape) for part, shape in zip(parts, shapes, strict=True)
    ]


def _products(
    statistic: Statistic, count: int, projection: Projection, lumped: int, blocks: Arrays
) -> Arrays:
    by_unit = [of_points(block, 4) for block in blocks[:count]]
    known = [of_points(block, 3) for block in blocks[count:]]
    series = series_of_units(statistic, by_unit, known)
    return [gram(projection.apply(series, np.arange(projection.count)), lumped)]
