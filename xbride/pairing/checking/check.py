"""`paired.bride.check()`: which faults to look for in a pair, and in which order."""

from collections.abc import Hashable
from dataclasses import replace

import numpy as np
import xarray as xr

from xbride._kernels.members import OPERATORS
from xbride.inference.cases.alignment import as_dataarray
from xbride.inference.cases.categories import category_dim, category_ranks
from xbride.meaning.conventions.messages import counted
from xbride.meaning.conventions.roles import listed, quantile_dim
from xbride.meaning.conventions.units import OWN_UNITS, conversion, is_percent
from xbride.meaning.forecasts.finding import central
from xbride.meaning.kinds import PERSISTENCE, member_dim_of
from xbride.meaning.meaning import Meaning
from xbride.meaning.two_sides import is_probability
from xbride.pairing.checking import arrangement, flags, sizes, totals
from xbride.pairing.checking.subsample import FEWEST_CASES, Sides, Subsample, subsample_of

# Of these, each would also look like those after it, so the first that is found is given.
_OF_KIND = (
    sizes.probabilities_with_units,
    totals.running_forecast,
    totals.running_observations,
    totals.differenced_forecast,
    totals.differenced_twice,
)
_OF_UNITS = (sizes.wrong_temperature_scale, sizes.wrong_scale, sizes.wrong_offset)


def findings(
    forecast: xr.DataArray,
    observed: xr.DataArray,
    *,
    op: str | None,
    quantiles: bool,
    member_dim: Hashable | None,
    anomalies: bool = False,
) -> list[str]:
    """See `BrideDataset.check`. An offset does not matter if `anomalies` will be taken."""
    if op not in (None, *OPERATORS):
        raise ValueError(f"op={op!r} is unknown. Use one of {listed(OPERATORS)}.")
    forecast = as_dataarray(forecast, "forecast", None)
    observed = as_dataarray(observed, "observed", None)
    if not forecast.size or not observed.size:
        return []
    kind = Meaning.of(forecast).kind
    if kind.value in ("quantiles", "normal") and member_dim is None:
        forecast = forecast if quantile_dim(observed) else central(forecast)
    meaning = Meaning.of(forecast)
    other = Meaning.of(observed)
    if PERSISTENCE in forecast.attrs:  # it is the observations, and is meant to lag behind them
        return []
    sides = Sides(meaning, other, observed.attrs.get(OWN_UNITS, other.units.value))
    member_dim = member_dim_of(forecast, member_dim)
    if member_dim is None and is_probability(meaning, other):
        candidates = _of_probabilities(forecast, observed, sides, op)
    else:
        subsample = subsample_of(forecast, observed, member_dim)
        # Pure numbers along `quantile` may yet be the probabilities of events beyond quantiles.
        unsure = kind.value == "quantiles" and not kind.known
        if unsure and not (np.abs(subsample.members - 0.5) > 0.5).any():
            return []
        candidates = _of_values(subsample, sides, quantiles, anomalies)
    return [finding for finding in candidates if finding]


def _of_values(
    subsample: Subsample, sides: Sides, quantiles: bool, anomalies: bool
) -> list[str | None]:
    forecast_units = sides.forecast.units.value
    other = sides.observed.units.value
    if (
        forecast_units and other and (factors := conversion(other, forecast_units))
    ):  # where `pair` was skipped
        subsample = subsample.with_observed(lambda observed: observed * factors[0] + factors[1])
        sides = replace(sides, observed=replace(sides.observed, units=sides.forecast.units))
    subsample, flagged = flags.without_flags(subsample, sides, issued=False)
    if sides.forecast.is_direction or sides.observed.is_direction:
        return [flagged]

    of_kind = next(filter(None, (fault(subsample, sides) for fault in _OF_KIND)), None)
    if of_kind:
        return [flagged, of_kind]
    faults = [fault for fault in _OF_UNITS if not (anomalies and fault is sizes.wrong_offset)]
    if (of_anomaly := sizes.one_is_anomaly(subsample, sides)) is not None:
        of_units = None if anomalies else of_anomaly
    else:
        of_units = next(filter(None, (fault(subsample, sides) for fault in faults)), None)
    if not (flagged or of_units):
        flagged = flags.flags_in_a_mean(subsample, sides)
    return [
        flagged,
        None if quantiles else of_units,
        arrangement.shifted_in_time(subsample, sides),
        arrangement.turned_map(subsample, sides),
        _too_few_cases(subsample, sides),
    ]


def _too_few_cases(subsample: Subsample, sides: Sides) -> str | None:
    both = np.isfinite(subsample.observed) & np.isfinite(subsample.members).any(-1)
    cases = int(both.reshape(len(both), -1).any(1).sum())
    if cases >= FEWEST_CASES:
        return None
    return (
        f"{sides.forecast.name!r} was not fully checked: with {counted(cases, 'time')} and not "
        f"{FEWEST_CASES}, wrong units, running totals and shifts in time can go unseen. Look at "
        "them yourself, or pass more."
    )


def _of_probabilities(
    forecast: xr.DataArray, observed: xr.DataArray, sides: Sides, op: str | None
) -> list[str | None]:
    issued = sides.forecast.issued
    if (dim := category_dim(forecast)) is not None:  # the highest, which is above its edge
        highest = {dim: int(np.argmax(category_ranks(forecast, dim)))}
        forecast, observed = (x.isel(highest, missing_dims="ignore") for x in (forecast, observed))
        op = ">"
    subsample = subsample_of(forecast, observed, None)
    if is_percent(sides.forecast.units.value):
        subsample = replace(subsample, members=subsample.members / 100)
    subsample, flagged = flags.without_flags(subsample, sides, issued=True)
    known = subsample.observed[np.isfinite(subsample.observed)]
    if "event" in observed.attrs or (op is None and np.isin(known, (0, 1)).all()):
        op = ">"  # outcomes are of the event itself
    elif op is None:
        op = ">" if issued is None else issued.op
    if op is None:  # as between two limits, so the probability need not rise or fall
        return [flagged]

    if opposite := arrangement.opposite_event(subsample, sides, op, dim):
        return [flagged, opposite]
    if op[0] == "<":
        subsample = subsample.with_observed(np.negative)
    shifted = arrangement.shifted_in_time(subsample, sides)
    turned = arrangement.turned_map(subsample, sides)
    return [flagged, shifted, turned, _too_few_cases(subsample, sides)]
