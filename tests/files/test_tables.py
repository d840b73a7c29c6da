import itertools
from unittest import mock

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import xbride
from xbride._engine import memory
from xbride.files.formats.tables import arranging

PLAIN = "date,station,p,obs\n2001-03-01,Köln,0.25,0\n2001-03-01,Bonn,0.5,1\n2001-03-13,Köln,0.75,\n"
EXPECTED = xr.Dataset(
    {
        "p": (("time", "station"), [[0.5, 0.25], [np.nan, 0.75]]),
        "obs": (("time", "station"), [[1, 0], [np.nan] * 2]),
    },
    {"time": pd.to_datetime(["2001-03-01", "2001-03-13"]), "station": ["Bonn", "Köln"]},
)


def opened(tmp_path, text, encoding="utf-8", **options):
    (tmp_path / "a.csv").write_bytes(text.encode(encoding))
    return xbride.open_archive(tmp_path / "a.csv", **options)


def dated(first, second):
    return PLAIN.replace("2001-03-01", first).replace("2001-03-13", second)


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        *(
            (PLAIN, encoding)
            for encoding in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252")
        ),
        *((PLAIN.replace(",", own), "utf-8") for own in (";", "\t", "|", " , ")),
        (PLAIN.replace(",\n", ",NA\n").replace(",", "   "), "utf-8"),
        (PLAIN.replace(",\n", ",-999\n").replace("\n", "\r\n"), "utf-8"),
        ("sep=;\n" + PLAIN.replace(",", ";").replace(".", ","), "utf-8"),
        ("Rain forecasts,,,\n,,,\n" + PLAIN + ",,,\n\n", "utf-8"),
        (
            "Rain forecasts, spring 2001\n# a comment\n"
            + PLAIN.replace("date,station", "DATE,Station"),
            "utf-8",
        ),
        (dated("20010301", "20010313"), "utf-8"),
        (dated("01.03.2001", "13.03.2001"), "utf-8"),
        (dated("3/1/2001", "3/13/2001"), "utf-8"),
        (dated("1-Mar-01", "13-Mar-01"), "utf-8"),
        (dated("2001-03-01T01:00+01:00", "2001-03-13T00:00Z"), "utf-8"),
        (dated("2001,3,1", "2001,3,13").replace("date", "Year,Month,Day"), "utf-8"),
    ],
)
def test_a_table_reads_the_same_however_it_was_saved(tmp_path, text, encoding):
    xr.testing.assert_equal(opened(tmp_path, text, encoding), EXPECTED)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            dated("01/03/2001", "02/03/2001"),
            "'01/03/2001' on line 2 .* day or month first.*date_format=",
        ),
        (dated("2001-03-01", "2001-02-30"), "'2001-02-30' on line 4"),
        ("p;obs\n1,250;1\n", "'1,250' on line 2 .* decimal comma or thousands"),
        ("p;obs\n0,5;1.250\n", "'1.250' on line 2 .* decimal point or thousands"),
        (PLAIN.replace("0.5", "O.5"), "'p' has 'O.5' on line 3"),
        (PLAIN.replace("station", "town"), "same time.* line 2 .* line 3 .*columns=.*'town'"),
        ("date,time,p\n20010101,12,1\n", "'time' has the name of a label.*'hour'"),
        (PLAIN[:-8], "2 cells on line 4"),
        ("0.5,1\n0.2,0\n", "no header"),
    ],
)
def test_what_is_ambiguous_or_broken_is_named(tmp_path, text, message):
    with pytest.raises(ValueError, match=message):
        opened(tmp_path, text)


def test_options_name_the_columns_and_the_date_format(tmp_path):
    text = dated("03|01|2001", "03|13|2001").replace("date,station", "Tag,Ort")
    found = opened(
        tmp_path, text, columns={"date": "Tag", "station": "ort"}, date_format="%m|%d|%Y"
    )
    xr.testing.assert_equal(found, EXPECTED)


def test_members_may_be_rows_or_columns(tmp_path):
    wide = opened(tmp_path, "date,lead (h),obs [mm],m1,m2\n20010301,24,1,2,0\n20010302,24,0,3,4\n")
    rows = "".join(
        f"2001030{d},24,{y},{m},{x}\n"
        for d, y, m, x in ((1, 1, 1, 2), (1, 1, 2, 0), (2, 0, 1, 3), (2, 0, 2, 4))
    )
    long = opened(tmp_path, "date,lead_hours,obs,member,forecast\n" + rows)
    xr.testing.assert_equal(wide.transpose(*long.forecast.dims), long)
    assert (wide.obs.units, wide.lead.units, long.lead.units) == ("mm", "h", "hours")
    assert wide.bride.events(0.5).bride.decompose().brier == (0.25 + 1) / 2


