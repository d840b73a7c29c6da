"""What a user meets in a notebook: names, help, trees, and results that show themselves."""

import html
import inspect
import re

import numpy as np
import pytest
import xarray as xr
from dask.callbacks import Callback
from support import assert_same

import xbride
from xbride._engine import progress
from xbride.accessor import BrideDataArray, BrideDataset
from xbride.scores.registry import SCORES

CHANCES = "time", [0.1, 0.4, 0.3, 0.8]
OUTCOMES = "time", [0, 0, 1, 1]
CALLS = {
    f"{owner.__name__}.{name}": call
    for owner in (xbride, BrideDataset, BrideDataArray)
    for name in (xbride.__all__ if owner is xbride else vars(owner))
    if name[0] != "_" and inspect.isfunction(call := getattr(owner, name))
}


@pytest.mark.parametrize("names", [("prob_wet", "obs_wet"), ("rain.fcst", "Rain observed")])
def test_two_plainly_named_variables_need_no_naming(names):
    cases = xr.Dataset(dict(zip(names[::-1], (OUTCOMES, CHANCES), strict=True)))
    assert cases.bride.decompose().brier == pytest.approx((0.01 + 0.16 + 0.49 + 0.04) / 4)


@pytest.mark.parametrize(
    "names", [("prob_wet", "obs_error"), ("prob_wet", "wet"), ("fcst_minus_obs", "obs_wet")]
)
def test_a_name_that_could_be_of_something_else_is_not_guessed(names):
    with pytest.raises(ValueError, match="Name it with"):
        xr.Dataset(dict(zip(names, (CHANCES, OUTCOMES), strict=True))).bride.decompose()


@pytest.mark.parametrize("scale", [0.5, 30, 300])
def test_raw_members_get_one_error_that_leads_on(scale):
    members = scale * np.random.default_rng(0).random((8, 3))
    raw = xr.Dataset({"t_fc": (("time", "member"), members), "t_obs": ("time", members[::-1, 0])})
    with pytest.raises(ValueError, match=r"ds.bride.events.*ds.bride.verify"):
        raw.bride.decompose()
    assert raw.bride.verify(check=False).maps.crps > 0


@pytest.mark.parametrize("name", CALLS)
def test_help_explains_every_option_and_has_an_example(name):
    text = inspect.getdoc(CALLS[name])
    for option in inspect.signature(CALLS[name]).parameters.keys() - {"self", "options"}:
        assert re.search(rf"^    {option}: |`{option}`", text, re.MULTILINE), option
    assert ">>> " in text
    is_score = name.rpartition(".")[2] in ("decompose", "compare", "fdr", *SCORES)
    assert "References:" in text or not is_score


def test_a_result_lists_the_components_first():
    paired = xbride.pair(*xbride.datasets.hindcast(years=3))
    for result in (paired.bride.crps("init"), paired.bride.verify(threshold=289).maps):
        assert list(result)[:6] == ["rel", "rel_var", "res", "res_var", "unc", "unc_var"]


def test_a_tree_gets_each_nodes_own_result():
    forecast, observed = xbride.datasets.hindcast(years=3)
    paired = xbride.pair(forecast, observed)
    sides = {"raw/forecast": forecast.to_dataset(), "raw/obs": observed.to_dataset()}
    tree = xr.DataTree.from_dict({"seasonal/warm": paired.assign(forecast=paired.forecast + 1)})
    tree["raw"] = xr.DataTree.from_dict(sides)["raw"]
    errors = tree.bride.errors("init")
    assert_same(errors["raw"].to_dataset(), paired.bride.errors("init"))
    np.testing.assert_allclose(errors["seasonal/warm"].bias, errors["raw"].bias + 1, atol=1e-4)
    assert tree.bride.verify()["/raw"].findings == paired.bride.verify().findings
    assert "Hersbach" in tree.bride.crps.__doc__
    with pytest.raises(ValueError, match="in the node '/seasonal/warm'"):
        tree.bride.decompose("init")


def test_a_verification_shows_as_html_what_it_prints():
    forecast, observed = xbride.datasets.hindcast(years=3)
    v = xbride.verify(forecast.assign_attrs(long_name="<b>heat"), observed, threshold=289)
    shown = v._repr_html_()
    assert "<b>heat" not in shown
    assert shown.count("<table") == 2
    words = html.unescape(re.sub("<[^>]+>", " ", shown)).split()
    assert words == [word for word in repr(v).split() if word != "-"]


def test_a_report_shows_inline_with_or_without_a_file(tmp_path):
    v = xbride.datasets.probabilities(times=60).bride.verify()
    saved = v.report(tmp_path / "page.html")
    framed = re.search('srcdoc="([^"]*)"', saved._repr_html_())[1]
    assert html.unescape(framed) == (tmp_path / "page.html").read_text()
    assert ".report()" in v.report().html


@pytest.fixture(params=[True, False], ids=["in a notebook", "in a script"])
def is_watched(request, monkeypatch):
    """A second passes whenever the clock is read."""
    seconds = iter(range(10**6))
    monkeypatch.setattr(progress, "time", type("Clock", (), {"monotonic": lambda: next(seconds)}))
    monkeypatch.setattr(progress, "_in_notebook", lambda: request.param)
    monkeypatch.setattr(Callback, "active", set())
    progress.watch_notebook.cache_clear()
    return request.param


def test_long_lazy_work_shows_progress_only_to_somebody(is_watched, capsys):
    xbride.datasets.probabilities(times=60).chunk(time=20).bride.verify()
    assert ("\rProgress: 100%" in capsys.readouterr().out) == is_watched


def test_the_users_own_compute_shows_progress_but_not_of_other_work(is_watched, capsys):
    lazy = xbride.datasets.probabilities(times=60).chunk(time=20)
    lazy.bride.decompose("time").compute()
    assert capsys.readouterr().out.count("\rProgress: 100%") == is_watched
    lazy.mean().compute()
    assert not capsys.readouterr().out
