"""Neighbourhoods and the fractions skill score, against a peer and literal loops."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scores.spatial import fss_2d
from support import assert_same, assert_values, no_compute

import xbride
from xbride._engine import cutting, recipes, tasks
from xbride.scores import fractions

POOLED = ["time", "y", "x"]


def storms(seed=0, steps=6, rows=9, columns=12, members=3, missing=0.0, is_global=False):
    """Members that put the rain about one point too far east."""
    rng = np.random.default_rng(seed)
    rain = rng.gamma(0.5, 2, (steps, rows, columns))
    forecast = np.roll(rain, 1, -1)[..., None] * rng.lognormal(0, 0.3, (*rain.shape, members))
    rain[rng.random(rain.shape) < missing] = forecast[rng.random(rain.shape) < missing] = np.nan
    coords = {"time": pd.date_range("2020-01-01", periods=steps, freq="h")}
    if is_global:
        coords["y"] = "y", np.linspace(-80, 80, rows), {"units": "degrees_north"}
        coords["x"] = "x", np.arange(columns) * 360 / columns, {"units": "degrees_east"}
    else:
        coords["y"] = "y", -2000.0 * np.arange(rows), {"units": "m"}
        coords["x"] = "x", 2000.0 * np.arange(columns), {"units": "m"}
    sides = {"forecast": ([*POOLED, "member"], forecast), "observed": (POOLED, rain)}
    return xr.Dataset({name: (*side, {"units": "mm"}) for name, side in sides.items()}, coords)


def square_means(field, width, wraps, only_whole):
    """Of (time, y, x), point by point."""
    means = np.full(field.shape, np.nan)
    reach = np.arange(width) - width // 2
    for t, i, j in zip(*np.nonzero(~np.isnan(field)), strict=True):
        rows = [k for k in i + reach if 0 <= k < field.shape[1]]
        columns = [k % field.shape[2] for k in j + reach if wraps or 0 <= k < field.shape[2]]
        if not only_whole or len(rows) == len(columns) == width:
            means[t, i, j] = np.nanmean(field[t][np.ix_(rows, columns)])
    return means


@pytest.fixture
def small_parts(monkeypatch):
    """So that the work is cut through the grid."""
    monkeypatch.setattr(tasks, "WINDOW_BYTES", 2000)
    monkeypatch.setattr(cutting, "BAND_BYTES", 500)
    monkeypatch.setattr(cutting, "ENOUGH_POINTS", 4)
    monkeypatch.setattr(recipes, "PART_BYTES", 500)


def test_a_single_value_agrees_with_scores():
    ds = storms().isel(member=0, drop=True)
    result = ds.bride.events(1).bride.fss(POOLED, windows=[9, 1, 3])
    for width in (1, 3, 9):
        options = {"event_threshold": 1, "window_size": (width, width), "spatial_dims": ("y", "x")}
        expected = fss_2d(ds.forecast, ds.observed, **options)
        assert_values(result.sel(window=width), {"fss": expected}, rtol=1e-6)
    assert_values(result, {"fss_useful": 0.5 + (ds.observed > 1).mean() / 2})


@given(st.integers(0, 1000), st.sampled_from([1, 3, 5, 7]), st.booleans())
def test_members_with_gaps_agree_with_literal_squares(seed, width, is_global):
    events = storms(seed, 4, 7, 7, missing=0.1, is_global=is_global).bride.events(1)
    p, y = events.forecast.values, events.observed.values
    f, o = (square_means(side + 0 * (p + y), width, is_global, True) for side in (p, y))
    errors, totals = np.nansum((f - o) ** 2, (1, 2)), np.nansum(f**2 + o**2, (1, 2))
    ratio = errors.sum() / totals.sum()
    influences = (errors - ratio * totals) / totals.sum()
    result = events.bride.fss(POOLED, windows=width)
    assert_values(result, {"fss": 1 - ratio, "fss_var": influences @ influences}, 1e-3, 1e-9)


@given(st.integers(0, 1000), st.sampled_from([3, 5, 7]), st.booleans())
def test_a_neighbourhood_is_the_mean_of_the_points_that_it_has(seed, width, is_global):
    ds = storms(seed, 2, 7, 8, missing=0.1, is_global=is_global)
    plain, smooth = ds.bride.events(1), ds.bride.events(1, neighbourhood=width)
    expected = square_means(plain.forecast.values, width, is_global, False)
    assert_values(smooth, {"forecast": expected, "observed": plain.observed}, atol=1e-11)
    assert "ensemble_size" not in smooth


@pytest.mark.parametrize("is_global", [False, True])
def test_squares_cross_chunks_and_bands(small_parts, is_global):
    ds = storms(missing=0.05, is_global=is_global)
    lazy = ds.transpose("x", "member", "time", "y").chunk(time=4, y=2, x=5)
    with no_compute():
        smooth = lazy.bride.events(1, neighbourhood=5)
        maps = lazy.bride.events(1).bride.fss(windows=[3, 5])
    assert_same(maps, ds.bride.events(1).bride.fss(windows=[3, 5]))
    expected = ds.bride.events(1, neighbourhood=5)
    some = {"x": [11, 0, 6], "y": slice(None, None, 4)}
    assert_same(smooth.isel(some), expected.isel(some), rtol=0, atol=0)


def test_large_arrays_in_memory_are_worked_in_parts(monkeypatch):
    events = storms().bride.events(1)
    expected = events.bride.fss(POOLED)
    monkeypatch.setattr(fractions, "MOST_AT_ONCE", 10)
    result = events.bride.fss(POOLED)
    assert not result.chunks
    assert_same(result, expected)


def test_a_neighbourhood_forgives_a_shift_and_is_part_of_the_event():
    ds = storms(steps=40).isel(member=0, drop=True)
    plain, smooth = ds.bride.events(1), ds.bride.events(1, neighbourhood=3)
    assert xbride.compare(smooth, plain, plain, POOLED).skill > 0.3
    with pytest.raises(ValueError, match="neighbourhood 3"):
        xbride.merge([each.bride.summarize() for each in (plain, smooth)])
    v = ds.bride.verify(threshold=1, neighbourhood=3)
    assert "averaged over 3 by 3 points" in repr(v)
    assert_values(v.area, {"brier": ((smooth.forecast - smooth.observed) ** 2).mean()})


def test_issued_percentages_are_averaged_and_fill_values_refused():
    ds = storms().isel(member=0, drop=True)
    percent = (100.0 * (ds.forecast > 1)).assign_attrs(units="%")
    smooth = ds.assign(forecast=percent).bride.events(1, neighbourhood=3)
    assert_values(smooth, {"forecast": ds.bride.events(1, neighbourhood=3).forecast})
    percent[0, 4, 4] = -1
    with pytest.raises(ValueError, match="values down to -1"):
        ds.assign(forecast=percent).bride.events(1, neighbourhood=3)


def test_two_systems_leave_out_the_same_points():
    new, old = (storms(seed=0, missing=share).bride.events(1) for share in (0, 0.2))
    old["observed"] = new.observed
    new["forecast"] = old.forecast.fillna(1)
    assert_values(xbride.compare(new, old, new, POOLED, score="fss"), {"fss_diff": 0})


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda ds: ds, {"windows": [3, 4]}, "windows=4 .* be odd"),
        (lambda ds: ds, {"windows": []}, "must count the points"),
        (lambda ds: ds, {"windows": 11}, "wider than the 9 points along 'y'"),
        (lambda ds: ds.isel(x=[0, 1, 2, 9, 10, 11]), {}, "along 'x'.* have a gap"),
        (lambda ds: ds.isel(y=[0, 2, 1, 3]), {}, "along 'y'.* out of order"),
        (lambda ds: ds.isel(y=0, drop=True).rename(x="station"), {}, "needs a grid"),
    ],
)
def test_what_makes_no_square_is_refused(change, options, message):
    with pytest.raises(ValueError, match=message):
        change(storms()).bride.events(1).bride.fss(**options)


def test_the_verdict_names_the_smallest_useful_scale(tmp_path):
    v = storms(steps=30, rows=15, columns=15).bride.verify(threshold=3, scores=["brier", "fss"])
    useful = v.area.window[v.area.fss >= v.area.fss_useful]
    assert useful.values.tolist() == [3, 5, 11]
    assert any("smallest useful scale" in s and "is 3 points (6 km" in s for s in v.findings)
    v.report(tmp_path / "report.html")
    assert "is 3 points (6 km" in (tmp_path / "report.html").read_text()


def test_a_checkpoint_does_not_cut_through_the_squares(run, monkeypatch):
    monkeypatch.setattr("xbride.files.checkpoints.SLAB_POINTS", 10)
    ds = storms()
    ds.chunk(y=3).to_zarr("both.zarr", consolidated=False, zarr_format=2)
    run("verify both.zarr --threshold 1 --score fss --windows 3,5 --checkpoint parts -o maps.nc")
    expected = ds.bride.events(1).bride.fss(windows=[3, 5])
    assert_values(xr.load_dataset("maps.nc"), {"fss": expected.fss})
    run("plot maps.nc -o maps.png")


def test_a_card_of_neighbourhoods_has_no_fair_brier_score():
    ds = storms()
    systems = {"few": ds.forecast.isel(member=[0, 1]), "many": ds.forecast}
    truth = ds.observed.rename("forecast")
    card = xbride.tally(systems, truth, threshold=1, neighbourhood=3).bride.scorecard("many")
    smooth = ds.bride.events(1, neighbourhood=3)
    expected = ((smooth.forecast - smooth.observed) ** 2).mean()
    assert_values(card.sel(system="many"), {"brier": expected})
    assert "brier_fair" not in card
    assert card.members.values.ravel().tolist() == [2, 3]
