import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xbride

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
        (PLAIN.replace("0.5", "O.5"), "'p' has 'O.5' on line 3"),
        (PLAIN.replace("station", "town"), "line 2 .* line 3 .* same time.*columns="),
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
