"""Any statistic of the sums, with its variance.

Independent, unweighted cases need one pass, and so do most pooled results (`one_pass.py`).
Otherwise a first pass gives the sums, and a second the influence series (`second_pass.py`).
"""

import math
import operator
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple, Protocol

import numpy as np
import xarray as xr

from xbride._engine.plans import Finished, Input, Plan, Variables, both, together
from xbride._engine.reduction import Arrays, Output, Reduction, of_points
from xbride.core import planned, reduce
from xbride.inference import one_pass
from xbride.inference.cases.options import Dependence
from xbride.inference.cases.readers import WHOLE_RANGE, Reader
from xbride.inference.cases.sample import Sample
from xbride.inference.climates.strata import FittedClimate
from xbride.inference.one_pass import table_sizes
from xbride.inference.second_pass import (
    GRAM_DIMS,
    gram_sizes,
    products_of_cases,
    require_few_bins,
    trial_influences,
)
from xbride.inference.statistics.climate import TABLE_LENGTH
from xbride.inference.statistics.dependence import Projection, SamplingVariance
from xbride.inference.statistics.fit_noise import FitNoise
from xbride.inference.statistics.fixed_rate import SampleQuantiles
from xbride.inference.statistics.statistic import Statistic, cases_in


class Fitter(Protocol):
    """How a sample gets a climate: by `Strata` of its own cases, or from a record."""

    def fits(self, sample: Sample, dependence: Dependence, units: np.ndarray) -> bool:
        """Say whether each point's sums can be kept for these units of the steps."""

    def learned(
        self, sample: Sample, dependence: Dependence, units: np.ndarray
    ) -> Plan[FittedClimate]: ...


class _Products(NamedTuple):
    """A statistic's `tables`, and (Pψ)ᵀ(Pψ) of its series."""

    tables: Sequence[xr.Variable]
    projection: Projection
    products: xr.Variable


@dataclass(frozen=True)
class Estimation:
    """Called with a sample, it plans the statistic at each point."""

    statistic: Statistic
    dependence: Dependence
    edges: np.ndarray
    extra_dim: str = "estimator"  # of results that have a last axis
    from_sums: bool = True  # whether the sums alone give its variances for independent cases
    climates: Sequence[Fitter] = ()  # each adds a table of means
    lumped: int = 0  # of so many last series, only the sum of the variances is needed
    compares: bool = False  # whether it is of two systems, and so has a skill as a climate does

    def __call__(self, sample: Sample) -> Plan[Variables]:
        plain = sample.weights is None and not sample.pooled and not self.climates
        if self.from_sums and plain and self.dependence.variance == "independent":
            return self._from_sums(sample)
        return both(self._products(sample), self._of_fit(sample), then=self._finalized)

    def _products(self, sample: Sample) -> Plan[_Products]:
        projection = self.dependence.projection(sample.ranks)
        shapes = sample.reader.table_shapes(self.edges)
        if one_pass.saves_a_pass(sample, shapes, projection) and all(
            strata.fits(sample, self.dependence, projection.units) for strata in self.climates
        ):
            return self._in_one_pass(sample, projection)
        return self._in_two_passes(sample, projection)

    def _of_fit(self, sample: Sample) -> Plan[xr.Variable | None]:
        """Plan the variance that a calibration adds to a skill."""
        errors = sample.of_fit_errors()
        if errors is None or not (self.climates or self.compares):
            return Finished(None)
        noise = Estimation(FitNoise(), self.dependence, WHOLE_RANGE, from_sums=False)
        return noise(errors).map(operator.itemgetter("of_fit"))

    def _from_sums(self, sample: Sample) -> Plan[Variables]:
        known = self._known(sample)
        shapes = [*sample.reader.table_shapes(self.edges), *(table.shape[-3:] for table in known)]
        reduction = Reduction(
            "decompose",
            chunk=partial(_tables_and_known, sample.reader, self.edges, len(known)),
            finalize=partial(_finalize, self.statistic, None),
            outputs=_outputs(self.statistic, shapes, self.extra_dim, series=None),
            state_size=sum(map(math.prod, shapes)),
            case_size=sample.reader.case_size(self.edges),
        )
        inputs = [*sample.inputs, *(Input(table, table.dims[-3:]) for table in known)]
        return planned(reduction, inputs, sample.dims)

    def _in_one_pass(self, sample: Sample, projection: Projection) -> Plan[_Products]:
        def results(sums: Variables, climates: list[FittedClimate]) -> Plan[_Products]:
            known = self._known(sample)
            by_unit = [*sums.values(), *(climate.by_unit for climate in climates)]
            tables = [*(table.sum("_unit", skipna=False) for table in by_unit), *known]
            sizes = gram_sizes(trial_influences(self.statistic, tables), self.lumped)
            products = one_pass.products_of_units(
                self.statistic, by_unit, known, projection, self.lumped, sizes
            )
            return Finished(_Products(tables, projection, products))

        sums = one_pass.tables_by_unit(sample, self.edges, projection.units)
        return both(sums, self._climates(sample, projection.units), then=results)

    def _in_two_passes(self, sample: Sample, projection: Projection) -> Plan[_Products]:
        def second_pass(sums: Variables, climates: list[FittedClimate]) -> Plan[_Products]:
            of_climates = [climate.by_unit.isel(_unit=0) for climate in climates]
            tables = [*sums.values(), *of_climates, *self._known(sample)]
            scores = [score for climate in climates for score in climate.entries.scores(sample)]
            products = products_of_cases(
                sample, self.edges, self.statistic, projection, tables, scores, self.lumped
            )
            return products.map(partial(_Products, tables, projection))

        of_climates = [(1, 1, TABLE_LENGTH)] * len(self.climates)
        known = [table.shape[-3:] for table in self._known(sample)]
        shapes = [*sample.reader.table_shapes(self.edges), *of_climates, *known]
        require_few_bins(self.statistic, shapes)
        sums = sum_tables(sample, self.edges)
        one_unit = np.zeros_like(projection.units)
        return both(sums, self._climates(sample, one_unit), then=second_pass)

    def _climates(self, sample: Sample, units: np.ndarray) -> Plan[list[FittedClimate]]:
        """One that is asked for twice is fitted once."""
        distinct = list(dict.fromkeys(self.climates))
        plans = [strata.learned(sample, self.dependence, units) for strata in distinct]
        places = [distinct.index(strata) for strata in self.climates]
        return together(plans).map(lambda fitted: [fitted[i] for i in places])

    def _known(self, sample: Sample) -> list[xr.Variable]:
        """The last table of `SampleQuantiles`, which needs no pass."""
        if isinstance(self.statistic, SampleQuantiles) and sample.fixed_rates is not None:
            return [sample.fixed_rates.table(sample.labels, sample.case_sizes)]
        return []

    def _finalized(self, summed: _Products, of_fit: xr.Variable | None) -> Plan[Variables]:
        tables, projection, products = summed
        second_pass = projection, products, xr.Variable((), 0.0) if of_fit is None else of_fit
        return Finished(from_tables(self.statistic, tables, self.extra_dim, second_pass))


