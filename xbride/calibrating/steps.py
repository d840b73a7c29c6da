"""`calibrate` and `calibration`: each case by the others, or new forecasts by all of them."""

from collections.abc import Hashable
from dataclasses import replace

import xarray as xr

from xbride.calibrating.fitting import Fitting
from xbride.calibrating.folds import FOLD
from xbride.calibrating.forms import form_of
from xbride.calibrating.issuing import FIT, issued
from xbride.calibrating.stored import applied, as_stored
from xbride.events.thresholds import at_each_case
from xbride.inference.cases.alignment import as_dataarray
from xbride.inference.cases.call import with_variables
from xbride.inference.cases.labels import By
from xbride.inference.cases.sample import Dims
from xbride.meaning.conventions import roles
from xbride.meaning.conventions.stacking import as_members
from xbride.meaning.two_sides import are_values


def calibration(
    paired: xr.Dataset,
    *,
    by: By = None,
    nonnegative: bool | None = None,
    dim: Dims | None = None,
    member_dim: Hashable | None = None,
    forecast: roles.Names | None = None,
    observed: Hashable | None = None,
) -> xr.Dataset:
    """Fit a calibration to all the cases, to save and to apply to new forecasts.

    The method is that of `ds.bride.calibrate`, which shows what skill to expect. Lazy data give a
    lazy fit, so compute it or save it before you use it twice.

    Args:
        paired: A hindcast with its observations, as from `pair`; or their events.
        by: The seasons with a fit of their own. By default the month of the start, if the record
            is long enough, and its hour. `[]` is one fit for the whole year.
        nonnegative: Whether the values are amounts that pile up at zero or near it, as rain and
            wind speed do. By default their name tells, or else a sample of the forecasts.
        dim: The dimension of the starts. By default the time-like one.
        member_dim: By default found by CF metadata or its usual names.
        forecast: The variable's name, if it has no usual one. A list names several members.
        observed: The same for the observations.

    Returns:
        `intercept` and `slope`, and for values `variance` and `variance_slope`, by season, lead and
        place; and `n`. The attributes say what it is a fit of.

    Examples:
        >>> import xbride
        >>> forecast, observed = xbride.datasets.hindcast()
        >>> fit = xbride.calibration(xbride.pair(forecast, observed))
        >>> fit.slope.dims
        ('month', 'lead', 'lat', 'lon')
    """
    if not isinstance(paired, xr.Dataset):
        raise TypeError(
            "A calibration is fitted to forecasts with their observations. Pass what "
            "xbride.pair(forecast, observed) gives."
        )
    sides = roles.find_pair(paired, forecast, observed)
    fitting = _fitting(*sides, with_variables(paired, by), nonnegative, dim, member_dim)
    fitting = replace(fitting, folds=fitting.folds.of_all_cases())
    return as_stored(fitting, paired.attrs.get("regrid"))


def calibrate(
    dataset: xr.Dataset,
    fit: xr.Dataset | None,
    *,
    by: By,
    nonnegative: bool | None,
    dim: Dims | None,
    member_dim: Hashable | None,
    forecast: roles.Names | None,
    observed: Hashable | None,
) -> xr.Dataset:
    """See `BrideDataset.calibrate`."""
    by = with_variables(dataset, by)
    others = dataset.drop_vars(roles.ENSEMBLE_SIZE, errors="ignore")
    errors: dict[str, xr.Variable] = {}
    if fit is None:
        raw, truth = _pair_in(others, forecast, observed)
        made, errors = _held_out(_fitting(raw, truth, by, nonnegative, dim, member_dim))
    else:
        if nonnegative is not None or dim is not None:
            raise ValueError("nonnegative= and dim= are settled by the fit. Leave them out.")
        raw = _forecast_in(others, forecast, observed)
        made = applied(fit, raw, by, member_dim)
    # A saved fit may bring a grid to stations, and the grid's labels then go.
    gone = [each for each in raw.dims if each in others.dims and each not in made.dims]
    used = forecast if isinstance(forecast, list) else [raw.name]
    others = others.drop_vars([*used, roles.NARROWING], errors="ignore").drop_dims(
        gone, errors="ignore"
    )
    return others.assign({made.name: made} | errors)[[made.name, *others.data_vars, *errors]]


def _pair_in(
    dataset: xr.Dataset, forecast: roles.Names | None, observed: Hashable | None
) -> tuple[xr.DataArray, xr.DataArray]:
    if len(dataset.data_vars) < 2:
        raise ValueError(
            "There are no observations to calibrate by. Pair the forecast with xbride.pair first; "
            "or for new forecasts pass a fit, from xbride.calibration."
        )
    return roles.find_pair(dataset, forecast, observed)


def _forecast_in(
    dataset: xr.Dataset, forecast: roles.Names | None, observed: Hashable | None
) -> xr.DataArray:
    if isinstance(forecast, list):
        return as_members({name: dataset[name] for name in forecast})
    if forecast is None and (
        observed is not None or not set(roles.OBSERVED_NAMES).isdisjoint(dataset)
    ):
        return roles.find_pair(dataset, forecast, observed)[0]
    return roles.only_variable(dataset, forecast, "forecast", "forecast=")


def _fitting(
    forecast: xr.DataArray,
    observed: xr.DataArray,
    by: By,
    nonnegative: bool | None,
    dim: Dims | None,
    member_dim: Hashable | None,
) -> Fitting:
    forecast = as_dataarray(forecast, "forecast", None)
    observed = as_dataarray(observed, "observed", None)
    of_values = member_dim is not None or are_values(forecast, observed)
    form = form_of(forecast, of_values, member_dim, nonnegative)
    return Fitting.of(form, observed, by, dim)


def _held_out(fitting: Fitting) -> tuple[xr.DataArray, dict[str, xr.Variable]]:
    """Calibrate each case by the fit that has not seen its block. The `FIT_ERRORS` come too."""
    folds = fitting.folds
    coefficients, _ = fitting.fitted()
    fits = xr.Variable.concat([folds.of_cases, 0 * folds.of_cases + folds.count], FIT)
    parts = {FOLD: xr.DataArray(fits)} | {each.name: each for each in fitting.seasons}
    of_cases = at_each_case(coefficients, parts, fitting.form.values, "fit", from_earlier_pass=True)
    forecast, errors = issued(fitting.form, of_cases.variable, fitting.observed)
    forecast.attrs[roles.CALIBRATED] = f"{fitting}, {folds}"
    fitted = ("without its block", "of all the cases")
    for error, words in zip(errors, fitted, strict=True):
        error.attrs = {"long_name": f"error of the forecast's centre, by the fit {words}"}
        error.attrs[roles.FOLDS] = folds.count
    return forecast, dict(zip(roles.FIT_ERRORS, errors, strict=True))
