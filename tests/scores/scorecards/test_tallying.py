"""What a tally pairs, where it sums, how often it reads, and how tallies are joined."""

import dask.array as da
import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from support import assert_same
from systems import AREA, world

import xbride

NEW, OLD, OBSERVED = world()
BOTH = {"new": NEW, "old": OLD}


def literal_rmse(weights):
    paired = xbride.pair(NEW.t2m, OBSERVED.t2m)
    squares = (paired.forecast.mean("member") - paired.observed) ** 2
    return squares.weighted(weights).mean(["init", "lat", "lon"]) ** 0.5


def rmse_by_region(**options):
    sums = xbride.tally(NEW.t2m, OBSERVED.t2m, scores="rmse", **options)
    return sums.bride.scorecard().rmse.squeeze(["system", "variable"])


def test_regions_are_boxes_or_masks_and_may_overlap():
    lat, lon = NEW.lat, NEW.lon
    land = (lon == 120) | (lat == 70)
    regions = {
        "across the meridian": ((-20, 50, -70, 70), (abs(lat - 15) < 35) & lon.isin([300, 0, 60])),
        "by names": ({"lat": slice(70, 40)}, lat >= 40),
        "land": (land.isel(lat=slice(None, None, -1)), land),
        "shares": (0.5 * land, 0.5 * land),
        "tropics": ("tropics", abs(lat) < 20),
    }
    rmse = rmse_by_region(regions={name: given for name, (given, _) in regions.items()})
    for name, (_, inside) in regions.items():
        expected = literal_rmse(inside * AREA)
        np.testing.assert_allclose(rmse.sel(region=name), expected, err_msg=name)


def test_a_map_of_labels_gives_a_region_for_each():
    labels = xr.where(NEW.lon < 100, "west", "east")
    rmse = rmse_by_region(regions=labels, weights=NEW.lat + 90)
    expected = literal_rmse((NEW.lat + 90) * (NEW.lon >= 100))
    np.testing.assert_allclose(rmse.sel(region="east"), expected)


def test_the_default_regions_depend_on_whether_the_data_are_global():
    assert rmse_by_region().region.values.tolist() == ["globe", "north", "tropics", "south"]
    part = {"lon": slice(3)}
    assert xbride.tally(NEW.isel(part), OBSERVED.isel(part)).region.values.tolist() == ["all"]


@pytest.mark.parametrize("dims", [["station"], []])
def test_stations_and_single_series_have_one_region(dims):
    def at_stations(data):
        series = data.t2m.isel(lat=0, drop=True).rename(lon="station")
        series = series.assign_coords(station=list("abcdef"))
        return series if dims else series.isel(station=0, drop=True)

    new, observed = at_stations(NEW), at_stations(OBSERVED)
    card = xbride.tally(new, observed).bride.scorecard(variance="independent").squeeze()
    direct = xbride.pair(new, observed).bride.crps(["init", *dims])
    np.testing.assert_allclose(card.crps, direct.crps)
    np.testing.assert_allclose(card.crps_var, direct.crps_var)


def test_forecasts_with_no_lead_are_tallied():
    paired = xbride.pair(NEW.t2m, OBSERVED.t2m).isel(lead=0).reset_coords(drop=True)
    paired = paired.rename(init="time")
    card = xbride.tally(paired.forecast, paired.observed).bride.scorecard()
    direct = paired.bride.crps(["time", "lat", "lon"], weights="area")
    np.testing.assert_allclose(card.crps.sel(region="globe").squeeze(), direct.crps)


def test_only_what_all_share_is_tallied():
    old = OLD.isel(init=slice(4, None), lead=[1]).assign(u=OLD.t2m)
    sums = xbride.tally({"new": NEW.assign(u=NEW.t2m), "old": old}, OBSERVED)
    assert sums["variable"].values.tolist() == ["t2m", "z"]
    assert (sums.sizes["init"], sums.sizes["lead"]) == (20, 1)


def test_other_names_units_and_orders_change_nothing():
    old = OLD.rename(init="time", member="number").isel(lat=slice(None, None, -1))
    old["t2m"] = (old.t2m - 273.15).assign_attrs(units="degC")
    observed = OBSERVED.rename(t2m="tas")
    sums = xbride.tally({"new": NEW, "old": old}, observed, variables={"t2m": "tas"})
    expected = xbride.tally(BOTH, OBSERVED, variables="t2m")
    assert_same(sums.bride.scorecard("old"), expected.bride.scorecard("old"), 1e-6, 1e-9)


