"""A forecast's mean against the climate's mean, which is the fair rival of a single value."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from xbride._engine.mapping import with_axes
from xbride._engine.plans import Plan
from xbride.inference.cases.call import Call
from xbride.inference.cases.case_values import CaseValues
from xbride.inference.cases.readers import WHOLE_RANGE, MeansReader
from xbride.inference.climates.strata import Block
from xbride.inference.estimation import Estimation
from xbride.inference.recorded import OfRecord, Recorded
from xbride.inference.statistics.climate import HONEST, skill_against
from xbride.inference.statistics.dependence import SamplingVariance
from xbride.inference.statistics.estimates import Estimate, Result, of_means
from xbride.inference.statistics.means import each_mean, means
from xbride.inference.statistics.statistic import (
    Results,
    Tables,
    cases_in,
    second_pass,
    side_by_side,
    with_limits,
    with_variance,
)
from xbride.meaning.conventions.plane import places_of
from xbride.scores.climate import Climate
from xbride.scores.errors import QUANTITIES
from xbride.scores.score import Measure, Score, Terms

# With x the forecast's mean and y the observation, both less the true climate's mean.
# The squared error stands where the table of the errors has it.
XY, YY, EE = range(3)


def plan(
    call: Call, climate: Recorded, confidence: float | None, member_dim: Hashable | None = None
) -> Plan[xr.Dataset]:
    """Plan `msss_climate` and `acc`, of the cases that have a `climate`."""
    request = terms(replace(call, climate=climate), member_dim=member_dim).request
    estimation = Estimation(
        AgainstMean(confidence), request.dependence, WHOLE_RANGE, climates=[OfRecord()]
    )
    return request.result(estimation, "errors", QUANTITIES, {})


def terms(call: Call, *, member_dim: Hashable | None = None) -> Terms:
    request = call.of_values(member_dim).reading(_Products, counts=(3,))
    climate = call.climate
    if climate is None:
        cases = xr.Dataset({"forecast": call.forecast, "observed": call.observed})
        in_time = [dim for dim in request.sample.dims if dim not in places_of(cases)]
        climate = Climate(cases, in_time or request.sample.dims, of_means=True).means()
    added = _at_cases(climate, request.sample.pairs[0][1])
    return Terms(replace(request, sample=replace(request.sample, climate=climate, added=added)))


def mean_at_cases(climate: Recorded, observed: xr.Variable) -> xr.Variable:
    """Return the climate's mean as a forecast of the `observed` cases."""
    return _at_cases(climate, observed)[0].transpose(*observed.dims)


def _at_cases(climate: Recorded, observed: xr.Variable) -> tuple[xr.Variable, ...]:
    return tuple(climate.entries.mapped(_of_cases, [observed], 3, "means"))


def _of_cases(
    entries: xr.Variable, codes: xr.Variable, seen: xr.Variable, observed: xr.Variable
) -> list[xr.Variable]:
    """Return the fitted mean, and the gain and the offset that free a product of its error."""
    block = Block(entries, codes, seen, observed)
    is_seen = with_axes(seen, block.dims)
    gain = np.where(is_seen, block.entry(-1), 1)
    offset = np.where(is_seen, 0, -block.entry(-2))
    shape = np.broadcast_shapes(with_axes(observed, block.dims).shape, gain.shape)
    parts = np.where(block.strata < 0, np.nan, block.entry(0)), gain, offset
    return [xr.Variable(block.dims, np.broadcast_to(part, shape)) for part in parts]


@dataclass(frozen=True)
class _Products(MeansReader):
    def terms(self, edges: np.ndarray, blocks: Sequence[np.ndarray]) -> list[CaseValues]:
        mean, gain, offset = self.added(blocks)[:3]
        x = self.distributions[0].mean(blocks[0]) - mean
        y = blocks[1] - mean
        return [CaseValues.of(gain * x * y + offset, gain * y**2 + offset, (x - y) ** 2)]


@dataclass(frozen=True)
class AgainstMean:
    """Its tables are the products' and the climate's. Its series: EE, the climate's, and `acc`.

    Without the correlation, the table of the errors serves for the products'.
    """

    confidence: float | None
    with_correlation: bool = True

    def influence(self, tables: Tables) -> list[np.ndarray]:
        products, climate = tables
        parts: list[list[np.ndarray | None]] = [
            [each_mean(products)[..., [EE]], None],
            [None, each_mean(climate)[..., [HONEST]]],
        ]
        if self.with_correlation:
            parts.append([_correlation(tables).influences[0], None])
        return side_by_side(parts, tables)

    def finalize(self, tables: Tables, sampling: SamplingVariance | None) -> Results:
        sampling = second_pass(sampling)
        products, climate = tables
        squared_error = means(products)[..., EE]
        results = skill_against(
            climate, "msss_climate", squared_error, sampling, (0, 1), self.confidence
        )
        if self.with_correlation:
            results |= AnomalyCorrelation(self.confidence).finalize(
                tables, sampling.of(slice(2, 3))
            )
            del results["n"]
        return results | {"n_climate": cases_in(products)}


@dataclass(frozen=True)
class AnomalyCorrelation:
    """`acc` alone, which two systems can be compared by."""

    confidence: float | None

    def influence(self, tables: Tables) -> list[np.ndarray]:
        return [_correlation(tables).influences[0]]

    def finalize(self, tables: Tables, sampling: SamplingVariance | None) -> Results:
        sampling = second_pass(sampling)
        results = with_variance("acc", _correlation(tables).value, sampling.variance[..., 0])
        results = with_limits(results, QUANTITIES, self.confidence, sampling.dof)
        return results | {"n": cases_in(tables[0])}


def _correlation(tables: Tables) -> Estimate:
    """The anomalies are not centred again, so a bias lowers it."""
    mean = np.moveaxis(means(tables[0]), -1, 0)
    of_y = mean[YY]
    of_x = mean[EE] - of_y + 2 * mean[XY]
    of_x = np.where((of_x > 1e-9 * of_y) & (of_y > 0), of_x, np.nan)
    scale = np.sqrt(of_x * of_y)
    r = np.clip(mean[XY] / scale, -1, 1)
    slopes = {EE: -r / (2 * of_x), XY: 1 / scale - r / of_x, YY: r / (2 * of_x) - r / (2 * of_y)}
    return of_means(tables, 0, r, slopes)


ACC = Score(
    name="acc",
    of_events=False,
    quantities={"acc": QUANTITIES["acc"]},
    terms=terms,
    statistic=lambda given: AnomalyCorrelation(given.confidence),
    measures=(Measure("acc", "ACC", Result("acc", 0), better="higher", largest=2),),
    tables=("anomaly_products",),
    needs_climate=True,
)
