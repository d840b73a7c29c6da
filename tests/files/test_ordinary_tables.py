"""Tables whose rows the usual columns do not tell apart, and columns that say more than values."""

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xarray as xr

import xbride

DAYS = pd.date_range("2023-01-01", periods=4)


@pytest.fixture
def opened(tmp_path):
    def opened(table, **options):
        pd.DataFrame(table).to_csv(tmp_path / "t.csv", index=False)
        return xbride.open_archive(tmp_path / "t.csv", **options)

    return opened


@pytest.mark.parametrize(
    "names",
    [
        ("reference_time", "value_time"),
        ("init", "valid_time"),
        ("forecast_date", "target_end_date"),
        ("issued", "date"),
        ("made", "for"),
    ],
)
def test_starts_and_valid_times_give_the_leads(opened, names):
    rows = [(day, day + pd.Timedelta(hours=h), h + day.day / 10) for day in DAYS for h in (24, 48)]
    flow = opened(pd.DataFrame(rows, columns=[*names, "flow"])).flow
    assert flow.dims == ("init", "lead")
    assert flow.sel(init="2023-01-03", lead="48h") == 48.3


def test_monthly_starts_and_valid_times_give_leads_in_months(opened):
    months = pd.date_range("2001", periods=5, freq="MS")
    rows = [(months[i], months[i + lead], lead) for i in range(3) for lead in (1, 2)]
    lead = opened(pd.DataFrame(rows, columns=["init", "valid_time", "t"])).lead
    assert (lead.values.tolist(), lead.units) == ([1, 2], "months")


def test_positions_with_no_station_are_a_grid_or_else_stations(opened):
    grid = {"time": DAYS, "lat": [1.0, 2, 3], "lon": [30.0, 31, 32]}
    rain = xr.DataArray(np.arange(36.0).reshape(4, 3, 3), grid, name="rain")
    rows = rain.to_dataframe().reset_index()
    xr.testing.assert_equal(opened(rows).rain, rain)
    with pytest.raises(ValueError, match="'lat' is missing on line 3"):
        opened(rows.assign(lat=rows.lat.where(rows.index != 1)))
    scattered = opened(rows[rows.lon - rows.lat == 29]).rain
    assert scattered.lon.values.tolist() == [30, 31, 32]
    paired = xbride.pair(scattered + 1, scattered.isel(station=[2, 0, 1]))
    assert (paired.forecast - paired.observed == 1).all()


def test_quantiles_may_lack_a_row_and_differ_by_rounding(opened):
    levels = [0.1, 0.35, 0.9] * 2 + [0.1, 0.35000000000000003, 0.9] * 2
    rows = pd.DataFrame({"date": DAYS.repeat(3), "quantile": levels, "forecast": range(12)})
    found = opened(rows.drop(4)).forecast
    assert found["quantile"].values.tolist() == [0.1, 0.35, 0.9]
    np.testing.assert_array_equal(found.sel(quantile=0.35), [1, np.nan, 7, 10])


@pytest.mark.parametrize("separator", [",", "\t", ";", " "])
@pytest.mark.parametrize("first", ["date", ""])
def test_headers_may_be_bare_levels(tmp_path, separator, first):
    lines = [[first or "day", "0.01", "0.5", "0.99"]] + [[f"{d:%F}", "1", "2", "4.5"] for d in DAYS]
    (tmp_path / "t.csv").write_text("\n".join(map(separator.join, lines)))
    found = xbride.open_archive(tmp_path / "t.csv").forecast
    assert found.sel(quantile=0.99).values.tolist() == [4.5] * 4


def test_overlapping_analyses_are_counted_and_the_latest_can_be_kept(opened):
    rows = [(run - pd.Timedelta(days=back), run.day + 0.5, run) for run in DAYS for back in (0, 1)]
    table = pd.DataFrame(rows, columns=["valid_time", "flow", "run"])
    with pytest.raises(ValueError, match=r"3 in all repeat.*repeats='last'"):
        opened(table)
    latest = [1.5, 2.5, 3.5, 4.5, 4.5]
    assert opened(table[::-1], repeats="last").flow.values.tolist() == latest
    assert opened(table.drop(columns="run"), repeats="last").flow.values.tolist() == latest
    assert opened(table, repeats="first").flow.values.tolist() == [1.5, 1.5, 2.5, 3.5, 4.5]


def test_a_refusal_names_the_column_that_tells_the_rows_apart_and_its_advice_works(opened):
    table = {"date": DAYS.repeat(2), "t": np.arange(8.0), "model": ["a", "b"] * 4}
    with pytest.raises(ValueError, match=r"columns=\{'member': 'model'\}"):
        opened(table)
    assert opened(table, columns={"member": "model"}).t.sel(member="b").sum() == 16


def test_an_empty_column_is_not_the_forecast_and_members_may_name_their_system(opened):
    members = {f"EPS_mbr{i:03}": 275.0 + i for i in range(3)}
    found = opened({"date": DAYS, "p": np.nan, "obs": 276.5} | members)
    assert found.EPS.member.values.tolist() == [0, 1, 2]
    assert found.bride.errors("time").bias == -0.5


def test_a_parquet_list_holds_members(tmp_path):
    lists = {"rain (mm)": [[1.0, 2, 3], [4.0, 5], None, [7.0, 8, 9]], "tags": [["a"]] * 4}
    pd.DataFrame({"date": DAYS} | lists).to_parquet(tmp_path / "t.parquet")
    rain = xbride.open_archive(tmp_path / "t.parquet").rain
    assert rain.units == "mm"
    np.testing.assert_array_equal(rain.sel(member=2), [3, np.nan, np.nan, 9])


def test_a_column_of_units_is_heeded(opened):
    table = {"date": DAYS, "value": [2.0, 3, 4, 5], "units": ["mm", "cm", "", "mm"]}
    found = opened(table | {"p": 0.5})
    assert (found.value.values.tolist(), found.value.units) == ([2, 30, 4, 5], "mm")
    assert (found.p.values.tolist(), found.p.attrs) == ([0.5] * 4, {})
    with pytest.raises(ValueError, match=r"'mm' and 'K' on line 3 .* do not convert"):
        opened(table | {"units": ["mm", "K", "mm", "mm"]})


def test_rows_that_disagree_on_a_stations_position_are_warned_of(opened):
    table = {"date": DAYS, "station": "Bern", "lat": [47.0, 47, 46.9, 47], "t": 1.5}
    with pytest.warns(xbride.VerificationWarning, match="1 station disagree on 'lat'"):
        opened(table)


@pytest.mark.parametrize(("value", "shown"), [(0.9, "0%"), (90, "General"), (90, '0"%"')])
def test_a_cell_that_shows_ninety_percent_is_that(tmp_path, value, shown):
    book = openpyxl.Workbook()
    book.active.append([])
    book.active.append([None, "date", "probability (%)"])
    for row, day in enumerate(DAYS, 3):
        book.active.append([None, day, value])
        book.active.cell(row, 3).number_format = shown
    book.save(tmp_path / "t.xlsx")
    found = xbride.open_archive(tmp_path / "t.xlsx").probability
    assert (found.values.tolist(), found.units) == ([90] * 4, "%")
