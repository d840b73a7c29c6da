"""A fit on disk, and tomorrow's forecast."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hindcasts import KINDS, hindcast
from scipy import special, stats

import xbride

TERCILES = {"quantile": [1 / 3, 2 / 3], "by": "init.month"}


@pytest.fixture(scope="module")
def archive():
    """A hindcast, its observations, and one later forecast."""
    forecast, observed = xbride.datasets.hindcast(years=9)
    forecast = forecast.isel(lat=slice(-3, None), lon=slice(4)).assign_attrs(centre="ours")
    return forecast.sel(init=slice("1998")), observed, forecast.sel(init=["1999-11-01"])


@pytest.fixture(scope="module")
def fit(archive):
    return xbride.calibration(xbride.pair(*archive[:2]))


def test_a_new_forecast_gets_the_quantiles_that_the_stored_coefficients_say(archive, fit):
    new = archive[2].isel(init=0)
    line = fit.sel(month=11, drop=True)
    mean = line.intercept + line.slope * new.mean("member")
    deviation = np.sqrt(line.variance + line.variance_slope * new.var("member", ddof=1))
    scores = stats.norm.ppf((stats.rankdata(new, axis=0) - 0.5) / 10)
    calibrated = new.bride.calibrate(fit)
    np.testing.assert_allclose(calibrated, mean.values + deviation.values * scores, rtol=1e-6)
    assert calibrated.coords.to_dataset().identical(new.coords.to_dataset())
    assert (calibrated.name, calibrated.dtype) == ("t2m", np.float32)
    assert calibrated.attrs.items() > new.attrs.items()


@pytest.mark.parametrize("kind", KINDS)
def test_the_fit_of_the_other_years_is_that_of_a_held_out_one(kind, tmp_path):
    raw = KINDS[kind](hindcast(72))
    xbride.calibration(raw.sel(init=slice("2005"))).to_netcdf(tmp_path / "fit.nc")
    expected = raw.bride.calibrate().forecast.sel(init="2006")
    new = raw.sel(init="2006").drop_vars("observed")
    for saved in xr.load_dataset(tmp_path / "fit.nc"), xbride.open_archive(tmp_path / "fit.nc"):
        assert saved.xbride_format_version == 1
        xr.testing.assert_allclose(new.bride.calibrate(saved).forecast.compute(), expected)


def test_a_fit_in_the_first_format_is_still_applied():
    saved = xr.load_dataset(Path(__file__).parents[1] / "format_1" / "calibration.nc")
    new = hindcast(places=2).isel(init=[-1]).assign_coords(init=pd.to_datetime(["2020-12-01"]))
    raw = new.bride.events(280)
    line = saved.sel(month=12)
    log_odds = line.intercept + line.slope * special.logit((6 * raw.forecast + 0.5) / 7)
    np.testing.assert_allclose(raw.bride.calibrate(saved).forecast.T, special.expit(log_odds))


@pytest.mark.parametrize(
    "part",
    [
        lambda x: x.isel(lead=[2, 0]),
        lambda x: x.isel(lead=1),
        lambda x: x.isel(lat=slice(None, None, -1), lon=[1, 2]),
        lambda x: x.isel(lat=0, lon=1),
        lambda x: x.rename(init="forecast_reference_time", lead="step", lat="latitude"),
        lambda x: x.assign_coords(lon=x.lon % 360),
        lambda x: x.assign_attrs(units="kelvin").transpose(),
        lambda x: x.chunk(lead=1),
    ],
)
def test_a_part_of_the_fits_labels_in_any_order_or_spelling_is_calibrated(archive, fit, part):
    new = archive[2]
    np.testing.assert_allclose(part(new).bride.calibrate(fit), part(new.bride.calibrate(fit)))


def test_a_new_forecast_may_have_more_members(archive, fit):
    new = archive[2]
    more = xr.concat([new, new + 0.01], "member").assign_coords(member=range(20))
    means = [each.bride.calibrate(fit).mean("member") for each in (new, more)]
    np.testing.assert_allclose(*means, atol=0.02)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda x: x.assign_coords(lat=x.lat + 0.5), "'t2m' is on another grid"),
        (lambda x: x.isel(lat=0).drop_vars("lat"), "another grid"),
        (lambda x: x.isel(lat=0).assign_coords(lat=3.0), "another grid"),
        (lambda x: (x - 273.15).assign_attrs(units="degC"), "units 'K', but 't2m' has .* 'degC'"),
        (lambda x: x.drop_attrs(deep=False), "has no units"),
        (lambda x: x.assign_coords(lead=x.lead.copy(data=[1, 2, 3])), "has the lead 3 months"),
        (lambda x: x.assign_coords(lead=x.lead.assign_attrs(units="days")), "the lead 0 days"),
        (lambda x: x.isel(lead=0, drop=True), "goes by 'lead', which 't2m' lacks"),
        (lambda x: x.isel(init=0, drop=True), "goes by 'init.month'"),
        (lambda x: x.isel(member=0, drop=True), "is of members, but 't2m' holds single values"),
        (lambda x: x.to_dataset().bride.events(289), "is of members, but .* probabilities"),
        (lambda x: xbride.pair(x, None, leads={0: (0, 1)}), "of the leads as issued, but"),
    ],
)
def test_another_grid_unit_lead_or_kind_is_refused_by_name(archive, fit, change, message):
    with pytest.raises(ValueError, match=message):
        change(archive[2]).bride.calibrate(fit)


def test_a_fit_of_one_start_month_and_lead_refuses_others(archive):
    forecast, observed, new = archive
    may = xbride.pair(forecast.sel(init=forecast.init.dt.month == 5), observed)
    with pytest.raises(ValueError, match="has no month 11, only 5"):
        new.bride.calibrate(xbride.calibration(may))
    with pytest.raises(ValueError, match=r"has the lead 0 months, but .* only 1 month"):
        new.bride.calibrate(xbride.calibration(may.sel(lead=1), by=[]))


@pytest.mark.parametrize(
    ("event", "message"),
    [
        ({"threshold": 290}, "has the threshold 290"),
        ({"threshold": [289, 290]}, "has the threshold 290"),
        ({"threshold": 289, "op": "<"}, "event '> 289.0 K', but 'forecast' is of '< 289.0 K'"),
        ({"quantile": 0.5}, "Use the fit's event"),
        (None, "Make its events first"),
    ],
)
def test_another_event_is_refused_by_name(archive, event, message):
    fit = xbride.calibration(xbride.pair(*archive[:2]).bride.events(289))
    new = archive[2].to_dataset()
    with pytest.raises(ValueError, match=message):
        (new if event is None else new.bride.events(**event)).bride.calibrate(fit)


def test_terciles_take_the_hindcasts_own_climatology_and_no_other(archive):
    paired = xbride.pair(*archive[:2])
    fit = xbride.calibration(paired.bride.events(**TERCILES, categories=True))
    new = archive[2].to_dataset()
    outlook = new.bride.events(xbride.climatology(paired, **TERCILES), categories=True)
    np.testing.assert_allclose(outlook.bride.calibrate(fit).forecast.sum("category"), 1)
    shorter = xbride.climatology(paired.sel(init=slice("1996")), **TERCILES)
    for other in {"threshold": shorter}, TERCILES:
        with pytest.raises(ValueError, match="Pass the hindcast's quantiles as threshold="):
            new.bride.events(**other, categories=True).bride.calibrate(fit)


def test_the_fits_own_years_are_warned_of(archive, fit):
    with pytest.warns(xbride.VerificationWarning, match="96 of these starts lie in the calib"):
        archive[0].bride.calibrate(fit)


@pytest.mark.parametrize(
    ("start", "unseen"), [("2002-07-01", "month 7"), ("2002-01-05 12:00", "hour 12")]
)
def test_a_fit_for_the_whole_year_warns_of_a_month_or_hour_that_it_has_not_seen(start, unseen):
    winter = hindcast(60, "D")
    new = winter.forecast[:1].assign_coords(init=pd.to_datetime([start]))
    with pytest.warns(xbride.VerificationWarning, match=f"has seen no start in {unseen}"):
        new.bride.calibrate(xbride.calibration(winter))


def test_what_is_no_fit_or_of_a_later_format_is_refused(archive, fit):
    with pytest.raises(TypeError, match="fit is no calibration"):
        archive[2].bride.calibrate(fit.drop_attrs())
    with pytest.raises(ValueError, match="format version 2"):
        archive[2].bride.calibrate(fit.assign_attrs(xbride_format_version=2))


def test_seasons_by_the_valid_time_need_none_on_the_new_forecast(archive, fit):
    by_valid = xbride.calibration(xbride.pair(*archive[:2]), by="valid_time.month")
    new = archive[2]
    np.testing.assert_allclose(new.bride.calibrate(by_valid), new.bride.calibrate(fit), rtol=1e-6)


@pytest.mark.parametrize(
    "options",
    [{"leads": {"season": (0, 2)}}, {"leads": [(1, 2)], "period": "1MS", "over": "max"}],
)
def test_a_forecast_alone_gets_the_windows_that_pairing_gives(archive, options):
    forecast, observed, _ = archive
    paired = xbride.pair(forecast, observed, **options).forecast
    alone = xbride.pair(forecast, None, **options).t2m
    xr.testing.assert_equal(alone, paired)
    assert alone.xbride_leads == paired.xbride_leads


def test_running_totals_are_differenced_and_brought_to_the_fits_gauges():
    rng = np.random.default_rng(0)
    days = pd.date_range("2020", periods=62)
    coords = {"init": days[:60], "member": range(4), "step": pd.to_timedelta([1, 2], "D")}
    coords |= {"lat": [50.0, 51.0], "lon": [5.0, 6.0]}
    totals = xr.DataArray(rng.gamma(0.5, 2, (60, 4, 2, 2, 2)).cumsum(2), coords, name="tp")
    totals.attrs["units"] = "mm"
    places = {"time": days, "station": ["a", "b"]}
    gauges = xr.DataArray(rng.gamma(0.5, 2, (62, 2)), places, name="rain", attrs={"units": "mm"})
    gauges = gauges.assign_coords(lat=("station", [50.1, 50.8]), lon=("station", [5.2, 5.9]))
    paired = xbride.pair(totals, gauges, accumulated=True, regrid="nearest")
    fit = xbride.calibration(paired.isel(init=slice(50)))
    new = totals.isel(init=slice(50, None))
    with pytest.raises(ValueError, match="is of the differences of running totals"):
        new.bride.calibrate(fit)
    found = xbride.pair(new, None, accumulated=True).bride.calibrate(fit).tp
    expected = paired.isel(init=slice(50, None)).bride.calibrate(fit).forecast
    np.testing.assert_allclose(found, expected)


def test_the_command_fits_and_applies_and_keeps_the_files_metadata(archive, fit, run):
    forecast, observed, new = archive
    forecast.to_netcdf("hindcast.nc")
    observed.to_netcdf("observed.nc")
    packing = {"dtype": "int16", "scale_factor": 2e-4, "add_offset": 290, "_FillValue": -32768}
    new.clip(284, 296).to_dataset().assign_attrs(title="November", history="issued").to_netcdf(
        "new.nc", encoding={"t2m": packing}
    )
    assert "by place and month" in run("calibrate hindcast.nc observed.nc -o fit.nc")
    run("calibrate new.nc --fit fit.nc -o calibrated.nc")
    written = xr.load_dataset("calibrated.nc")
    xr.testing.assert_allclose(written.t2m, xr.load_dataarray("new.nc").bride.calibrate(fit))
    assert (written.title, written.t2m.centre, written.t2m.units) == ("November", "ours", "K")
    assert written.history.endswith("calibrated.nc\nissued")
    assert "would replace an input" in run(
        "calibrate new.nc --fit fit.nc -o fit.nc --overwrite", status=1
    )
    assert "has the units 'degC'" in run(
        "calibrate observed.nc --fit fit.nc --member-dim time -o x.nc", status=1
    )
