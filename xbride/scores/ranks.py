"""The rank histogram of a forecast, a test of its flatness, and the spread-error ratio."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import xarray as xr

from xbride._engine.mapping import Mapped, with_axes
from xbride._kernels.ensembles import terms as rows
from xbride.inference.cases.call import Call
from xbride.inference.cases.sample import Sample
from xbride.inference.cases.value_terms import RowsOf, Table, ValuesReader
from xbride.inference.statistics import intervals
from xbride.inference.statistics.dependence import SamplingVariance
from xbride.inference.statistics.estimates import Estimate, of_means
from xbride.inference.statistics.means import each_mean, effective_cases, means, on_means, shapes
from xbride.inference.statistics.quantities import Quantity
from xbride.inference.statistics.statistic import (
    Results,
    Statistic,
    Tables,
    cases_in,
    side_by_side,
    with_limits,
    with_variance,
)
from xbride.meaning.forecasts.distribution import Distribution
from xbride.scores.dry_days import warn_of_dry_days
from xbride.scores.score import Measure, Score, Terms

QUANTITIES = {
    "rank_frequency": Quantity("frequency of the rank", interval=intervals.for_share),
    "spread_error_ratio": Quantity(
        "spread-error ratio",
        interval=intervals.for_positive,
        neutral=1,
        gains=False,
        test="flatness",
    ),
    "flatness_pvalue": Quantity("p-value of a flat rank histogram"),
}

# Ties make a case's shapes skewed, and the χ² tail too light. So the test adds this much of an
# untied case to its covariance. More makes it needlessly cautious for rain (placebo_study.py).
UNTIED_CASES = 0.5


def terms(call: Call, *, member_dim: Hashable | None = None) -> Terms:
    request = call.of_values(member_dim)
    warn_of_dry_days(request, "ranks()")
    if call.narrowing is not None:
        request = replace(request, sample=_narrowed(request.sample, call.narrowing.variable))
    (distribution,) = request.sample.distributions
    request = request.reading(ValuesReader, wanted=tables_of(distribution, request.is_independent))
    name = "rank of the observation" if distribution.size else "bin of the observation's PIT"
    ranks = np.arange(1, distribution.ranks + 1)
    return Terms(request, coords={"rank": ("rank", ranks, {"long_name": name})})


def tables_of(distribution: Distribution, independent: bool) -> tuple[Table, ...]:
    its_rows = RowsOf(distribution)
    tables = (
        Table(its_rows.shares),
        Table((rows.WIDENED, rows.EE_OF_SEVERAL), rows.SEVERAL),
        Table(its_rows.scatter),
    )
    squares = Table(its_rows.squared_shares), Table(range(rows.SQUARES, rows.SCATTER), rows.SEVERAL)
    return tables + squares if independent else tables


@dataclass(frozen=True)
class Ranks:
    """Its tables are the means of each rank's share; of the ensemble's variance and error²; and of
    the `shapes`' covariance if the histogram were flat. For `independent` cases the squares of the
    first two follow, which save a second pass.
    """

    confidence: float | None
    independent: bool  # whether all cases are, with none pooled

    def influence(self, tables: Tables) -> list[np.ndarray]:
        rest = [None] * len(tables[2:])
        parts = [
            [each_mean(tables[0]), None, *rest],
            [None, on_means(tables[1], _slopes_of_ratio(tables[1])[..., None]), *rest],
        ]
        return side_by_side(parts, tables)

    def finalize(self, tables: Tables, sampling: SamplingVariance | None) -> Results:
        sampling = sampling or _spread_of_independent_cases(tables)
        frequency = means(tables[0])
        variance, error = np.moveaxis(means(tables[1]), -1, 0)
        results = with_variance("rank_frequency", frequency, sampling.variance[..., :-1])
        ratio = np.where(error > 0, np.sqrt(variance / error), np.nan)
        results |= with_variance("spread_error_ratio", ratio, sampling.variance[..., -1])
        results = with_limits(results, QUANTITIES, self.confidence, sampling.dof)
        pvalue = flatness(
            frequency, tables[2], None if self.independent else sampling.of(slice(-1))
        )
        return results | {"flatness_pvalue": pvalue, "n": cases_in(tables[0])}


def _ratio(statistic: Statistic, tables: Tables) -> Estimate:
    variance, error = np.moveaxis(means(tables[1]), -1, 0)
    slopes = np.moveaxis(_slopes_of_ratio(tables[1]), -1, 0)
    return of_means(tables, 1, np.sqrt(variance / error), dict(enumerate(slopes)))


RANKS = Score(
    name="ranks",
    of_events=False,
    quantities=QUANTITIES,
    terms=terms,
    statistic=lambda given: Ranks(given.confidence, given.independent),
    measures=(Measure("spread_error_ratio", "spread/error", _ratio, better=None),),
    tables=("rank_shares", "rank_spread", "rank_scatter"),
    along="rank",
    details=("rank_frequency", "flatness_pvalue"),
    from_sums=True,
)


def _slopes_of_ratio(table: np.ndarray) -> np.ndarray:
    both = means(table)
    return np.sqrt(both[..., :1] / both[..., 1:]) * [0.5, -0.5] / both


def _spread_of_independent_cases(tables: Tables) -> SamplingVariance:
    shares, spreads, _, squared_shares, squares = tables
    n = cases_in(shares)
    of_shares = np.maximum(means(squared_shares) - means(shares) ** 2, 0) / n[..., None]
    # The ratio does not change with the scale, so its ψ has no mean to take away.
    by_variance, by_error = np.moveaxis(_slopes_of_ratio(spreads), -1, 0)
    factors = np.stack([by_variance**2, 2 * by_variance * by_error, by_error**2], -1)
    of_ratio = np.maximum((means(squares) * factors).sum(-1), 0) / cases_in(spreads)
    variance = np.concatenate([of_shares, np.nan_to_num(of_ratio, posinf=0)[..., None]], -1)
    return SamplingVariance(
        np.where(n[..., None] > 1, variance, np.nan), np.where(n > 1, n - 1, np.nan)
    )


def flatness(
    frequency: np.ndarray, null: np.ndarray, sampling: SamplingVariance | None
) -> np.ndarray:
    """The p-value that the histogram has no part along the `shapes`.

    For independent cases that is Neyman's smooth test, whose covariance the hypothesis gives. With
    a `spread` it is Hotelling's, but no direction may scatter less than independent cases would: a
    short record that lacks the outer ranks would otherwise look both uneven and precise.
    """
    from scipy.special import chdtrc, fdtrc

    polynomials = shapes(frequency.shape[-1])
    count = polynomials.shape[1]
    cases = np.nan_to_num(effective_cases(null), nan=1)[..., None, None]
    tied = np.nan_to_num(means(null)).reshape(*null.shape[:-3], count, count)
    covariance = (cases * tied + UNTIED_CASES * np.eye(count)) / (cases + UNTIED_CASES) / cases
    whitened = polynomials @ np.linalg.inv(np.linalg.cholesky(covariance)).swapaxes(-1, -2)
    parts = (frequency[..., None, :] @ whitened)[..., 0, :]
    if sampling is None:
        return np.where(cases_in(null) > 1, chdtrc(count, (parts**2).sum(-1)), np.nan)

    scatter = whitened.swapaxes(-1, -2) @ np.nan_to_num(sampling.matrix) @ whitened
    inflation, directions = np.linalg.eigh(
        scatter * np.nan_to_num(1 + 1 / sampling.dof)[..., None, None]
    )
    squares = ((parts[..., None, :] @ directions)[..., 0, :] ** 2 / np.maximum(inflation, 1)).sum(
        -1
    )
    freedom = sampling.dof - count + 1
    statistic = squares * freedom / (count * sampling.dof)
    # The U's values are skewed, so its scatter is less certain than a normal variable's. Halving
    # the degrees of freedom brings the tail at 0.001 from 0.6% to 0.2% (placebo_study.py).
    pvalue = fdtrc(count, np.minimum(freedom, 2 + freedom / 2), statistic)
    return np.where(freedom > 0.5, pvalue, np.nan)


def _narrowed(sample: Sample, factor: xr.Variable) -> Sample:
    """Take from the spread of anomalies what the fitted climate has taken from their errors."""
    ((forecast, observed),) = sample.pairs
    (member_dim,) = sample.member_dims
    sizes = {dim: size for dim, size in forecast.sizes.items() if dim != member_dim}
    narrow = partial(_narrowed_block, sample.distributions[0], [*sizes, member_dim])
    outputs = [(dict(forecast.sizes), forecast.dtype)]
    (narrowed,) = Mapped(narrow, sizes, outputs).on([forecast, factor], "narrowed")
    return replace(sample, pairs=((narrowed, observed),))


def _narrowed_block(
    distribution: Distribution, dims: list[Hashable], block: xr.Variable, factor: xr.Variable
) -> list[xr.Variable]:
    values = with_axes(block, dims)
    with np.errstate(all="ignore"):  # missing cases are ordinary
        mean = distribution.mean(values)
    return [
        xr.Variable(dims, distribution.rescaled(values, mean, with_axes(factor, dims[:-1]), mean))
    ]
