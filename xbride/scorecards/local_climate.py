"""The score of each place's own climate, summed by start and region, from the observations."""

import math
from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from functools import partial, reduce
from operator import and_

import numpy as np
import xarray as xr

from xbride import core
from xbride.cases.labels import By
from xbride.cases.options import Dependence
from xbride.cases.request import Request
from xbride.cases.sample import Sample
from xbride.climates.advice import suited_strata
from xbride.climates.fitting import EXTRAS
from xbride.climates.options import with_strata
from xbride.climates.strata import Strata
from xbride.engine.mapping import Mapped, with_axes
from xbride.engine.plans import Input
from xbride.engine.reduction import Arrays, Output, Reduction, of_steps
from xbride.forecasts.distribution import Distribution
from xbride.forecasts.finding import Forecast
from xbride.passes import states_by_unit
from xbride.scorecards.climate_scores import ClimateScores
from xbride.scorecards.contents import entry_dims
from xbride.scorecards.reading import by_start_and_region, events_sample, of_places
from xbride.scorecards.subjects import Subject
from xbride.statistics.means import FIRST

SMALL_BYTES = 2**28  # of forecasts that are read again, if they lack cases that were observed
ENTRIES = FIRST + 2 + len(EXTRAS)  # of a climate's table; `statistics/climate.py` names them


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
    """Those that the scores need, for the cases that are `counted`."""
    if "crps" not in scores and not subject.events:
        return {}
    present = _present(subject, counted)

    def lazy_table(name: str, sample: Sample, cases: xr.Dataset) -> xr.Variable:
        by = suited_strata(cases, [subject.start]) if climate_by is None else climate_by
        sample, strata = with_strata(sample, dependence, by, warn=climate_by is not None)
        sums = _sums(sample, strata, dependence, present, weights)
        return xr.Variable([*sums.dims[:-1], *entry_dims(name)], sums.data)

    lazy = {}
    if "crps" in scores:
        observed = subject.first["observed"]
        alone = {"forecast": observed.rename("forecast").expand_dims("member")}
        sample = Request.of_values(alone, observed, subject.start, {}).sample
        lazy["crps_climate"] = lazy_table("crps_climate", sample, subject.first)
    if subject.events:
        sample, dim = events_sample(subject, next(iter(subject.events)), [subject.start])
        each = [lazy_table("brier_climate", one, subject.first_events) for one in _apart(sample)]
        lazy["brier_climate"] = xr.Variable.concat(each, dim)
        if "rps" in scores:
            lazy["rps_climate"] = lazy_table("rps_climate", sample, subject.first_events)
    done = compute(xr.Dataset(lazy))
    return {name: _scaled(done.variables[name], counted.variables["weight"]) for name in lazy}


def _apart(sample: Sample) -> list[Sample]:
    """One for each threshold."""
    samples = []
    for i, (pair, encoding) in enumerate(zip(sample.pairs, sample.encodings, strict=True)):
        pinning = sample.pinning and replace(sample.pinning, rates=sample.pinning.rates[i : i + 1])
        samples.append(replace(sample, pairs=(pair,), encodings=(encoding,), pinning=pinning))
    return samples


def _scaled(table: xr.Variable, weight: xr.Variable) -> xr.Variable:
    """Where `_present` has other cases than were counted, their mean score stands for those."""
    its_weight = table[..., 0]
    return table * (weight / its_weight.where(its_weight > 0)).fillna(0)


def _present(subject: Subject, counted: xr.Dataset) -> xr.Variable:
    """Which cases all systems have, from their sums where those tell.

    Where the forecasts lack places that were observed, small ones are read again. Of large ones the
    fullest start stands for all, as it does for a mask of the land or the sea.
    """
    has_cases = counted["count"].variable.any("region")
    lacking = counted["weight"].variable < (1 - 1e-9) * counted["observed_weight"].variable
    if not (lacking & has_cases).any():
        return has_cases
    forecasts = [paired["forecast"] for paired in subject.paired.values()]
    if sum(forecast.nbytes for forecast in forecasts) > SMALL_BYTES:
        others = [dim for dim in counted["count"].dims if dim != subject.start]
        fullest = int(counted["count"].sum(others).values.argmax())
        forecasts = [forecast.isel({subject.start: fullest}) for forecast in forecasts]
    return reduce(and_, map(_has_forecast, forecasts), has_cases)


def _has_forecast(data: xr.DataArray) -> xr.Variable:
    forecast = Forecast.of(data, "forecast")
    sizes = {dim: size for dim, size in data.sizes.items() if dim != forecast.dim}
    present = partial(_present_in, forecast.distribution, [*sizes, forecast.dim])
    (lazy,) = Mapped(present, sizes, [(sizes, bool)]).on([forecast.data.variable], "present")
    return lazy.compute()


def _present_in(
    distribution: Distribution, dims: Sequence[Hashable], block: xr.Variable
) -> list[xr.Variable]:
    return [xr.Variable(dims[:-1], distribution.present(with_axes(block, dims)))]


def _sums(
    sample: Sample,
    strata: Strata,
    dependence: Dependence,
    present: xr.Variable,
    weights: xr.DataArray,
) -> xr.Variable:
    """(..., start, region, entry), of the cases that are `present`. `sample` pools no places."""
    observed = [y for _, y in sample.pairs]
    scores = ClimateScores(sample, strata, dependence, present).on([*observed, present], "climate")
    (start,) = sample.dims
    steps = sample.sizes[start]
    sizes = {"_start": steps, "region": weights.sizes["region"], "_sum": ENTRIES}
    reduction = Reduction(
        "climate",
        chunk=_by_start,
        combine=states_by_unit.combine,
        finalize=partial(by_start_and_region, steps, sizes["region"]),
        outputs={"sums": Output(sizes=sizes)},
        state_size=math.prod(sizes.values()),
        case_size=4,
    )
    inputs = [
        Input(scores[0]),
        Input(scores[1]),
        Input(scores[2], ("_extra",)),
        Input(weights.variable, ("region",)),
        Input(xr.Variable([start], np.arange(steps))),
    ]
    sums = core.reduce(reduction, inputs, [*weights.dims[:-1], start])["sums"]
    return xr.Variable([*sums.dims[:-3], start, *sums.dims[-2:]], sums.data)


def _by_start(blocks: Arrays) -> Arrays:
    fitted, honest, extras, weights, numbers = blocks
    by_place = of_places(weights)
    present = ~np.isnan(fitted)
    scores = [fitted, honest]
    if not present.all():
        scores = [np.where(present, score, 0) for score in scores]
    has_case = present.swapaxes(-1, -2).astype(float)
    total = has_case @ by_place
    summed = [score.swapaxes(-1, -2) @ by_place for score in scores]
    shares = [
        has_case @ (np.nan_to_num(extras[..., :1, i]) * by_place**power)
        for i, power in enumerate(EXTRAS.values())
    ]
    sums = np.stack(np.broadcast_arrays(*[total] * FIRST, *summed, *shares), -1)
    return states_by_unit.state(sums.reshape(*sums.shape[:-2], -1), of_steps(numbers))
