"""A climate that is fitted to a record of observations, and then scored on the verified cases.

It is the fit of `climates/fitting.py`, with the years as its periods. So the reference is the score
of the true climate, and no case gains by having been seen.
"""

import math
import operator
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial, reduce
from typing import Any

import numpy as np
import xarray as xr

from xbride._engine.plans import Plan, Variables
from xbride._engine.running import carried_out
from xbride._engine.selections import as_indexer
from xbride._kernels.climates import knots_for
from xbride.inference.cases.case_values import CaseValues
from xbride.inference.cases.labels import By, labels_along
from xbride.inference.cases.options import Dependence
from xbride.inference.cases.readers import WHOLE_RANGE, MeansReader
from xbride.inference.cases.request import Request
from xbride.inference.cases.sample import REGION, Sample
from xbride.inference.climates.calendar import Calendar, fewest_years
from xbride.inference.climates.fitting import CORE, Distributions, Means, Rates, Slots
from xbride.inference.climates.neighbours import Periods
from xbride.inference.climates.options import with_strata
from xbride.inference.climates.strata import Entries, FittedClimate, fitting
from xbride.inference.estimation import Fitter, sum_tables
from xbride.inference.one_pass import tables_by_unit
from xbride.inference.statistics.climate import AgainstClimate
from xbride.inference.statistics.means import FIRST, TOTAL
from xbride.inference.statistics.statistic import Decomposing

BUNDLE_BYTES = 2**26  # of a record, whose strata are fitted in one pass


@dataclass(frozen=True)
class Recorded:
    """`shares` has, for each point, the climate's table relative to its honest score and weight.

    They are the fitted score's share of the honest one, and two variances of second order.
    """

    entries: Entries
    shares: xr.Variable

    @classmethod
    def fitted(
        cls, record: Sample, calendar: Calendar, *, of_means: bool = False, centred: float = 0.0
    ) -> "Recorded":
        """Fit a climate to the observations of `record`, some strata at a time. It stays lazy."""
        size = sum(observed.nbytes for _, observed in record.pairs)
        count = min(calendar.count, math.ceil(size / BUNDLE_BYTES))
        plans = [
            _fit(record, calendar, strata, of_means, centred)
            for strata in np.array_split(np.arange(calendar.count), count)
        ]
        parts = [carried_out(plan) for plan in plans]
        values = xr.Variable.concat([part["entries"] for part in parts], CORE[0])
        sums = reduce(operator.add, (part["sums"].isel(_unit=0) for part in parts))
        extras = reduce(operator.add, (part["extras"] for part in parts))
        weight, fitted, honest = (sums[..., i] for i in range(3))
        shares = [
            fitted / honest.where(honest > 0),
            *(extras[..., i] / weight.where(weight > 0) ** 2 for i in (1, 2)),
        ]
        shares = [share.fillna(usual) for share, usual in zip(shares, (1, 0, 0), strict=True)]
        if calendar.is_exact:
            values = values * xr.Variable(
                CORE[1], np.arange(values.shape[-1]) != values.shape[-1] - 2
            )
            shares = [0 * shares[0] + usual for usual in (1, 0, 0)]
        entries = Entries(values, calendar.of_cases.clip(0), calendar.seen, of_means)
        return cls(entries, xr.Variable.concat(shares, "_sum"))

    @classmethod
    def of_odds(cls, rates: Sequence[xr.Variable]) -> "Recorded":
        """Return the climate that always gives each event these odds."""
        values = xr.Variable.concat([*rates, 0 * rates[0], 0 * rates[0] + 1], CORE[1])
        values = values.set_dims([CORE[0], *values.dims]).transpose(..., *CORE)
        entries = Entries(values, xr.Variable((), 0), xr.Variable((), False))
        return cls(entries, xr.Variable("_sum", [1.0, 0.0, 0.0]))

    def loaded(self) -> "Recorded":
        both = xr.Dataset({"values": self.entries.values, "shares": self.shares}).compute()
        entries = replace(self.entries, values=both.variables["values"])
        return Recorded(entries, both.variables["shares"])

    def isel(self, indexers: Mapping[Hashable, Any]) -> "Recorded":
        return Recorded(self.entries.isel(indexers), self.shares.isel(indexers, "ignore"))

    def second_order(self, sample: Sample) -> list[xr.Variable]:
        """Return the `shares` of the sample's pooled points, whose errors count as independent."""
        places = [dim for dim in sample.dims if dim in self.shares.dims]
        weights = xr.Variable((), 1.0) if sample.weights is None else sample.weights
        weights = weights.mean([d for d in weights.dims if d in sample.dims and d not in places])
        fitted, noise, twice = (self.shares.isel(_sum=i) for i in range(3))
        weights = weights * (noise > 0)
        total = weights.sum(places)
        weights = weights / total.where(total > 0, 1)

        # The shares are of all the strata, and a lead or a group may meet only some.
        in_time = {dim: sample.sizes[dim] for dim in sample.dims if dim in self.entries.codes.dims}
        met = np.unique(labels_along(self.entries.codes, in_time)).size
        scale = self.entries.values.sizes[CORE[0]] / max(met, 1)
        # The influences count the climate's error twice on its own cases, and miss it on others.
        seen = float(self.entries.seen.values.mean()) if self.entries.seen.size else 0.0
        return [
            1 - seen * (weights * (1 - fitted)).sum(places),
            scale * (weights**2 * noise).sum(places),
            scale * (2 * seen - 1) * (weights**2 * twice).sum(places),
        ]


