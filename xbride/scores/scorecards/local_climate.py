"""The score of each place's own climate, summed by start and region.

It is the climate of `verify`, which needs no forecast but to know which cases count.
"""

from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial, reduce
from typing import Any

import numpy as np
import xarray as xr

from xbride._engine.mapping import Mapped, elementwise, with_axes
from xbride._engine.plans import Plan, together
from xbride._engine.running import carried_out
from xbride._engine.selections import as_indexer
from xbride.inference.cases.labels import By
from xbride.inference.cases.options import Dependence
from xbride.inference.cases.request import Request
from xbride.inference.cases.sample import REGION, Sample
from xbride.inference.climates.options import with_places, with_strata
from xbride.inference.climates.record import Origin, Record
from xbride.inference.recorded import OfRecord, Recorded
from xbride.meaning.forecasts.distribution import Distribution
from xbride.meaning.forecasts.finding import Forecast, values_dim
from xbride.scores.climate import Climate
from xbride.scores.registry import SCORES
from xbride.scores.rps import by_threshold
from xbride.scores.scorecards.contents import LEFT_OUT, scores_of
from xbride.scores.scorecards.reading import Reading, as_stored, by_start_and_region, event_dim
from xbride.scores.scorecards.subjects import Subject

Key = tuple[str, int | None]  # a score, and the position of one of its thresholds


@dataclass(frozen=True)
class LocalClimates:
    """The climates of one variable's `scores`. `options` are those of the scores."""

    subject: Subject
    scores: Sequence[str]
    options: Mapping[str, Any]
    weights: xr.DataArray
    climate_by: By

    @cached_property
    def by_score(self) -> dict[str, Climate]:
        """The errors get one only for a single value, or if it is given."""
        subject = self.subject
        names = [score.name for score in scores_of(self.scores)]
        of_values = Climate(subject.first, [subject.start], self.climate_by)
        climates = {"crps": of_values} if "crps" in names else {}
        has_single = any(values_dim(each["forecast"]) is None for each in subject.paired.values())
        if "errors" in names and (has_single or Origin.of(subject.observed).is_given):
            climates["errors"] = of_values.for_means()
        if subject.events:
            of_events = Climate(subject.first_events, [subject.start], self.climate_by)
            climates |= {name: of_events for name in ("brier", "rps") if name in ("brier", *names)}
        return climates

    @property
    def source(self) -> str:
        """Say where they come from. No value is read for that."""
        return "; ".join(dict.fromkeys(climate.source for climate in self.by_score.values()))

    @property
    def records(self) -> list[Record]:
        distinct = {id(climate): climate for climate in self.by_score.values()}
        return [climate.record for climate in distinct.values() if climate.record is not None]

    @property
    def size(self) -> int:
        """The steps of the longest record."""
        return max((record.dates.size for record in self.records), default=0)

    def tables(
        self,
        counted: xr.Dataset,
        dependence: Dependence,
        compute: Callable[[xr.Dataset], xr.Dataset],
    ) -> dict[str, xr.Variable]:
        """Return the tables of the cases that are `counted`. A score with no climate has none."""
        samples = dict(self._samples())
        leaves_out = any(self.by_score[name].left_out.cases for name, _ in samples)
        found: dict[Key, xr.Variable] = {}
        for present in (
            _guesses_of_present(self.subject, counted, not leaves_out) if samples else []
        ):
            plans = [
                self._plan(key, sample, present, dependence) for key, sample in samples.items()
            ]
            done = compute(xr.Dataset(dict(enumerate(carried_out(together(plans))))))
            found = {
                key: as_stored(f"{key[0]}_climate", done.variables[i])
                for i, key in enumerate(samples)
            }
            weight = counted.variables["weight"]
            if leaves_out or all(
                (abs(x[..., 0] - weight) <= 1e-9 * weight).all() for x in found.values()
            ):
                break
        tables = {f"{name}_climate": table for (name, at), table in found.items() if at is None}
        if each := [table for (_, at), table in found.items() if at is not None]:
            dim = event_dim(self.subject.first_events["observed"])
            tables["brier_climate"] = xr.Variable.concat(each, dim)
        for name in ("crps", "errors", "brier"):
            if f"{name}_climate" in tables:
                tables |= self._left_out(name, tables[f"{name}_climate"], counted, compute)
        return tables

    def _plan(
        self, key: Key, sample: Sample, present: xr.Variable | None, dependence: Dependence
    ) -> Plan[xr.Variable]:
        """The observations stand in for the forecast, which only says which cases there are."""
        subject = self.subject
        climate = self.by_score[key[0]]
        pairs = []
        for _, y in sample.pairs:
            if present is not None:
                y = elementwise(_masked, np.result_type(y.dtype, "f4"), y, present)
            pairs.append((y, y))
        by_region = self.weights.rename(region=REGION).variable
        sample = replace(sample, pairs=tuple(pairs), weights=by_region, member_dims=())
        starts = np.arange(sample.sizes[subject.start])
        if (fitted := self._fitted(key)) is not None:
            learned = OfRecord().learned(replace(sample, climate=fitted), dependence, starts)
        else:
            by = with_places(climate.strata, subject.places)
            sample, strata = with_strata(sample, dependence, by, self.climate_by is not None)
            learned = strata.learned(sample, dependence, starts)
        return learned.map(lambda done: by_start_and_region(done.by_unit, subject.start))

    def _fitted(self, key: Key) -> Recorded | None:
        name, threshold = key
        climate = self.by_score[name]
        if name == "errors":
            return None if climate.coverage is None else climate.coverage.means
        if name == "rps" and event_dim(climate.cases["observed"]) not in climate.cases.dims:
            name = "brier"
        fitted = climate.fitted(SCORES[name])
        if fitted is None or threshold is None:
            return fitted
        return fitted.isel({event_dim(climate.cases["observed"]): threshold})

    def _samples(self) -> Iterator[tuple[Key, Sample]]:
        dims = [*self.subject.places, self.subject.start]
        for name, climate in self.by_score.items():
            if climate.left_out.is_all or (name == "errors" and climate.record is None):
                continue
            observed = climate.cases["observed"]
            if climate.coverage is not None and climate.left_out.cases:
                observed = observed.copy(
                    deep=False, data=climate.coverage.masked(observed.variable).data
                )
            dim = event_dim(observed)
            if name in ("crps", "errors"):
                alone = observed.rename("forecast").expand_dims("member")
                yield (name, None), Request.of_values(alone, observed, dims, {}).sample
            elif name == "rps":
                sample = Request.of(observed, observed, dims, {}).sample
                yield (name, None), by_threshold(sample, dim) if dim in observed.dims else sample
            else:
                for threshold in range(observed.sizes.get(dim, 1)):
                    one = observed.isel({dim: threshold}, missing_dims="ignore")
                    yield (name, threshold), Request.of(one, one, dims, {}).sample

    def _left_out(
        self,
        name: str,
        table: xr.Variable,
        counted: xr.Dataset,
        compute: Callable[[xr.Dataset], xr.Dataset],
    ) -> dict[str, xr.Variable]:
        """Sum the score over the cases with no climate, where a region has some that have one.

        That reads the forecasts of those starts again. A region that has none needs no sums.
        """
        subject = self.subject
        coverage = self.by_score[name].coverage
        kept = table[..., 0]
        is_partial = (kept > 0) & (kept < (1 - 1e-9) * counted.variables["weight"])
        starts = np.flatnonzero(is_partial.any([dim for dim in kept.dims if dim != subject.start]))
        if coverage is None or not starts.size:
            return {}

        def without_climate(systems: Mapping[str, xr.Dataset]) -> dict[str, xr.Dataset]:
            return {
                system: cases.assign(
                    observed=coverage.masked(cases.variables["observed"], inverse=True)
                )
                for system, cases in systems.items()
            }

        of_events = SCORES[name].of_events
        rest = replace(
            subject,
            paired=subject.paired if of_events else without_climate(subject.paired),
            events=without_climate(subject.events) if of_events else {},
        ).isel({subject.start: starts})
        reading = Reading(rest, [name], self.options, self.weights)
        sums = reading.tables(compute(reading.sums))
        tables = {}
        for stored in (stored for stored in SCORES[name].tables if stored in sums):
            whole = xr.zeros_like(counted.variables[stored])
            some = sums[stored].transpose(*whole.dims)
            place = {dim: slice(size) for dim, size in some.sizes.items()}
            whole[place | {subject.start: as_indexer(starts)}] = some.values
            tables[stored + LEFT_OUT] = whole
        return tables


