"""The inputs, settings and refusals of `verify`. test_one_answer.py has its numbers."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xbride

pytestmark = pytest.mark.filterwarnings("error::xbride.VerificationWarning")


@pytest.fixture(scope="module")
def sides():
    return xbride.datasets.hindcast(years=3)


def test_paths_data_pairs_and_events_give_one_result(sides, tmp_path):
    for side, name in zip(sides, "fo", strict=True):
        side.to_netcdf(tmp_path / f"{name}.nc")
    paired = xbride.pair(*sides)
    first, *others = [
        xbride.verify(*sides, threshold=289),
        xbride.verify(tmp_path / "f.nc", str(tmp_path / "o.nc"), threshold=289),
        paired.bride.verify(threshold=289),
        paired.bride.events(289).bride.verify(values=paired),
    ]
    for other in others:
        np.testing.assert_allclose(other.area.bss_climate_lower, first.area.bss_climate_lower)
        assert other.findings == first.findings


def test_it_shows_its_findings_and_the_reason_for_each_setting(sides):
    v = xbride.verify(*sides, threshold=289, variance="bootstrap")
    assert str(v.settings["variance"]) == "bootstrap, because that was asked for"
    assert all(choice.reason for choice in v.settings.values())
    assert v.maps.attrs["variance"] == v.area.attrs["variance"] == "bootstrap"
    opening = " ".join(v.findings[0].split()[:4])
    assert opening in repr(v)


def test_its_figure_shows_the_components_that_the_findings_go_by(sides):
    maps = xbride.verify(*sides, threshold=289).maps.isel(lead=0)
    drawn = [mesh.get_array() for ax in maps.bride.plot.maps().axes for mesh in ax.collections]
    means = [values.mean() for values in drawn if values is not None]
    assert np.isclose(means, float(maps.rel_corrected.mean())).any()
    assert not np.isclose(means, float(maps.rel.mean())).any()


def test_a_card_says_which_scores_have_no_fair_twin(sides):
    forecast, observed = sides
    systems = {"all": forecast, "few": forecast.isel(member=slice(3))}
    card = xbride.tally(systems, observed, scores=["crps", "quantile_score"]).bride.scorecard("few")
    texts = card.bride.plot.scorecard().findobj(lambda artist: hasattr(artist, "get_text"))
    said = " ".join(" ".join(text.get_text() for text in texts).split())
    assert "There is none for the interval score, so" in said


def test_a_region_is_the_area_of_its_own_points(sides):
    paired = xbride.pair(*sides)
    v = paired.bride.verify(regions={"north": paired.lat > 0, "globe": "globe"})
    alone = paired.sel(lat=paired.lat > 0).bride.verify().area
    for name in ("crps", "crps_var", "crpss_climate"):
        xr.testing.assert_allclose(v.area[name].sel(region="north", drop=True), alone[name])


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"treshold": 289}, TypeError, "treshold"),
        ({"scores": "skill"}, ValueError, "'skill' is unknown"),
        ({"scores": "brier"}, ValueError, "threshold"),
        ({"scores": "crps", "levels": 0.5}, ValueError, "no effect on crps"),
        ({"threshold": 289, "variance": "none"}, ValueError, "variance='none' is unknown"),
        ({"threshold": 289, "confidence": 95}, ValueError, "confidence=0.95"),
    ],
)
def test_bad_options_are_named(sides, options, error, message):
    with pytest.raises(error, match=message):
        xbride.verify(*sides, **options)


def test_padding_is_not_counted_as_members():
    rng = np.random.default_rng(0)
    coords = {"time": pd.date_range("1951", periods=70, freq="YS"), "x": range(9)}
    signal = xr.DataArray(rng.normal(size=(70, 9)), coords)
    draws = signal + xr.DataArray(rng.normal(size=(61, 70, 9)), {"member": range(61), **coords})
    observed, small, large = (
        side.rename("t").assign_attrs(units="K")
        for side in (
            draws.isel(member=0, drop=True),
            draws.isel(member=slice(1, 31)).where(lambda members: members.member < 5),
            draws.isel(member=slice(31, None)),
        )
    )
    for options in ({}, {"threshold": 0}):
        text = " ".join(xbride.verify(small, observed, reference=large, **options).findings)
        assert "Having only 4 members" in text
        assert "worse than the reference" not in text
    events = xbride.pair(small, observed).bride.events(0)
    assert "Having only 4 members" in " ".join(events.bride.verify().findings)
    card = xbride.tally({"small": small, "large": large}, observed).bride.scorecard("large")
    assert card.members.values.ravel().tolist() == [4, 30]
    np.testing.assert_array_equal(card.crps_diff, card.crps_fair_diff)