@dataclass(frozen=True)
class OfRecord:
    """The `Fitter` of a sample that has a `Recorded` climate. It only sums that one's scores."""

    def fits(self, sample: Sample, dependence: Dependence, units: np.ndarray) -> bool:
        return True

    def learned(
        self, sample: Sample, dependence: Dependence, units: np.ndarray
    ) -> Plan[FittedClimate]:
        climate: Recorded = sample.climate
        _, honest = climate.entries.scores(sample)
        scored = replace(sample, added=(honest,), reading=partial(_Scores, counts=(1,)))
        by_unit = units.any() or sample.has_regions
        plan = (
            tables_by_unit(scored, WHOLE_RANGE, units)
            if by_unit
            else sum_tables(scored, WHOLE_RANGE)
        )

        def with_table(outputs: Variables) -> FittedClimate:
            return FittedClimate(
                _table(outputs["sums0"], climate.second_order(sample)), climate.entries
            )

        return plan.map(with_table)


@dataclass(frozen=True)
class _Scores(MeansReader):
    def terms(self, edges: np.ndarray, blocks: Sequence[np.ndarray]) -> list[CaseValues]:
        return [CaseValues.of(np.where(self.present(blocks), self.added(blocks)[0], np.nan))]


def _table(sums: xr.Variable, shares: Sequence[xr.Variable]) -> xr.Variable:
    """Make the table of `statistics.climate` from that of the honest scores."""
    sums = xr.Variable([*sums.dims[:-3], "_sum"], sums.data[..., 0, 0, :])
    if "_unit" not in sums.dims:
        sums = sums.set_dims(["_unit", *sums.dims])
    weight = sums.isel(_sum=TOTAL)
    honest = sums.isel(_sum=FIRST)
    fitted, noise, twice = shares
    squared = weight * weight.sum("_unit")
    columns = [honest * fitted, honest, 0 * weight, squared * noise, squared * twice]
    columns = [*(sums.isel(_sum=i) for i in range(FIRST)), *columns]
    table = xr.Variable.concat([column.transpose(*weight.dims) for column in columns], "_sum")
    table = table.set_dims(["_one", "_row", *table.dims])
    last = ["_unit", REGION] if REGION in table.dims else ["_unit"]
    return table.transpose(..., *last, "_one", "_row", "_sum")


def _fit(
    record: Sample, calendar: Calendar, strata: np.ndarray, of_means: bool, centred: float
) -> Plan[Variables]:
    (dim,) = record.dims
    steps = np.flatnonzero(np.isin(calendar.of_record, strata))
    codes = calendar.of_record[steps] - strata[0]
    part = record.isel({dim: as_indexer(steps)})
    slots = Slots.of(Periods(calendar.years[steps], calendar.gap), np.zeros(steps.size, int))
    fit: Means | Distributions | Rates
    if of_means:
        fit = Means(strata.size, slots, centred, fewest_years(calendar.is_exact))
    elif record.distributions:
        knots = knots_for(int(np.bincount(calendar.of_record + 1)[1:].max()))
        fit = Distributions(part.reader, strata.size, slots, steps.size, 0.0, knots)
    else:
        fit = Rates(part.reader, strata.size, slots, 1, has_fixed_rates=False)
    return fitting(fit, part, xr.Variable([dim], codes), [], [dim])


def with_climate(
    request: Request, statistic: Decomposing, climate_by: By | Recorded, score: str, skill: str
) -> tuple[Request, Decomposing, list[Fitter]]:
    """Add the `skill` of the `score` against each stratum's climate, or against a fitted one."""
    if climate_by is None:
        return request, statistic, []
    fitter: Fitter
    if isinstance(climate_by, Recorded):
        sample, fitter = replace(request.sample, climate=climate_by), OfRecord()
    else:
        sample, fitter = with_strata(request.sample, request.dependence, climate_by)
    return replace(request, sample=sample), AgainstClimate(statistic, score, skill), [fitter]
