from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from support import assert_same, cases, no_compute

import xbride

OPTIONS = {"estimator": ["traditional", "bounded"], "confidence": 0.9}


@given(
    st.lists(st.integers(1, 119), unique=True, max_size=4), st.sampled_from([None, "time.season"])
)
def test_merged_periods_equal_one_pass(cuts, by):
    ds, bounds = cases().assign(ensemble_size=5), [0, *sorted(cuts), 120]
    parts = [ds.isel(time=slice(a, b)) for a, b in pairwise(bounds)]
    total = xbride.merge(part.bride.summarize(bins=4, by=by) for part in reversed(parts))
    assert_same(total.bride.decompose(**OPTIONS), ds.bride.decompose(bins=4, by=by, **OPTIONS))


def test_summaries_survive_files_and_stay_lazy(tmp_path):
    ds = cases()
    for i in range(2):
        ds.isel(time=slice(i, None, 2)).chunk(time=9).bride.summarize().to_netcdf(
            tmp_path / f"{i}.nc"
        )
    with no_compute():
        saved = [xr.open_dataset(tmp_path / f"{i}.nc", chunks={"bin": 3}) for i in range(2)]
        result = xbride.merge([saved[0], saved[1].transpose()]).bride.decompose()
    assert_same(result, ds.bride.decompose())


def halves(first=lambda ds: ds, second=lambda ds: ds):
    ds = cases()
    return first(ds.isel(time=slice(60))), second(ds.isel(time=slice(60, None)))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda ds: ds.bride.summarize(bins=5), "different bins"),
        (lambda ds: ds.isel(lat=[0, 1]).bride.summarize(), "different grids"),
        (lambda ds: ds.assign_coords(lon=ds.lon + 1).bride.summarize(), "different grids.*'lon'"),
        (lambda ds: ds.bride.events(0.5, kind="probability").bride.summarize(), "different events"),
        (lambda ds: ds.bride.summarize(by="time.month"), "different groups"),
        (lambda _: cases().isel(time=[59]).bride.summarize(), "2001-10-23.*counted twice"),
        (lambda ds: ds.bride.decompose(), "not a whole summary"),
        (lambda ds: ds.bride.summarize().isel(bin=[0]), "not a whole summary"),
        (lambda ds: ds.bride.summarize().assign_attrs(xbride_format_version=99), "Upgrade xbride"),
    ],
)
def test_merge_refuses_what_does_not_add(change, message):
    with pytest.raises(ValueError, match=message):
        xbride.merge(halves(lambda ds: ds.bride.summarize(), change))


def month_paired(month, **options):
    days, random = pd.date_range("2001-01-01", "2001-04-30"), np.random.default_rng(0)
    labels = {"init": days[:90], "lead": pd.to_timedelta([1, 2], "D"), "member": [0, 1]}
    forecast = xr.DataArray(random.random((90, 2, 2)), labels).sel(init=f"2001-{month}")
    observed = xr.DataArray(random.random(days.size), {"time": days})
    return xbride.pair(forecast, observed, **options).bride.events(0.5).bride.summarize("init")


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ({}, {"observed_offset": "24h"}),
        ({}, {"same_dates": True}),
        ({"period": "1D"}, {"period": "2D"}),
        ({"leads": {"a": ("1D", "2D")}}, {"leads": {"a": ("2D", "2D")}}),
        ({"leads": ("1D", "2D"), "over": "mean"}, {"leads": ("1D", "2D"), "over": "max"}),
    ],
    ids=str,
)
@pytest.mark.filterwarnings("ignore::xbride.VerificationWarning")
def test_merge_refuses_other_pairings_though_a_summary_that_does_not_say_is_first(first, second):
    silent = month_paired(3, **first)
    del silent.attrs["paired_by"]
    total = xbride.merge([silent, month_paired(1, **first)])
    with pytest.raises(ValueError, match="paired differently"):
        xbride.merge([total, month_paired(2, **second)])


def test_one_pairing_merges_however_it_is_spelled_and_the_result_names_it():
    parts = [month_paired(1, observed_offset="24h"), month_paired(2, observed_offset="1D")]
    result = xbride.merge(parts).bride.decompose()
    assert result.n.values.tolist() == [59, 59]
    assert "observed_offset='24h'" in result.pairing


def test_merge_refuses_leads_in_other_units():
    def summary(units):
        lead = ("lead", [1], {"units": units})
        return lambda ds: ds.expand_dims("lead").assign_coords(lead=lead).bride.summarize()

    with pytest.raises(ValueError, match=r"units of 'lead' \('days' and 'months'\)"):
        xbride.merge(halves(summary("days"), summary("months")))


def test_events_differ_by_threshold_operator_field_and_climatology():
    def summary(**event):
        return lambda ds: ds.bride.events(**event, kind="probability").bride.summarize()

    field = xr.DataArray([0.1, 0.2, 0.3], dims="lat")
    for first, second in [
        ({"threshold": 0.5}, {"threshold": 0.6}),
        ({"threshold": 0.5}, {"threshold": 0.5, "op": "<"}),
        ({"threshold": field}, {"threshold": field * 2}),
        ({"quantile": 0.5}, {"quantile": 0.5}),
    ]:
        with pytest.raises(ValueError, match="different events"):
            xbride.merge(halves(summary(**first), summary(**second)))
    same = xbride.merge(halves(summary(threshold=field), summary(threshold=field.copy())))
    assert same.sizes["period"] == 120


def test_steps_without_labels_cannot_be_checked_and_say_so():
    summary = cases().drop_vars("time").bride.summarize()
    with pytest.warns(UserWarning, match="counted twice cannot be noticed"):
        xbride.merge([summary, summary])


@pytest.mark.parametrize(
    "options",
    [
        {"variance": "serial"},
        {"weights": "coslat"},
        {"bins": "isotonic"},
        {"bins": 7},
        {"by": "time.month"},
        {"dim": ["time", "lat"]},
    ],
    ids=str,
)
def test_options_that_need_the_series_say_so(options):
    with pytest.raises(ValueError, match="needs the full series"):
        cases().bride.summarize().bride.decompose(**options)


@pytest.mark.parametrize(
    "options",
    [{"variance": "serial"}, {"weights": range(120)}, {"bins": "auto"}, {"dim": ["time", "lat"]}],
    ids=str,
)
def test_summarize_refuses_them_too(options):
    with pytest.raises(ValueError, match="needs the full series"):
        cases().bride.summarize(**options)


def test_a_summary_in_format_1_still_gives_its_result():
    """The files hold `cases(time=120, lat=3, lon=4)` with five members, and must never change."""
    folder = Path(__file__).parents[1] / "format_1"
    summary, result = (xr.load_dataset(folder / name) for name in ("summary.nc", "result.nc"))
    assert_same(summary.bride.decompose(), result)
    later = cases(time=130, lat=3, lon=4).assign(ensemble_size=5).isel(time=slice(120, None))
    assert xbride.merge([summary, later.bride.summarize()]).sizes["period"] == 130
