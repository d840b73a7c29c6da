"""Any statistic of the sums, with its variance.

Independent, unweighted cases need one pass, and so do most pooled results (`one_pass.py`).
Otherwise a first pass gives the sums, and a second sums the influence series, whose coefficients
depend on them.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import xarray as xr

from xbride.cases import one_pass, unit_sums
from xbride.cases.climates import Climate, Strata
from xbride.cases.groups import Variables
from xbride.cases.means import Values
from xbride.cases.one_pass import case_size, table_sizes
from xbride.cases.options import Dependence
from xbride.cases.sample import Sample
from xbride.cases.terms import Reader
from xbride.cases.unit_sums import of_points, of_steps
from xbride.core import reduce
from xbride.engine.arrays import Input
from xbride.engine.reduction import Arrays, Output, Reduction
from xbride.engine.sharing import sharing_reads
from xbride.kernels.compiler.strips import aligned_empty
from xbride.kernels.influence import padded_count
from xbride.statistics.pinning import SampleQuantiles
from xbride.statistics.statistic import Statistic, cases_in
from xbride.statistics.variance.dependence import Projection, Spread

MOST_COEFFICIENTS = 2**20  # for one point; places in a strip of points must fit 32 bits
_GRAM_DIMS = ("_series", "_other_series")


def estimate(
    sample: Sample,
    edges: np.ndarray,
    statistic: Statistic,
    dependence: Dependence,
    *,
    extra_dim: str = "estimator",
    from_sums: bool = True,
    climates: Sequence[Strata] = (),
    lumped: int = 0,
) -> Variables:
    """The statistic at each point. `from_sums` says whether it can do without the series.

    Each of the `climates` adds a table of means. `SampleQuantiles` gets the `known` table last.
    Of the last `lumped` series, only the sum of the variances is needed.
    """
    shapes: list[tuple[int, ...]] = [*sample.reader.table_shapes(edges)]
    known = []
    if isinstance(statistic, SampleQuantiles) and sample.pinning is not None:
        known = [sample.pinning.table(sample.labels, sample.case_sizes)]
    simple = dependence.variance == "independent" and sample.weights is None and not sample.pooled
    if from_sums and simple and not climates:
        shapes += [table.shape[-3:] for table in known]
        reduction = Reduction(
            "decompose",
            chunk=partial(_tables_and_known, sample.reader, edges, len(known)),
            finalize=partial(_finalize, statistic, None),
            outputs=_outputs(statistic, shapes, extra_dim, series=None),
            state_size=sum(map(math.prod, shapes)),
        )
        inputs = [*sample.inputs, *(Input(table, table.dims[-3:]) for table in known)]
        return reduce(reduction, inputs, sample.dims)

    projection = dependence.projection(sample.ranks)
    at_once = one_pass.saves_a_pass(sample, shapes, projection) and all(
        strata.fits(sample, dependence, projection.units) for strata in climates
    )

    def learned(units: np.ndarray) -> list[Climate]:
        distinct = {
            strata: strata.learned(sample, dependence, units) for strata in dict.fromkeys(climates)
        }
        return [distinct[strata] for strata in climates]

    def in_one_pass() -> Variables:
        by_unit = one_pass.tables_by_unit(sample, edges, projection)
        by_unit += [climate.by_unit for climate in learned(projection.units)]
        tables = [*(table.sum("_unit", skipna=False) for table in by_unit), *known]
        sizes = _gram_sizes(_trial_influences(statistic, tables), lumped)
        products = one_pass.products_of_units(statistic, by_unit, known, projection, lumped, sizes)
        return from_tables(statistic, tables, extra_dim, (projection, products))

    def in_two_passes() -> Variables:
        tables, fitted = sum_tables(sample, edges), learned(np.zeros_like(projection.units))
        tables += [*(climate.by_unit.isel(_unit=0) for climate in fitted), *known]
        scores = [score for climate in fitted for score in climate.scores(sample)]
        products = _sum_series(sample, edges, statistic, projection, tables, scores, lumped)
        return from_tables(statistic, tables, extra_dim, (projection, products))

    build = in_one_pass if at_once else in_two_passes
    return sharing_reads(build) if climates else build()


def sum_tables(sample: Sample, edges: np.ndarray) -> list[xr.Variable]:
    """The sample's tables, with their three dimensions last."""
    shapes = sample.reader.table_shapes(edges)
    outputs = {f"sums{i}": Output(sizes=table_sizes(i, shape)) for i, shape in enumerate(shapes)}
    chunk, size = partial(sample.reader.tables, edges), sum(map(math.prod, shapes))
    reduction = Reduction("sums", chunk, outputs, state_size=size, case_size=case_size(shapes))
    return list(reduce(reduction, sample.inputs, sample.dims).values())


def from_tables(
    statistic: Statistic,
    tables: Sequence[xr.Variable],
    extra_dim: str,
    second_pass: tuple[Projection, xr.Variable] | None = None,
) -> Variables:
    """The statistic from tables that have been summed already."""
    inputs = [Input(table, table.dims[-3:]) for table in tables]
    projection, series = None, None
    if second_pass is not None:
        projection, products = second_pass
        inputs.append(Input(products, _GRAM_DIMS))
        series = products.shape[-1] - 1
    shapes = [table.shape[-3:] for table in tables]
    reduction = Reduction(
        "finalize",
        chunk=partial(_finalize_blocks, statistic, projection),
        outputs=_outputs(statistic, shapes, extra_dim, series),
        state_size=sum(map(math.prod, shapes)),
    )
    return reduce(reduction, inputs, [])