def test_categories_side_by_side_are_put_in_order(tmp_path):
    found = opened(
        tmp_path, "year,above,normal,below,obs\n2001,50%,30%,20%,7\n2002,10%,30%,60%,1\n"
    )
    assert found.forecast.sel(time=2001).values.tolist() == [20, 30, 50]
    assert found.bride.events([2, 5]).bride.rps().rps == pytest.approx(
        (0.2**2 + 0.5**2 + 0.4**2 + 0.1**2) / 2
    )


@pytest.mark.parametrize(
    "content",
    [PLAIN.replace("Köln", "Москва").encode("cp1251"), PLAIN.encode().replace(b"Bonn", b"B\xf6nn")],
)
def test_an_unknown_or_mixed_encoding_is_named(tmp_path, content):
    (tmp_path / "a.csv").write_bytes(content)
    with pytest.raises(OSError, match="not UTF-8 on line"):
        xbride.open_archive(tmp_path / "a.csv")


def test_a_control_is_a_member(tmp_path):
    found = opened(tmp_path, "date,m2,Control,m1,obs\n2001-01-01,3,1,2,2\n")
    assert found.forecast.squeeze().to_series().to_dict() == {0: 1, 1: 2, 2: 3}
    assert found.Control.item() == 1
    from_zero = opened(tmp_path, "date,ctrl,m0,m1,obs\n2001-01-01,1,2,3,2\n")
    assert from_zero.forecast.values.ravel().tolist() == [1, 2, 3]
    rows = "".join(f"2001-01-01,{member},{i}\n" for i, member in enumerate(["cf", 1, 2]))
    assert opened(tmp_path, "date,member,forecast\n" + rows).sizes["member"] == 3


def test_two_ensembles_do_not_overwrite_each_other(tmp_path):
    found = opened(tmp_path, "year,fc1,fc2,ens1,ens2\n2001,1,2,3,4\n")
    assert (found.fc.values.tolist(), found.ens.values.tolist()) == ([[1], [2]], [[3], [4]])


@pytest.mark.parametrize(
    "text",
    [
        '"","rain","rainfc.1","rainfc.2"\n"2001-01-01",2,1,3\n"2001-01-02",0,0,0\n',
        '"rain" "rainfc.1" "rainfc.2"\n"2001-01-01" 2 1 3\n"2001-01-02" 0 0 0\n',
        '"","when","rain","rainfc.1","rainfc.2"\n"1",2001-01-01,2,1,3\n"2",2001-01-02,0,0,0\n',
    ],
)
def test_row_names_and_matrices_as_r_writes_them(tmp_path, text):
    found = opened(tmp_path, text)
    assert found.time.dt.day.values.tolist() == [1, 2]
    assert found.bride.crps(observed="rain").crps == (0.5 + 0) / 2


@pytest.mark.parametrize("headers", ["q0.1,q0.2", "t.500,t.850"])
def test_other_numbers_in_names_make_no_members(tmp_path, headers):
    assert "member" not in opened(tmp_path, f"year,{headers}\n2001,1,2\n").dims


STATIONS = "station,date,p\n{},2001-01-01,0.1\nOslo,2001-01-01,0.2\nOslo,2001-01-02,0.3\n"


@pytest.mark.parametrize("name", ["#1 Dam", "#7", "#A", '"#1, Dam"'])
def test_a_row_may_begin_with_a_hash(tmp_path, name):
    found = opened(tmp_path, STATIONS.format(name) + "# gauges, by date, in mm\n")
    assert found.p.sel(station=name.strip('"'), time="2001-01-01") == 0.1


def test_every_row_may_begin_with_a_hash(tmp_path):
    assert opened(tmp_path, "id,p\n#1,0.1\n#2,0.2\n").p.values.tolist() == [[0.1, 0.2]]
    assert opened(tmp_path, "p,obs\n0.5,1\n#N/A,0\n").obs.values.tolist() == [1, 0]


