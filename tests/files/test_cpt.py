"""The text files of the Climate Predictability Tool."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xbride

HEAD = "xmlns:cpt=http://iri.columbia.edu/CPT/v10/\ncpt:nfields=1\n"
GRID = "cpt:nrow=2, cpt:ncol=2, cpt:row=Y, cpt:col=X, cpt:missing=-999."
MONTHS = xr.DataArray(
    np.arange(48.0)[:, None, None] + np.zeros((2, 2)),
    {"time": pd.date_range("1982", periods=48, freq="MS"), "lat": [4.0, 5], "lon": [30.0, 31]},
    attrs={"units": "K"},
)


def block(tags, value):
    return f"{tags}\n\t30.0\t31.0\n5.0\t  {value}  \t-999.000\n4.0\t{value + 1}\t{value + 2}\n"


@pytest.fixture
def opened(tmp_path):
    def opened(*blocks):
        (tmp_path / "a.tsv").write_text(HEAD + "".join(blocks))
        return xbride.open_archive(tmp_path / "a.tsv")

    return opened


def test_a_grid_of_seasons_meets_the_mean_of_their_months(opened):
    found = opened(
        "cpt:T\t1982-12/1983-02\t1983-12/1984-02\n",
        block(
            f"cpt:field=t, cpt:S=1982-11-01T00:00, cpt:T=1982-12/1983-02, cpt:units=K, {GRID}", 7
        ),
        block("cpt:S=1983-11-01T00:00, cpt:T=1983-12/1984-02", 17),
    ).t
    np.testing.assert_array_equal(found.sel(lat=5), [[7, np.nan], [17, np.nan]])
    assert xbride.pair(found, MONTHS).observed[:, 0, 0].values == pytest.approx([12, 24], abs=0.05)


def test_a_season_from_several_starts_has_leads(opened):
    tags = f"cpt:field=t, cpt:units=K, {GRID}, cpt:T=1982-06/08, cpt:S=1982-0"
    found = opened(block(f"{tags}5-01", 7), block(f"{tags}4-01", 17)).t
    assert found.sel(init="1982-04-01", lead=2, lat=4, lon=31) == 19
    paired = xbride.pair(found, MONTHS).sel(init="1982-04-01", lead=2)
    assert paired.observed[0, 0] == pytest.approx(6, abs=0.05)


def test_terciles_are_probabilities_of_categories(opened):
    tags = f"cpt:field=rain, cpt:T=1982-06/08, {GRID}, cpt:units=probability (%), cpt:C="
    found = opened(
        "cpt:ncats=3\n", *(block(f"{tags}{i}", p) for i, p in ((1, 20), (2, 30), (3, 50)))
    )
    assert found.rain.units == "%"
    assert found.rain.sel(lat=5, lon=30).values.tolist() == [[20, 30, 50]]
    assert "categor" in str(xbride.describe(found.rain))


STATIONS = (
    "cpt:field=prcp, cpt:nrow=2, cpt:ncol=2, cpt:row=T, cpt:col=station, cpt:units=mm, "
    "cpt:missing=-99.99\n\tSan José\t01048\ncpt:X\t-84.1\t13.8\ncpt:Y\t9.9\t51.1\ncpt:elev\t\t\n"
    "1960-06-01/10\t2.7\t-99.9900\n1961-06-01/10\t3.1\t4.0\n"
)


def test_stations_keep_their_names_positions_and_periods(opened):
    found = opened(STATIONS).prcp
    assert found.sel(station="San José").values.tolist() == [2.7, 3.1]
    assert found.sel(station="01048").lat == 51.1
    assert found.sel(station="01048").count() == 1
    assert found.period_end[0] == np.datetime64("1960-06-11")


def test_a_file_that_is_cut_short_is_refused(opened):
    with pytest.raises(ValueError, match=r"line 3 .* does not have the 2 rows of 2 values"):
        opened(STATIONS[:-5])