def sum_tables(sample: Sample, edges: np.ndarray) -> Plan[Variables]:
    """The sample's tables, with their three dimensions last."""
    shapes = sample.reader.table_shapes(edges)
    reduction = Reduction(
        "sums",
        chunk=partial(sample.reader.tables, edges),
        outputs={f"sums{i}": Output(sizes=table_sizes(i, shape)) for i, shape in enumerate(shapes)},
        state_size=sum(map(math.prod, shapes)),
        case_size=sample.reader.case_size(edges),
    )
    return planned(reduction, sample.inputs, sample.dims)


def from_tables(
    statistic: Statistic,
    tables: Sequence[xr.Variable],
    extra_dim: str,
    second_pass: tuple[Projection, xr.Variable, xr.Variable] | None = None,
) -> Variables:
    """The statistic from tables that have been summed already.

    A `second_pass` has the projection, the products of the series, and any variance of a fit.
    """
    inputs = [Input(table, table.dims[-3:]) for table in tables]
    projection = None
    series = None
    if second_pass is not None:
        projection, products, of_fit = second_pass
        inputs += [Input(products, GRAM_DIMS), Input(of_fit)]
        series = products.shape[-1] - 1
    shapes = [table.shape[-3:] for table in tables]
    reduction = Reduction(
        "finalize",
        chunk=partial(_finalize_blocks, statistic, projection),
        outputs=_outputs(statistic, shapes, extra_dim, series),
        state_size=sum(map(math.prod, shapes)),
    )
    return reduce(reduction, inputs, [])


def _tables_and_known(reader: Reader, edges: np.ndarray, known: int, blocks: Arrays) -> Arrays:
    given = [of_points(block, 3).copy() for block in blocks[len(blocks) - known :]]
    return [*reader.tables(edges, blocks), *given]


def _finalize(statistic: Statistic, sampling: SamplingVariance | None, tables: Arrays) -> Arrays:
    return list(statistic.finalize(tables, sampling).values())


def _finalize_blocks(statistic: Statistic, projection: Projection | None, blocks: Arrays) -> Arrays:
    if projection is None:
        return _finalize(statistic, None, [of_points(block, 3) for block in blocks])
    tables = [of_points(block, 3) for block in blocks[:-2]]
    sampling = projection.sampling_variance(of_points(blocks[-2], 2), cases_in(tables[0]))
    return _finalize(statistic, replace(sampling, of_fit=of_points(blocks[-1], 0)), tables)


def _outputs(
    statistic: Statistic, shapes: Sequence[tuple[int, ...]], extra_dim: str, series: int | None
) -> dict[str, Output]:
    """The names, types and shapes of the results, from a trial on no points."""
    sampling = None
    if series is not None:
        sampling = SamplingVariance(
            np.zeros((0, series)), np.zeros(0), np.zeros((0, series, series))
        )
    trial = statistic.finalize([np.zeros((0, *shape)) for shape in shapes], sampling)
    return {
        name: Output(values.dtype, {extra_dim: values.shape[-1]} if values.ndim > 1 else {})
        for name, values in trial.items()
    }