@pytest.mark.parametrize(
    "text",
    [
        STATIONS.format("#Oslo"),
        STATIONS.format("# Bergen"),
        "date,p\n2001-01-01,0.2\n#2001-01-05,0.1\n2001-01-02,0.3\n",
    ],
)
def test_a_row_that_is_commented_out_is_named(tmp_path, text):
    with pytest.warns(xbride.VerificationWarning, match="behind a # .* has 1, such as"):
        assert opened(tmp_path, text).p.values.ravel().tolist() == [0.2, 0.3]


@pytest.mark.parametrize("separator", [" ", ",", "\t"])
def test_a_header_as_numpy_writes_it(tmp_path, separator):
    header = "made by hand\n" + separator.join(["year", "p", "obs"])
    np.savetxt(
        tmp_path / "a.txt", [[2001, 0.25, 1], [2002, 0.5, 0]], "%g", separator, header=header
    )
    assert xbride.open_archive(tmp_path / "a.txt").p.to_series().to_dict() == {
        2001: 0.25,
        2002: 0.5,
    }


@pytest.mark.parametrize(
    "text",
    [
        *(PLAIN.replace("date", name) for name in ('""', "reference_date", "Unnamed: 0", "Tag")),
        dated("20010301", "20010313").replace("date", "Datum"),
        dated("983404800", "984441600"),
        dated("983404800000", "984441600000").replace("date", "timestamp"),
        PLAIN.replace("Köln", "Ko\u0308ln", 1),
        PLAIN.replace("\n2001-03-13", "\ndate,station,p,obs\n2001-03-13"),
        PLAIN.replace("obs\n", "obs,note\n")
        .replace(",0\n", ',0,"wet,\nwindy"\n')[:-1]
        .replace(",1\n", ",1,dry\n")
        + ",dry",
        "# " + PLAIN,
    ],
)
def test_unusual_spellings(tmp_path, text):
    xr.testing.assert_equal(opened(tmp_path, text), EXPECTED)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("made,checked,p\n2001-01-01,2001-01-02,1\n2001-01-02,2001-01-03,0\n", "all hold dates"),
        ("Tag,p\n01/02/2001,1\n02/02/2001,0\n", "not used.*day or month first"),
        ("Tag,Ort,p\n2001-01-01,a,1\n2001-01-01,b,0\n", "not used.*--column station"),
    ],
)
def test_dates_that_are_not_used_are_named(tmp_path, text, message):
    with pytest.warns(xbride.VerificationWarning, match=message):
        assert opened(tmp_path, text).p.values.tolist() == [1, 0]


def test_a_target_date_beside_leads_is_no_start(tmp_path):
    assert "valid_time" in opened(tmp_path, "target_end_date,lead,p\n2001-01-01,1,0.5\n").dims


@pytest.mark.parametrize("years", [(1967, 1970), (1925, 1960), (1961, 2015), (2001, 2003)])
@pytest.mark.parametrize("layout", ["date,p\n15/01/{},0", "year,month,p\n{},1,0"])
def test_years_of_two_digits_make_one_record_in_the_past(tmp_path, years, layout):
    header, row = layout.split("\n")
    years = range(years[0], years[1] + 1)
    found = opened(tmp_path, "\n".join([header, *(row.format(f"{y % 100:02}") for y in years)]))
    assert found.time.dt.year.values.tolist() == list(years)


def test_a_mistyped_hour_is_no_unix_time(tmp_path):
    with pytest.raises(ValueError, match="'1999133100' on line 4"):
        opened(tmp_path, dated("1999030100", "1999133100"))


@pytest.mark.parametrize(
    ("leads", "hours"),
    [
        (["PT12H", "PT6H", "P1DT0.5H"], [6, 12, 24.5]),
        (["P1W", "P2D", "PT90M"], [1.5, 48, 168]),
        (["120h", "24h", "2 days"], [24, 48, 120]),
        (["0 days 06:00:00", "1 days"], [6, 24]),
    ],
)
def test_leads_as_durations(tmp_path, leads, hours):
    found = opened(tmp_path, "init,lead,p\n" + "".join(f"2001-01-01,{x},0\n" for x in leads))
    assert (found.lead / np.timedelta64(1, "h")).values.tolist() == hours


def test_a_month_is_no_minute(tmp_path):
    lead = opened(tmp_path, "init,lead,p\n2001-01-01,P1M,0\n2001-01-01,P1Y,0\n").lead
    assert (lead.values.tolist(), lead.units) == ([1, 12], "months")


