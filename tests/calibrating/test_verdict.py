"""The verdict on a calibrated forecast: the same at every front, and honest."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hindcasts import hindcast
from pages import told
from placebo_calibration import Row, findings, trials_of
from placebos import SEASONAL
from support import assert_holds

import xbride

pytestmark = pytest.mark.slow

EVENTS = {
    "--score crps": {},
    "--threshold 280": {"threshold": 280},
    "--quantile 2/3 --by init.month": {"quantile": 2 / 3, "by": "init.month"},
}


@pytest.fixture
def files(run):
    paired = hindcast(96).rename(init="time")
    other = paired.forecast + hindcast(96, seed=1).forecast.values - 281
    paired.forecast.rename("t").to_netcdf("new.nc")
    other.assign_attrs(units="K").rename("t").to_netcdf("old.nc")
    paired.observed.rename("t").to_netcdf("observed.nc")


@pytest.mark.parametrize("flags", EVENTS)
def test_the_step_the_option_and_the_command_agree(files, run, flags):
    event = {
        key: str(value).replace("init", "time") if key == "by" else value
        for key, value in EVENTS[flags].items()
    }
    paired = xbride.pair(xr.load_dataarray("new.nc"), xr.load_dataarray("observed.nc"))
    by_step = (paired.bride.events(**event) if event else paired).bride.calibrate().bride.verify()
    v = xbride.verify("new.nc", "observed.nc", calibrate=True, **event)
    assert_holds(v.area, by_step.area, rtol=1e-6)
    text = run(f"verify new.nc observed.nc {flags.replace('init', 'time')} --calibrate -o maps.nc")
    assert_holds(xr.load_dataset("maps.nc"), by_step.maps, rtol=1e-6)
    assert v.findings[0] in text


@pytest.mark.parametrize(
    ("flags", "skill"), [("--score crps", "crpss"), ("--threshold 280", "bss")]
)
def test_a_scorecard_has_the_error_bars_of_verify_and_compare(files, run, flags, skill):
    name = "crps" if skill == "crpss" else "brier"
    v = xbride.verify("new.nc", "observed.nc", reference="old.nc", calibrate=True, **EVENTS[flags])
    run(f"scorecard new=new.nc old=old.nc observed.nc {flags} --calibrate -o card.nc")
    card = xr.load_dataset("card.nc").sel(system="new").squeeze()
    for result in (f"{skill}_climate", f"{skill}_climate_var", f"{name}_diff_var"):
        assert float(card[result]) == pytest.approx(float(v.area[result]), rel=1e-5)
    assert not [result for result in card if "_fair" in result]


def test_the_findings_name_the_option_and_then_tell_what_it_gains(files, run):
    assert "which --calibrate could mend" in run("verify new.nc observed.nc --score crps -o a.nc")
    raw, v = (xbride.verify("new.nc", "observed.nc", calibrate=each) for each in (False, True))
    said = " ".join(v.findings)
    lower = float(1 - v.area.crps / raw.area.crps)
    before = told("Before calibration, its skill against the climate was", said)[0]
    assert before == pytest.approx(float(raw.area.crpss_climate), abs=0.05)
    assert told("against the raw forecast is", said)[0] == pytest.approx(lower, abs=0.005)
    assert "The calibrated forecast beats the raw forecast." in said
    assert "calibrate=True" not in said


def test_the_fit_widens_the_skills_error_bar_and_moves_no_estimate():
    calibrated = hindcast(24, "12MS").bride.calibrate()
    bare = calibrated[["forecast", "observed"]]
    ours, usual = (each.bride.verify(findings=False).maps for each in (calibrated, bare))
    optimism = calibrated.error_held_out - calibrated.error_in_sample
    added = 6 * optimism.var("init", ddof=1) / 24 / calibrated.error_held_out.mean("init") ** 2
    expected = added * (ours.crps / ours.unc_climate) ** 2
    np.testing.assert_allclose(
        ours.crpss_climate_var - usual.crpss_climate_var, expected, rtol=0.05
    )
    xr.testing.assert_equal(ours.crpss_climate, usual.crpss_climate)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"calibrate_by": "init.month"}, "needs calibrate=True"),
        ({"calibrate": "fit.nc"}, "True or False"),
        ({"calibrate": True, "threshold": 280, "nonnegative": True}, "not of events"),
        ({"calibrate": True, "combine": "model"}, "'model'"),
    ],
)
def test_options_that_cannot_be_met_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        hindcast().bride.verify(**options)


@pytest.mark.parametrize("scored", ["terciles", "threshold", "values"])
@pytest.mark.parametrize("system", ["noise", "perfect"])
def test_placebos_get_the_skill_that_their_fit_has_on_new_cases(system, scored):
    found = findings(trials_of(Row(SEASONAL, "normal", system, scored), trials=100, seed=7))
    assert abs(found["bias"]) < (0.005 if system == "noise" else 0.015)
    assert min(found["covered"], found["covered at places"]) > 0.89
    if system == "noise":
        assert found["claims"] < 0.03
        assert -0.02 < found["truth"] <= 0
    else:
        assert found["claims"] > 0.9
        assert found["truth"] > found["raw"] - 0.01


def held_out_score(cases, dim):
    calibrated = cases.bride.calibrate()
    if "member" not in cases.dims and "number" not in cases.dims:
        return float(((calibrated.forecast - calibrated.observed) ** 2).mean())
    scores = calibrated.bride.crps(dim)
    return float(scores.crps.weighted(scores.n).mean())


@pytest.mark.parametrize(("month", "brier", "crps"), [(1, 0.14697, 0.24931), (3, 0.15199, 0.26282)])
def test_seas5_reaches_its_held_out_scores(data, month, brier, crps):
    sides = (xr.load_dataset(data / f"{name}_t2m.nc") for name in ("seas5", "era5"))
    paired = xbride.pair(*sides).sel(forecastMonth=month)
    warm = paired.bride.events(quantile=2 / 3, by="init.month")
    found = [held_out_score(each, "init") for each in (warm, paired)]
    assert found == pytest.approx([brier, crps], rel=0.02)


def test_rain_reaches_its_held_out_scores(data):
    table = pd.read_csv(data / "innsbruck_rain.csv", index_col=0, parse_dates=True)
    sides = {
        "forecast": (("time", "member"), table.values[:, 1:]),
        "observed": ("time", table.values[:, 0]),
    }
    innsbruck = xr.Dataset(sides, {"time": table.index.values})
    gauges = xr.load_dataset(data / "iberia_stations_pr.nc").precip
    cfs = xr.load_dataset(data / "cfs_iberia_pr.nc").pr
    cfs = cfs.sel(lat=gauges.lat, lon=gauges.lon, method="nearest").transpose("time", ..., "member")
    dims = ("time", "station", "member")
    sides = {"forecast": (dims, cfs.values), "observed": (dims[:2], gauges.values)}
    iberia = xr.Dataset(sides, {"time": gauges.time.values})
    for rain, expected in (innsbruck, [0.19747, 4.50106]), (iberia, [0.18565, 2.36702]):
        found = [held_out_score(each, "time") for each in (rain.bride.events(1), rain)]
        assert found == pytest.approx(expected, rel=0.02)


def test_short_records_reach_their_held_out_scores(data):
    table = pd.read_csv(data / "niamey_precip.csv")
    niamey = xr.Dataset({"forecast": ("time", table.ENS), "observed": ("time", table.obs)})
    assert held_out_score(niamey, "time") == pytest.approx(0.22643, rel=0.02)

    table = pd.read_csv(data / "eight_models_t2m.csv")
    day, station = (pd.factorize(table[name], sort=True)[0] for name in ("date", "station"))
    values = np.full((day.max() + 1, station.max() + 1, 9), np.nan)
    values[day, station] = table.iloc[:, :9].values
    dims = ("time", "station", "member")
    models = xr.Dataset(
        {"forecast": (dims, values[..., :8]), "observed": (dims[:2], values[..., 8])}
    )
    assert held_out_score(models, "time") == pytest.approx(1.51998, rel=0.02)


@pytest.mark.parametrize("how", ["--workers 2", "--checkpoint parts"])
def test_workers_and_a_checkpoint_change_no_number(files, run, how):
    for flags, name in ((how, "a.nc"), ("", "b.nc")):
        run(f"verify new.nc observed.nc --score crps --calibrate {flags} -o {name}")
    assert_holds(xr.load_dataset("a.nc"), xr.load_dataset("b.nc"), rtol=1e-6)


def test_a_kept_tally_is_calibrated_afresh_as_it_grows(files, run):
    command = "scorecard new=new.nc old=old.nc observed.nc --calibrate --overwrite"
    run(f"{command} --tally sums.nc --end 2006 -o a.nc")
    run(f"{command} --tally sums.nc -o a.nc")
    run(f"{command} -o b.nc")
    assert_holds(xr.load_dataset("a.nc"), xr.load_dataset("b.nc"), rtol=1e-6)
