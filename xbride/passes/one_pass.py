"""Every variance of a pooled result from one reading of the data.

A unit's ψ is linear in that unit's sums. A pooled result has few points, so it can keep its tables
for each unit of time, and apply the influence to them once the totals are known.
"""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np
import xarray as xr

from xbride.cases.readers import Reader
from xbride.cases.sample import Sample
from xbride.core import planned, reduce
from xbride.engine.plans import Input, Plan, Variables
from xbride.engine.reduction import Arrays, Output, Reduction, of_points
from xbride.passes import states_by_unit
from xbride.statistics.statistic import Statistic, series_of_units
from xbride.statistics.variance.dependence import Projection, gram

MOST_UNITS = 400  # each takes a call of the kernels in every window that it has steps in
MOST_SUMS = 2**23  # over all points and units; 64 MB

Shapes = Sequence[tuple[int, ...]]


def saves_a_pass(sample: Sample, shapes: Shapes, projection: Projection) -> bool:
    """Whether the data are lazy and pooled, and their sums by unit are small."""
    lazy = any(item.variable.chunks is not None for item in sample.inputs)
    points = math.prod(size for dim, size in sample.sizes.items() if dim not in sample.dims)
    sums = points * projection.count * sum(map(math.prod, shapes))
    return lazy and sample.pooled and 0 < projection.count <= MOST_UNITS and sums <= MOST_SUMS


def tables_by_unit(sample: Sample, edges: np.ndarray, projection: Projection) -> Plan[Variables]:
    """The sample's tables, with "_unit" before their three dimensions."""
    shapes = sample.reader.table_shapes(edges)
    size = sum(map(math.prod, shapes))
    reduction = Reduction(
        "sums",
        chunk=partial(
            states_by_unit.of_each_unit, partial(_flat_tables, sample.reader, edges), size=size
        ),
        combine=states_by_unit.combine,
        finalize=partial(_unflattened, shapes, projection.count),
        outputs={
            f"sums{i}": Output(sizes={"_unit": projection.count} | table_sizes(i, shape))
            for i, shape in enumerate(shapes)
        },
        state_size=projection.count * size,
        case_size=sample.reader.case_size(edges),
        fewest_cases=size,
    )
    units = Input(xr.Variable([sample.dims[-1]], projection.units))
    return planned(reduction, [*sample.inputs, units], sample.dims)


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


def table_sizes(i: int, shape: tuple[int, ...]) -> dict[str, int]:
    """The dimensions of the i-th table."""
    return dict(zip((f"_bin{i}", f"_outcome{i}", f"_moment{i}"), shape, strict=True))


def _flat_tables(reader: Reader, edges: np.ndarray, blocks: Arrays) -> np.ndarray:
    tables = reader.tables(edges, blocks)
    flat = [table.reshape(*table.shape[:-3], math.prod(table.shape[-3:])) for table in tables]
    return np.concatenate(flat, -1)


def _unflattened(shapes: Shapes, units: int, state: Arrays) -> Arrays:
    ends = np.cumsum([math.prod(shape) for shape in shapes])
    parts = np.split(states_by_unit.of_all_units(state, units), ends[:-1], -1)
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
