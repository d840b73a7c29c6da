"""The commands on anomalies, on every kind of forecast, and against persistence."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.special import ndtri
from support import assert_holds, assert_same

import xbride
from xbride.cli import main


@pytest.fixture(scope="module")
def small():
    forecast, observed = xbride.datasets.hindcast(years=4)
    return forecast.isel(lat=slice(2), lon=slice(3), lead=slice(2)), observed


@pytest.fixture
def files(run, small):
    forecast, observed = small
    forecast.to_netcdf("members.nc")
    observed.to_netcdf("observed.nc")
    moments = {"mu": forecast.mean("member"), "sd": forecast.std("member")}
    normal = xr.Dataset({name: x.assign_attrs(units="K") for name, x in moments.items()})
    normal.to_netcdf("normal.nc")
    quantiles = forecast.quantile([0.9, 0.5, 0.1], "member", keep_attrs=True)
    quantiles.to_netcdf("quantiles.nc")
    return {
        "members.nc": xbride.pair(forecast, observed),
        "normal.nc --spread sd": xbride.pair(normal, observed, spread="sd"),
        "quantiles.nc": xbride.pair(quantiles, observed),
    }


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["members.nc", "normal.nc --spread sd", "quantiles.nc"])
def test_every_score_of_anomalies_is_that_of_python(run, files, kind):
    name, _, spread = kind.partition(" ")
    scores = "--score brier,crps,errors,quantile_score --quantile 1/3,2/3 --above 0"
    said = run(f"verify {name} observed.nc {spread} {scores} --anomalies --by init.month -o r.nc")
    assert "Anomalies: from the mean by month" in said
    assert all(f" {column}" in said for column in ("correlation", "coverage", "crpss_climate"))
    saved = xr.load_dataset("r.nc")
    anomalies = files[kind].bride.anomalies(by="init.month").bride
    events = anomalies.events(quantile=[1 / 3, 2 / 3], by="init.month")
    expected = {
        "brier": events.bride.decompose("init").brier,
        "crps": anomalies.crps("init", above=0).crps,
        "errors_msss": anomalies.errors("init").msss,
        "quantile_score": anomalies.quantile_score("init").quantile_score,
    }
    for name, values in expected.items():
        np.testing.assert_allclose(
            saved[name], values.transpose("lead", ..., "lat", "lon"), 1e-5, 1e-6, err_msg=name
        )


@pytest.mark.slow
def test_kinds_are_compared_with_each_other_and_with_persistence(run, files, small):
    members, normal, quantiles = files.values()
    persistence = xbride.persistence(*small)
    for command, score, new, old in (
        (
            "quantiles.nc normal.nc observed.nc --reference-spread sd",
            "quantile_score",
            quantiles,
            normal,
        ),
        ("members.nc quantiles.nc observed.nc", "errors", members, quantiles),
        ("members.nc persistence observed.nc", "crps", members, persistence),
        (
            "normal.nc observed.nc --spread sd --reference persistence",
            "errors",
            normal,
            persistence,
        ),
    ):
        said = run(f"compare {command} --score {score} -o r.nc --overwrite")
        expected = xbride.compare(
            new, old, new, "init", score=score, variance="serial", confidence=0.95
        )
        assert_same(xr.load_dataset("r.nc"), expected, 1e-6, 1e-9)
        assert ("go by the fair scores" in said) == command.startswith("members.nc quantiles")


@pytest.mark.slow
def test_a_checkpoint_cuts_a_field_of_limits_and_knows_a_limit_of_zero(run, files):
    paired = files["quantiles.nc"]
    limits = paired.observed.mean(["init", "lead"]).assign_attrs(units="K")
    limits.to_netcdf("limits.nc")
    command = "verify quantiles.nc observed.nc --score crps --overwrite -o r.nc --checkpoint"
    run(f"{command} parts --above limits.nc")
    assert_holds(
        xr.load_dataset("r.nc"), paired.bride.crps("init", above=limits, variance="serial"), 1e-6
    )
    run(f"{command} others")
    assert "above was None, not 0.0" in run(f"{command} others --above 0", status=1)


def test_columns_are_members_and_crossed_quantiles_are_all_counted(run, capsys):
    with open("t.csv", "w") as table:
        table.write("date,a,b,q10,q90,obs\n2020-01-01,0,2,3,2,1\n2020-01-02,1,5,0,4,1\n")
    run("verify t.csv --forecast-var a,b --score crps -o r.csv")
    assert pd.read_csv("r.csv").crps.item() == 0.75
    main(["verify", "t.csv", "--score", "quantile_score", "-o", "q.csv"])
    assert capsys.readouterr().err.count("cross in 1 of 2 cases,") == 1
    np.testing.assert_allclose(pd.read_csv("q.csv").quantile_score, [0.5, 0.25])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("bias", "rise", "advice"), [(0, 0, None), (1, 0, "--anomalies"), (0, 2, "--detrend")]
)
def test_a_bias_or_a_trend_is_pointed_out_and_the_advice_settles_it(run, bias, rise, advice):
    rng = np.random.default_rng(0)
    line = np.linspace(0, rise, 24)[:, None]
    variables = {
        "forecast": (("member", "time", "site"), bias + line + rng.normal(size=(8, 24, 30))),
        "observed": (("time", "site"), line + rng.normal(size=(24, 30))),
    }
    xr.Dataset(variables, {"time": pd.date_range("1991", periods=24, freq="YS")}).to_netcdf("t.nc")
    command = "verify t.nc --score crps -o r.nc --overwrite"
    notes = [line for line in run(command).splitlines() if "In a sample" in line]
    assert [note.rpartition(" ")[2] for note in notes] == ([f"{advice}."] if advice else [])
    assert "In a sample" not in run(f"{command} {advice or ''}")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("normal.nc observed.nc --forecast-var mu --spread sigma --score crps", "'mu', 'sd'"),
        ("members.nc observed.nc --score ranks --above 0", "--above has no effect on ranks"),
        ("quantiles.nc observed.nc", "as with --score crps"),
        ("normal.nc observed.nc --forecast-var mu,mu --score crps", "names a member twice"),
    ],
)
def test_slips_are_explained(run, files, arguments, message):
    assert message in run(f"verify {arguments} -o r.nc", status=1)


@pytest.mark.parametrize("names", [("wind_direction_fc", "obs"), ("fc", "wind_direction_obs")])
def test_a_direction_is_refused_though_one_file_holds_both_sides(run, names):
    days = {"time": pd.date_range("2021", periods=60)}
    observed = xr.DataArray(np.arange(330, 390) % 360.0, days, attrs={"units": "degree"})
    xr.Dataset(dict.fromkeys(names, observed)).to_netcdf("wind.nc")
    command = "verify wind.nc --forecast-var {} --observed-var {} --score errors -o out.nc"
    assert "is a direction" in run(command.format(*names), status=1)


@pytest.mark.parametrize(("bias", "noted"), [(0, False), (2, True)])
def test_the_bias_of_quantiles_is_that_of_their_median(run, bias, noted):
    rng, days = np.random.default_rng(0), {"time": pd.date_range("2021", periods=400)}
    mean, levels = 280 + 2 * rng.normal(size=400), np.arange(1, 10) / 10
    quantiles = bias + mean[:, None] + ndtri(levels)
    kelvin = {"name": "t", "attrs": {"units": "K"}}
    xr.DataArray(quantiles, days | {"quantile": levels}, **kelvin).to_netcdf("f.nc")
    xr.DataArray(mean + rng.normal(size=400), days, **kelvin).to_netcdf("o.nc")
    assert ("bias makes up" in run("verify f.nc o.nc --score crps -o out.nc")) == noted


def test_an_uninitialised_run_is_a_reference_for_every_lead(run):
    rng, years = np.random.default_rng(0), np.arange(1961, 2001)
    kelvin = {"name": "t", "attrs": {"units": "K"}}
    observed = xr.DataArray(rng.normal(size=40), {"time": years}, **kelvin)
    labels = {"init": years, "lead": ("lead", [1, 2], {"units": "years"}), "member": range(5)}
    hindcast = xr.DataArray(rng.normal(size=(40, 2, 5)), labels, list(labels), **kelvin)
    free = xr.DataArray(rng.normal(size=(40, 3)), {"time": years, "member": range(3)}, **kelvin)
    for name, data in {"new.nc": hindcast, "free.nc": free, "obs.nc": observed}.items():
        data.to_netcdf(name)
    run("compare new.nc free.nc obs.nc --score crps -o out.nc")
    paired, reference = (xbride.pair(system, observed) for system in (hindcast, free))
    expected = xbride.compare(paired, reference, paired, "init", score="crps")
    assert_holds(xr.load_dataset("out.nc"), expected)
    assert_holds(xbride.verify("new.nc", "obs.nc", reference="free.nc").maps, expected)
