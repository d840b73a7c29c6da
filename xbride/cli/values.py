"""What the commands do to paired values before a score or an event: sorting, and anomalies."""

from collections.abc import Hashable, Sequence

import click
import xarray as xr

from xbride.cli.options import Options, scores_values, wants_anomalies
from xbride.inference.climates.advice import suited_climatology
from xbride.meaning.conventions import roles
from xbride.meaning.conventions.event import ANOMALIES, for_any_dates
from xbride.meaning.forecasts.crossing import counted_in_order
from xbride.meaning.forecasts.finding import by_level, values_dim
from xbride.meaning.kinds import KEY
from xbride.pairing.checking.drift import FEWEST_YEARS, drift_of

# A bias of half the error's own size costs a tenth of the CRPS. A trend with a tenth of the
# variance gives noise a correlation of 0.1.
MUCH_BIAS = 0.2
MUCH_TREND = 0.1
OFTEN_DRY = 0.05  # beyond which anomalies do the CRPS and the ranks more harm than good


def with_sorted_quantiles(paired: xr.Dataset, name: Hashable) -> xr.Dataset:
    """A task can count only its own part of the crossed ones, so all are counted here."""
    dim = roles.quantile_dim(paired["forecast"])
    ordered = by_level(paired["forecast"], dim)
    return paired.drop_dims([dim]).assign(forecast=counted_in_order(ordered, dim, str(name)))


def as_anomalies(paired: xr.Dataset, dims: Sequence[Hashable], options: Options) -> xr.Dataset:
    anomalies = paired.bride.anomalies(
        by=options["by"] or None,
        window=options["window"],
        climatology=options["climatology"],
        detrend=options["detrend"],
        plain=options["plain"],
        dim=list(dims),
        member_dim=options["member_dim"],
    )
    click.echo(f"Anomalies: {for_any_dates(anomalies.attrs[ANOMALIES])}")
    return anomalies


def advice_on_drift(
    paired: xr.Dataset, name: Hashable, dims: Sequence[Hashable], options: Options
) -> list[str]:
    """Where a bias or a trend that is still in the values explains much of a score."""
    of_values = scores_values(options)
    times = roles.first_times(paired, dims)
    is_long = times is not None and _years_spanned(times) >= FEWEST_YEARS - 1
    has_event = options["quantile"] is not None or options["threshold"] is not None
    if options["no_check"] or options["detrend"] or not (of_values or (has_event and is_long)):
        return []
    forecast = paired["forecast"].rename(name)
    is_single = of_values and values_dim(forecast) is None
    kind = options["kind"] or forecast.attrs.get(KEY) or ("value" if is_single else None)
    drift = drift_of(forecast.assign_attrs({KEY: kind}), paired["observed"], options["member_dim"])
    if drift.dry > OFTEN_DRY:
        return []
    grouped = options["by"] or options["window"] is not None
    groups = "" if grouped else suited_climatology(paired, dims)
    notes = []
    if (
        drift.bias > MUCH_BIAS
        and of_values
        and not (wants_anomalies(options) or options["calibrate"])
    ):
        notes.append(
            "In a sample of the values, the forecast's bias makes up much of its mean square "
            f"error. To verify what is left, add --anomalies{groups}."
        )
    if drift.trend > MUCH_TREND:
        notes.append(
            f"In a sample of the values, a trend that the forecast shares is {drift.trend:.0%} of "
            f"the observed variance, and counts as skill. To remove it, add --detrend{groups}."
        )
    return notes


def _years_spanned(times: xr.DataArray) -> float:
    years = times.dt.year if roles.is_dates(times) else times
    return float(years.max() - years.min())