@dataclass(frozen=True)
class _SeriesChunk:
    """The chunk step of the second pass. The sample's blocks are followed by each climate's
    two scores, the tables, and the units.
    """

    reader: Reader
    edges: np.ndarray
    statistic: Statistic
    state: Callable[[np.ndarray, np.ndarray], Arrays]
    tables: int
    scores: int

    def __call__(self, blocks: Arrays) -> Arrays:
        terms, weights = self.reader.terms(self.edges, blocks), self.reader.weights(blocks)
        tables = [of_points(block, 3) for block in blocks[-1 - self.tables : -1]]
        scores = blocks[-1 - self.tables - self.scores : -1 - self.tables]
        for plain, corrected in zip(scores[::2], scores[1::2], strict=True):
            terms.append(Values.of(np.where(terms[0].present, plain, np.nan), corrected))
        steps = of_steps(blocks[-1])
        units, unit_of_step = np.unique(steps, return_inverse=True)

        influences = self.statistic.influence(tables)
        count = influences[0].shape[-1] + 1
        series = aligned_empty((*tables[0].shape[:-3], units.size, padded_count(count)), float)
        series.fill(0)
        for i, (term, table, influence) in enumerate(zip(terms, tables, influences, strict=False)):
            if steps.size:
                term.add_series(
                    weights, table, influence, unit_of_step, series, -1 if i else count - 1
                )
        return self.state(series[..., :count], units)


def _sum_series(
    sample: Sample,
    edges: np.ndarray,
    statistic: Statistic,
    projection: Projection,
    tables: Sequence[xr.Variable],
    scores: Sequence[xr.Variable],
    lumped: int,
) -> xr.Variable:
    """(Pψ)ᵀ(Pψ) of the statistic's series, followed by the share of the weight."""
    shapes = [table.shape[-3:] for table in tables]
    influences = _trial_influences(statistic, tables)
    count = influences[0].shape[-1] + 1
    coefficients = max(math.prod(own.shape[1:-1]) for own in influences) * padded_count(count)
    if coefficients > MOST_COEFFICIENTS and shapes[0][0] > 1:
        raise ValueError(
            f"{shapes[0][0]:,} bins are too many for these error bars with weights, pooling or "
            "serial dependence. Use at most 400."
        )
    at_once = projection.matrix is None and not sample.pooled
    kept = unit_sums.smallest_form(projection, at_once, lumped)
    sizes = _gram_sizes(influences, lumped)
    reduction = Reduction(
        "influence",
        chunk=_SeriesChunk(sample.reader, edges, statistic, kept.state, len(tables), len(scores)),
        combine=kept.combine,
        finalize=kept.products,
        outputs={"products": Output(sizes=sizes)},
        state_size=max(math.prod(sizes.values()), kept.rows * count),
        point_size=coefficients,
        fewest_cases=sum(map(math.prod, shapes)),  # as in the first pass
        case_size=max(case_size(shapes), padded_count(count) if at_once else 1),
    )
    inputs = [
        *sample.inputs,
        *map(Input, scores),
        *(Input(table, table.dims[-3:], from_earlier_pass=True) for table in tables),
        Input(xr.Variable([sample.dims[-1]], projection.units)),
    ]
    return reduce(reduction, inputs, sample.dims)["products"]


def _tables_and_known(reader: Reader, edges: np.ndarray, known: int, blocks: Arrays) -> Arrays:
    given = [of_points(block, 3).copy() for block in blocks[len(blocks) - known :]]
    return [*reader.tables(edges, blocks), *given]


def _trial_influences(statistic: Statistic, tables: Sequence[xr.Variable]) -> Sequence[np.ndarray]:
    """On no points, for their shapes."""
    return statistic.influence([np.zeros((0, *table.shape[-3:])) for table in tables])


def _gram_sizes(influences: Sequence[np.ndarray], lumped: int) -> dict[str, int]:
    """The series, of which the lumped ones make one, and the share of the weight."""
    return dict.fromkeys(_GRAM_DIMS, influences[0].shape[-1] - max(lumped - 1, 0) + 1)


def _finalize(statistic: Statistic, spread: Spread | None, tables: Arrays) -> Arrays:
    return list(statistic.finalize(tables, spread).values())


def _finalize_blocks(statistic: Statistic, projection: Projection | None, blocks: Arrays) -> Arrays:
    if projection is None:
        return _finalize(statistic, None, [of_points(block, 3) for block in blocks])
    tables = [of_points(block, 3) for block in blocks[:-1]]
    # With fewer than two cases the series is all zeros, which would pass for perfect precision.
    several = cases_in(tables[0])[..., None, None] > 1
    products = np.where(several, of_points(blocks[-1], 2), np.nan)
    return _finalize(statistic, projection.spread(products), tables)


def _outputs(
    statistic: Statistic, shapes: Sequence[tuple[int, ...]], extra_dim: str, series: int | None
) -> dict[str, Output]:
    """The names, types and shapes of the results, from a trial on no points."""
    spread = None
    if series is not None:
        spread = Spread(np.zeros((0, series)), np.zeros(0), np.zeros((0, series, series)))
    trial = statistic.finalize([np.zeros((0, *shape)) for shape in shapes], spread)
    return {
        name: Output(values.dtype, {extra_dim: values.shape[-1]} if values.ndim > 1 else {})
        for name, values in trial.items()
    }
