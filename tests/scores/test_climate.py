import numpy as np
import pandas as pd
import pytest
import xarray as xr
from literal import weighted_influence
from support import assert_same, assert_values, cases, no_compute

import xbride


def literal_climate(y, strata, w, corrected=False):
    total = 0
    for stratum in np.unique(strata):
        own, weight = y[strata == stratum], w[strata == stratum]
        rate, count = np.average(own, weights=weight), weight.sum() ** 2 / (weight**2).sum()
        total += weight.sum() * rate * (1 - rate) * (count / (count - 1) if corrected else 1)
    return total / w.sum()


def test_the_climates_score_and_its_variance_match_a_literal_version():
    ds = cases(time=150)
    result = ds.bride.decompose(climate_by="time.season", estimator=["traditional", "corrected"])
    kept = ds.dropna("time")
    p, y, strata, w = (
        kept.forecast.values,
        kept.observed.values,
        kept.time.dt.season.values,
        np.ones(kept.time.size),
    )

    def both(w):
        unc = literal_climate(y, strata, w)
        return np.array([unc, 1 - np.average((p - y) ** 2, weights=w) / unc])

    variances = (weighted_influence(both, w) ** 2).sum(0)
    names = ["unc_climate", "bss_climate", "unc_climate_var", "bss_climate_var"]
    assert_values(
        result.isel(estimator=0), dict(zip(names, [*both(w), *variances], strict=True)), rtol=1e-6
    )
    assert_values(result.isel(estimator=1), {"unc_climate": literal_climate(y, strata, w, True)})


@pytest.mark.parametrize("variance", ["independent", "serial", "bootstrap"])
def test_pooled_points_keep_their_own_climates(variance):
    ds = cases(time=150, lat=3, lon=4)
    options = {
        "weights": "coslat",
        "climate_by": ["time.season", "lat", "lon"],
        "variance": variance,
        "confidence": 0.9,
    }
    ds["lat"] = 30 * ds.lat
    result = ds.bride.decompose(["time", "lat", "lon"], **options)
    table = ds.to_dataframe().dropna().reset_index()
    strata = table.groupby([table.time.dt.month % 12 // 3, "lat", "lon"]).ngroup().values
    assert_values(
        result,
        {
            "unc_climate": literal_climate(
                table.observed.values, strata, np.cos(np.deg2rad(table.lat.values))
            )
        },
    )
    with no_compute():
        lazy = ds.chunk(time=40, lat=2).bride.decompose(["time", "lat", "lon"], **options)
    assert_same(lazy, result)


def test_knowing_only_the_season_is_no_skill():
    rng, time = np.random.default_rng(2), pd.date_range("2000", periods=3650)
    normal = 10 * np.sin(2 * np.pi * time.month.values / 12)[:, None]
    values = normal + 3 * rng.standard_normal((3650, 201))
    ds = xr.Dataset(
        {"forecast": (("time", "member"), values[:, 1:]), "observed": ("time", values[:, 0])},
        {"time": time},
    )
    options = {"climate_by": "time.month", "variance": "serial", "confidence": 0.99}
    for name, result in {
        "bss": ds.bride.events(-5).bride.decompose(estimator="corrected", **options),
        "rpss": ds.bride.events([-5, 3]).bride.rps(estimator="corrected", **options),
        "crpss": ds.bride.crps(**options),
    }.items():
        assert result[f"{name}_lower"] > 0.5
        assert abs(result[f"{name}_climate"]) < 0.02
        assert result[f"{name}_climate_lower"] < -0.005 < result[f"{name}_climate_upper"]


def test_estimated_thresholds_leave_no_variance_to_the_uncertainty():
    paired = xbride.pair(*xbride.datasets.hindcast(years=9)).isel(lat=slice(-2, None))
    warm = paired.bride.events(quantile=[1 / 3, 2 / 3], by="init.month")
    plain, allowed = (
        warm.bride.decompose("init", estimated_thresholds=flag) for flag in (False, True)
    )
    assert (allowed.unc_var < 1e-9 * plain.unc_var).all()
    xr.testing.assert_equal(allowed.brier, plain.brier)
    assert (warm.bride.rps("init", estimated_thresholds=True).unc_var < 1e-12).all()
    assert_same(warm.chunk(init=30).bride.decompose("init", estimated_thresholds=True), allowed)
    for events, options, message in (
        (paired.bride.events(289), {}, r"events\(quantile"),
        (warm.isel(init=slice(50)), {}, "other ones"),
        (paired.bride.events(quantile=0.5, climatology=("1991", "1995")), {}, "other ones"),
        (warm, {"by": "init.year"}, "cuts through"),
    ):
        with pytest.raises(ValueError, match=message):
            events.bride.decompose("init", estimated_thresholds=True, **options)