def test_a_column_is_named_with_its_units_or_without(tmp_path):
    for name in ("range [h]", "Range"):
        found = opened(tmp_path, "date,range [h],p\n2001-01-01,6,0\n", columns={"lead": name})
        assert (found.lead.item(), found.lead.units) == (6, "h")


def test_labels_that_differ_only_in_case_are_named(tmp_path):
    with pytest.warns(xbride.VerificationWarning, match="'OSLO' on line 2 .* 'Oslo' on line 3"):
        assert opened(tmp_path, STATIONS.format("OSLO")).sizes["station"] == 2


def test_stations_pair_in_any_unicode_form():
    observed = EXPECTED.obs.assign_coords(station=["Bonn", "Ko\u0308ln"])
    xr.testing.assert_equal(xbride.pair(EXPECTED.p, observed).observed, EXPECTED.obs)


@pytest.mark.parametrize(
    ("last", "message"),
    [
        ("400,0.5", "2 cells on line 402"),
        ("400,0.5,1,7", "4 cells on line 402"),
        ("400,O.5,1", "'O.5' on line 402"),
    ],
)
def test_a_fault_below_the_sample_is_found(tmp_path, last, message):
    text = "time,p,obs\n" + "".join(f"{i},0.5,\n" for i in range(400))
    assert opened(tmp_path, text + "400,0.5,1,,\n").obs[400] == 1
    with pytest.raises(ValueError, match=message):
        opened(tmp_path, text + last)


def test_a_file_for_each_station_and_member(tmp_path):
    for station, member in itertools.product(["007", "010"], [1, 2]):
        text = f"date,rain\n2001-01-01,{station}.{member}\n"
        (tmp_path / f"{station}_{member}.csv").write_text(text)
    found = xbride.open_archive(tmp_path / "{station}_{member}.csv")
    assert found.rain.sel(station="007").values.tolist() == [[7.1, 7.2]]
    (tmp_path / "own.txt").write_text(PLAIN)
    with pytest.raises(ValueError, match="stations of its own"):
        xbride.open_archive(tmp_path / "{station}.txt")


@given(seed=st.integers(0, 1000), sparse=st.booleans())
def test_each_value_lands_where_pandas_puts_it(tmp_path_factory, seed, sparse):
    random, path = np.random.default_rng(seed), tmp_path_factory.mktemp("table") / "a.csv"
    labels = [pd.date_range("2001", periods=30), [f"s{i:02}" for i in range(30)]]
    rows = pd.MultiIndex.from_product(labels, names=["time", "station"])
    table = pd.DataFrame(random.integers(0, 99, (900, 3)) / 4, rows, ["obs", "m1", "m2"])
    table = table.sample(30, random_state=seed)
    table.to_csv(path)
    with mock.patch.object(arranging, "SPARSE_BYTES", 0 if sparse else 2**27):
        found = xbride.open_archive(path)
    assert (found.obs.chunks is not None) == sparse
    expected = table.to_xarray().sortby(["time", "station"])
    some = {"time": random.integers(0, 5, 4), "station": slice(1, None, 2)}
    np.testing.assert_array_equal(found.obs, expected.obs)
    np.testing.assert_array_equal(found.forecast.isel(member=1, **some), expected.m2.isel(some))


def test_stations_that_seldom_report_need_no_grid_in_memory(tmp_path, monkeypatch):
    monkeypatch.setattr(memory, "memory_limit", lambda: 2**27)
    random = np.random.default_rng(0)
    table = pd.DataFrame({"date": pd.date_range("2001", periods=4200), "station": range(4200)})
    table = table.assign(p=random.random(4200), obs=random.integers(0, 2, 4200))
    table.to_csv(tmp_path / "a.csv", index=False)
    result = xbride.open_archive(tmp_path / "a.csv").bride.decompose(["time", "station"]).compute()
    assert result.brier == pytest.approx(((table.p - table.obs) ** 2).mean())


def test_points_group_thousands_beside_decimal_commas(tmp_path):
    found = opened(tmp_path, "flow;level\n1.500;1.125\n2,5;0.5\n1.234,5;2\n")
    assert found.flow.values.tolist() == [1500, 2.5, 1234.5]
    assert found.level.values.tolist() == [1.125, 0.5, 2]