@pytest.mark.parametrize("chunks", [{"init": 5}, {"lat": 2, "member": 3}])
def test_the_forecasts_are_read_once_for_all_scores_and_regions(chunks):
    reads = []

    def counted(block):
        reads.append(block.size)
        return block

    lazy = NEW.t2m.chunk(chunks)
    lazy = lazy.copy(data=da.map_blocks(counted, lazy.data, meta=lazy.data._meta))
    options = {"scores": ["crps", "errors", "ranks", "brier", "rps"], "threshold": [284, 288]}
    sums = xbride.tally(lazy, OBSERVED.t2m.chunk(time=30), **options)
    assert sum(reads) == lazy.size
    assert_same(sums, xbride.tally(NEW.t2m, OBSERVED.t2m, **options))


@pytest.fixture(scope="module")
def options():
    return {"scores": ["crps", "rmse", "ranks", "brier"], "threshold": {"t2m": 286}}


@pytest.fixture(scope="module")
def sums(options):
    return xbride.tally(BOTH, OBSERVED, **options)


@settings(max_examples=10)
@given(st.lists(st.booleans(), min_size=24, max_size=24).filter(lambda x: len(set(x)) == 2))
def test_any_split_of_the_starts_merges_to_the_whole(sums, chosen):
    parts = [sums.isel(init=np.array(chosen) == side) for side in (True, False)]
    assert_same(xbride.merge(parts), sums)


def test_variables_and_leads_that_were_tallied_apart_merge(sums, options, tmp_path):
    parts = [
        xbride.tally(BOTH, OBSERVED, variables="t2m", **options),
        *(sums.sel(variable="z").isel(lead=[i]) for i in (1, 0)),
    ]
    for i, part in enumerate(parts):
        part.to_netcdf(tmp_path / f"{i}.nc")
    merged = xbride.merge(
        xr.load_dataset(tmp_path / f"{i}.nc", decode_timedelta=True) for i in range(3)
    )
    assert_same(merged.bride.scorecard("old"), sums.bride.scorecard("old"))


def test_short_parts_give_the_scores_but_no_skill(sums, options):
    parts = [
        xbride.tally({name: x.isel(init=part) for name, x in BOTH.items()}, OBSERVED, **options)
        for part in (slice(20), slice(20, None))
    ]
    with pytest.warns(xbride.VerificationWarning, match="too few for a climate"):
        card = xbride.merge(parts).bride.scorecard("old")
    assert card.crpss_climate.isnull().all()
    names = ["crps", "crps_rel", "crps_diff_var", "rmse_diff_pvalue", "rel", "res_var"]
    assert_same(card[names], sums.bride.scorecard("old")[names])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({}, "repeats cases of a tally before it, as of 't2m' at 2020-01-01"),
        ({"threshold": {"t2m": 287}}, "differ for 't2m' in its event"),
        ({"regions": ["globe"]}, "differ in their regions"),
        ({"weights": NEW.lat + 90}, "differ for 't2m' in its regions and weights"),
        ({"bins": 5}, "differ in their bin_edges"),
    ],
)
def test_tallies_that_do_not_belong_together_are_refused(sums, options, change, message):
    other = xbride.tally(BOTH, OBSERVED, variables="t2m", **options | change)
    with pytest.raises(ValueError, match=message):
        xbride.merge([sums, other])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"scores": ["crsp"]}, "must be some of .*'crps'"),
        ({"scores": "brier"}, "need one"),
        ({"threshold": {"t2": 1}}, "'t2' is not among 't2m', 'z'"),
        ({"variables": ["tp"]}, "'tp' is not shared"),
        ({"regions": {"pole": (80, 90, 0, 360)}}, "'pole' holds no point"),
        ({"regions": {"box": (100, 140, 10, 20)}}, r"\(south, north, west, east\)"),
        ({"regions": {"map": NEW.lon}}, "must be true or false"),
        ({"regions": ["atlantis"]}, "Give it a box"),
        ({"threshold": 1, "bins": "members"}, "Pass a count or edges"),
        ({"observed": OBSERVED * np.nan}, "'t2m' has no case"),
    ],
)
def test_a_wrong_option_is_named(change, message):
    with pytest.raises(ValueError, match=message):
        xbride.tally(**{"systems": BOTH, "observed": OBSERVED} | change)
