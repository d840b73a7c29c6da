import re

import pytest
import xarray as xr
from known import DAILY, bounded, ensemble, series, totals
from support import no_compute

import xbride
from xbride.cli import main


def rows(text):
    return dict(re.findall(r"^  (\S+) +(.*)", text, re.M))


def test_declared_facts_name_their_metadata():
    methods = "area: mean time: maximum within days time: mean over days"
    data = bounded(DAILY.resample("MS").mean(), "MS", units="K", cell_methods=methods)
    with no_compute():
        shown = rows(xbride.describe(data.assign(x=data.x.chunk())))
    assert shown["units"] == "K (declared)"
    assert shown["period"] == "1 month, from the valid time on (declared: CF bounds)"
    assert shown["statistic"] == "mean of each day's maximum (declared: cell_methods)"


def test_each_assumed_fact_can_be_given():
    data = totals([(0, 24), (0, 48)]).assign_coords(step=[1, 2]).rename(step="a", member="b")
    before = rows(xbride.describe(data))
    assert before["a"] == before["b"] == "2, with no role"
    assert all("(assumed" in before[fact] for fact in ("kind", "units", "period", "statistic"))
    options = {"units": "mm", "lead_units": "days", "missing": [-99, -3], "accumulated": True}
    after = rows(xbride.describe(data, roles={"a": "lead", "b": "member"}, **options))
    assert after["a"] == "2 as lead in days (given)"
    assert after["period"] == "1 to 2 days, up to the valid time (given: accumulated=True)"
    assert all("(given" in after[fact] for fact in ("kind", "units", "statistic", "missing"))


def test_what_cannot_be_read_is_said_and_does_not_stop_the_rest():
    shown = rows(xbride.describe(totals([(0, 24)], units="mm").assign_coords(step=[1])))
    assert "lead_units=" in shown["valid"]
    assert shown["units"] == "mm (declared)"


def test_the_command_shows_files_whose_labels_differ_and_names_flags(tmp_path, capsys):
    totals([(0, 24)]).assign_coords(step=[24]).to_netcdf(tmp_path / "a.nc")
    series(DAILY).rename("y").to_netcdf(tmp_path / "b.nc")
    main(["describe", str(tmp_path / "*.nc")])
    assert re.search(r"(?s)^x\n.*--lead-units.*\ny\n.*1 day", capsys.readouterr().out)
    main(["describe", str(tmp_path / "*.nc"), "--variable", "x", "--lead-units", "hours"])
    assert rows(capsys.readouterr().out)["valid"] == "2021-01-07 to 2021-02-15"


def test_every_outside_file_is_described(data, capsys):
    for path in sorted(data.iterdir()):
        if path.suffix in (".nc", ".csv", ".txt", ".grib"):
            main(["describe", str(path)])
            assert {"kind", "units", "valid", "statistic"} <= rows(capsys.readouterr().out).keys()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"roles": {"nothing": "lead"}}, "one of 'time', 'member' one of the roles"),
        ({"roles": {"time": "clock"}}, "one of the roles 'member', 'start'"),
        ({"lead_units": "hours"}, "needs a lead that is a plain number"),
        ({"lead_units": "furlongs"}, "Use 'hours'"),
        ({"statistic": "best"}, "Use one of 'mean'"),
        ({"missing": "n/a"}, "must be numbers"),
        ({"resets": "5h"}, "a part of a day or of a year"),
        ({"resets": "1D", "accumulated": False}, "is for running totals"),
        ({"reorient": "north-south"}, "for a grid"),
    ],
)
def test_options_that_make_no_sense_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        xbride.pair(ensemble(series(DAILY)), series(DAILY), **options)


def test_a_single_value_is_an_ensemble_of_one():
    observed = series(DAILY, units="mm")
    single = xr.Dataset({"forecast": series(DAILY.shift().fillna(0), units="mm"), "obs": observed})
    error = float(abs(single.forecast - observed).mean())
    assert float(single.bride.crps().crps) == pytest.approx(error)
    compared = xbride.compare(ensemble(observed), single.forecast, observed, score="crps")
    assert float(compared.crps_diff) == pytest.approx(-error)


def test_the_advice_for_several_member_dimensions_works():
    observed = series(DAILY, units="mm")
    data = xr.Dataset({"a": ensemble(observed).expand_dims(model=[1, 2]), "obs": observed})
    with pytest.raises(ValueError, match=r"\.stack\(pooled=\['model', 'member'\]\)"):
        data.bride.events(9, forecast="a", member_dim=["model", "member"])
    pooled = data.stack(pooled=["model", "member"]).bride.events(
        9, forecast="a", member_dim="pooled"
    )
    assert (pooled.ensemble_size == 4).all()