def _masked(observed: np.ndarray, present: np.ndarray) -> np.ndarray:
    return np.where(present, observed, np.nan)


def _guesses_of_present(
    subject: Subject, counted: xr.Dataset, can_check: bool
) -> Iterator[xr.Variable | None]:
    """Give the cases that all systems have: first as the sums suggest them, and last as they are.

    None stands for all that were observed. Where the forecasts lack places that were observed, the
    fullest start stands for all. That is right for a mask of the land or the sea. If it does not
    give the counted weights, or one cannot check that, the forecasts are read again.
    """
    has_cases = counted["count"].variable.any("region")
    is_observed = counted["observed_weight"].variable.any("region")
    lacking = counted["weight"].variable < (1 - 1e-9) * counted["observed_weight"].variable
    forecasts = [paired["forecast"] for paired in subject.paired.values()]
    if not (lacking & has_cases).any():
        yield None if (has_cases == is_observed).all() else has_cases
    elif can_check:
        others = [dim for dim in counted["count"].dims if dim != subject.start]
        fullest = {subject.start: int(counted["count"].sum(others).values.argmax())}
        masks = [_has_forecast(forecast.isel(fullest)).compute() for forecast in forecasts]
        yield elementwise(_all_of, bool, has_cases, *masks)
    yield elementwise(_all_of, bool, *map(_has_forecast, forecasts), has_cases)


def _all_of(*masks: np.ndarray) -> np.ndarray:
    return reduce(np.logical_and, masks)


def _has_forecast(data: xr.DataArray) -> xr.Variable:
    forecast = Forecast.of(data, "forecast")
    sizes = {dim: size for dim, size in data.sizes.items() if dim != forecast.dim}
    present = partial(_present_in, forecast.distribution, [*sizes, forecast.dim])
    return Mapped(present, sizes, [(sizes, bool)]).on([forecast.data.variable], "present")[0]


def _present_in(
    distribution: Distribution, dims: Sequence[Hashable], block: xr.Variable
) -> list[xr.Variable]:
    return [xr.Variable(dims[:-1], distribution.present(with_axes(block, dims)))]
