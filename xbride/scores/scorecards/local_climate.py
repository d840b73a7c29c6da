"""The score of each place's own climate, summed by start and region.

It is the climate of the direct calls, fitted from the observations alone where that is enough.
"""

from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import replace
from functools import partial, reduce

import numpy as np
import xarray as xr

from xbride._engine.mapping import Mapped, elementwise, with_axes
from xbride._engine.plans import Plan, together
from xbride._engine.running import carried_out
from xbride.inference.cases.labels import By
from xbride.inference.cases.options import Dependence
from xbride.inference.cases.request import Request
from xbride.inference.cases.sample import REGION, Sample
from xbride.inference.climates.advice import suited_strata
from xbride.inference.climates.options import with_places, with_strata
from xbride.meaning.forecasts.distribution import Distribution
from xbride.meaning.forecasts.finding import Forecast
from xbride.scores.rps import by_threshold
from xbride.scores.scorecards.reading import as_stored, by_start_and_region, event_dim
from xbride.scores.scorecards.subjects import Subject


def climate_tables(
    subject: Subject,
    scores: Sequence[str],
    *,
    counted: xr.Dataset,
    weights: xr.DataArray,
    climate_by: By,
    dependence: Dependence,
    compute: Callable[[xr.Dataset], xr.Dataset],
) -> dict[str, xr.Variable]:
    """Return the tables that the scores need, for the cases that are `counted`."""

    def planned(
        sample: Sample, present: xr.Variable | None, cases: xr.Dataset
    ) -> Plan[xr.Variable]:
        pairs = []
        for _, observed in sample.pairs:
            y = (
                observed
                if present is None
                else elementwise(_masked, np.result_type(observed.dtype, "f4"), observed, present)
            )
            pairs.append((y, y))
        by_region = weights.rename(region=REGION).variable
        sample = replace(sample, pairs=tuple(pairs), weights=by_region, member_dims=())
        labels = suited_strata(cases, [subject.start]) if climate_by is None else climate_by
        by = with_places(labels, subject.places)
        sample, strata = with_strata(sample, dependence, by, with_warnings=climate_by is not None)
        starts = np.arange(sample.sizes[subject.start])
        fitted = strata.learned(sample, dependence, starts)
        return fitted.map(lambda climate: by_start_and_region(climate.by_unit, subject.start))

    samples = dict(_samples(subject, scores))
    tables: dict[tuple[str, int | None], xr.Variable] = {}
    for present in _guesses_of_present(subject, counted) if samples else []:
        plans = [planned(sample, present, cases) for sample, cases in samples.values()]
        lazy = carried_out(together(plans))
        done = compute(xr.Dataset(dict(enumerate(lazy))))
        tables = {key: as_stored(key[0], done.variables[i]) for i, key in enumerate(samples)}
        weight = counted.variables["weight"]
        if all((abs(table[..., 0] - weight) <= 1e-9 * weight).all() for table in tables.values()):
            break
    joined = {name: table for (name, threshold), table in tables.items() if threshold is None}
    if subject.events:
        each = [table for (_, threshold), table in tables.items() if threshold is not None]
        joined["brier_climate"] = xr.Variable.concat(
            each, event_dim(subject.first_events["observed"])
        )
    return joined


def _masked(observed: np.ndarray, present: np.ndarray) -> np.ndarray:
    return np.where(present, observed, np.nan)


def _samples(
    subject: Subject, scores: Sequence[str]
) -> Iterator[tuple[tuple[str, int | None], tuple[Sample, xr.Dataset]]]:
    """Give each climate's name and threshold, its sample, and the cases that decide its strata.

    The observations stand in for the forecast, which only says which cases there are.
    """
    dims = [*subject.places, subject.start]
    if "crps" in scores:
        observed = subject.first["observed"]
        alone = observed.rename("forecast").expand_dims("member")
        sample = Request.of_values(alone, observed, dims, {}).sample
        yield ("crps_climate", None), (sample, subject.first)
    if not subject.events:
        return
    outcomes = subject.first_events["observed"]
    dim = event_dim(outcomes)
    for threshold in range(outcomes.sizes.get(dim, 1)):
        one = outcomes.isel({dim: threshold}, missing_dims="ignore")
        yield (
            ("brier_climate", threshold),
            (Request.of(one, one, dims, {}).sample, subject.first_events),
        )
    if "rps" in scores:
        sample = Request.of(outcomes, outcomes, dims, {}).sample
        sample = by_threshold(sample, dim) if dim in outcomes.dims else sample
        yield ("rps_climate", None), (sample, subject.first_events)


def _guesses_of_present(subject: Subject, counted: xr.Dataset) -> Iterator[xr.Variable | None]:
    """Give the cases that all systems have: first as the sums suggest them, and last as they are.

    None stands for all that were observed. Where the forecasts lack places that were observed, the
    fullest start stands for all. That is right for a mask of the land or the sea. If it does not
    give the counted weights, the forecasts are read again.
    """
    has_cases = counted["count"].variable.any("region")
    is_observed = counted["observed_weight"].variable.any("region")
    lacking = counted["weight"].variable < (1 - 1e-9) * counted["observed_weight"].variable
    forecasts = [paired["forecast"] for paired in subject.paired.values()]
    if not (lacking & has_cases).any():
        yield None if (has_cases == is_observed).all() else has_cases
    else:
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
