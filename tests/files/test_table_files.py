"""Workbooks, Parquet and compressed text, as pandas writes them."""

import gzip
import importlib.util
import zipfile

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xbride

TABLE = pd.DataFrame(
    {
        "date": pd.to_datetime(["2001-03-01", "2001-03-01", "2001-03-13"]),
        "station": ["NA", "01048", "NA"],
        "p": [0.25, 0.5, 0.75],
        "obs": [0, 1, None],
    }
)
EXPECTED = TABLE.set_index(["date", "station"]).to_xarray().rename(date="time").sortby("station")


@pytest.mark.parametrize("suffix", ["gz", "bz2", "xz", "zip", "zst"])
def test_compressed_text_is_read_and_a_cut_file_is_named(tmp_path, suffix):
    TABLE.to_csv(path := tmp_path / f"a.csv.{suffix}", index=False)
    xr.testing.assert_equal(xbride.open_archive(path), EXPECTED)
    path.write_bytes(path.read_bytes()[:-9])
    with pytest.raises(OSError, match=f"a.csv.{suffix}' cannot be read"):
        xbride.open_archive(path)


def test_a_workbook_with_a_title_and_a_choice_of_sheets(tmp_path):
    with pd.ExcelWriter(path := tmp_path / "a.xlsx") as book:
        TABLE.to_excel(book, sheet_name="rain", index=False, startrow=2, startcol=1)
        book.sheets["rain"]["A1"] = "Rain forecasts"
        book.book.create_sheet("empty")
    xr.testing.assert_equal(xbride.open_archive(path), EXPECTED)
    with pd.ExcelWriter(path, mode="a") as book:
        TABLE.assign(p=0).to_excel(book, sheet_name="snow", index=False)
    with pytest.raises(OSError, match="in the sheets '/rain', '/snow'"):
        xbride.open_archive(path)
    assert xbride.open_archive(path, group="snow").p.max() == 0


@pytest.mark.parametrize(
    "table",
    [
        TABLE,
        TABLE.set_index(["date", "station"]),
        TABLE.set_index("date").rename_axis(None),
        TABLE.astype({"station": "category", "obs": "boolean", "p": "float32"}),
        TABLE.assign(date=TABLE.date.dt.date).iloc[[2, 0, 1]],
        TABLE.assign(date=TABLE.date.dt.tz_localize("UTC")),
    ],
)
def test_parquet(tmp_path, table):
    table.to_parquet(tmp_path / "a.parquet")
    xr.testing.assert_equal(xbride.open_archive(tmp_path / "a.parquet"), EXPECTED)


def test_parquet_in_parts_keeps_its_types(tmp_path):
    table = TABLE.assign(lead=pd.Timedelta("6h"), p=np.float32(0.1), model="a")
    table.to_parquet(tmp_path / "a.parquet", partition_cols=["model"])
    found = xbride.open_archive(tmp_path / "a.parquet")
    assert (found.lead.values[0], found.p.dtype) == (np.timedelta64(6, "h"), np.float32)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"xmlns:cpt=http://example.org/\ncpt:nfields=1\n\t1\t2\n1981\t0\t1\n", "is a CPT file"),
        (b"VERSION MODEL DESC FCST_LEAD ALPHA LINE_TYPE\nV12 a NA 120000 NA MPR 1\n", "of MET"),
        (gzip.compress(b"CDF\x01\0\0\0\0"), "compressed, and holds no text"),
        (b"PAR1\x15\x04\x15\x00PAR1", "cannot be read"),
    ],
    ids=["CPT", "MET", "NetCDF", "Parquet"],
)
def test_other_files_are_named_for_what_they_are(tmp_path, content, message):
    (tmp_path / "a").write_bytes(content)
    with pytest.raises(OSError, match=message):
        xbride.open_archive(tmp_path / "a")


def test_an_archive_of_several_files_is_refused(tmp_path):
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.writestr("a.csv", TABLE.to_csv())
        archive.writestr("b.csv", TABLE.to_csv())
    with pytest.raises(OSError, match="archive of 2 files"):
        xbride.open_archive(tmp_path / "a.zip")


def test_the_extra_is_named(tmp_path, monkeypatch):
    TABLE.to_parquet(tmp_path / "a.parquet")
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: None)
    with pytest.raises(ImportError, match=r"Install xbride\[tables\]"):
        xbride.open_archive(tmp_path / "a.parquet")
