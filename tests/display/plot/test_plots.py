import html
import io

import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr
from matplotlib.collections import LineCollection
from matplotlib.colors import to_hex

import xbride

POOLED = ["time", "lat", "lon"]


@pytest.fixture(scope="module")
def ds():
    return xbride.datasets.probabilities()


@pytest.fixture(scope="module")
def maps(ds):
    return ds.bride.decompose(confidence=0.95)


def test_maps_have_a_row_for_each_lead_and_the_skill_first(maps):
    axes = np.array(maps.bride.plot.maps().axes[:24]).reshape(3, 8)
    assert [text.get_text() for text in axes[2, 0].texts] == ["month 2"]
    assert [ax.get_title() for ax in axes[:, 0]] == ["Brier skill score", "", ""]
    assert axes[0, 0].collections[0].norm.vmin == -axes[0, 0].collections[0].norm.vmax
    for column, field in ((0, maps.bss), (4, maps.res), (5, maps.res_var**0.5)):
        mesh = axes[1, column].collections[0]
        np.testing.assert_array_equal(mesh.get_array().filled(np.nan), field.sel(lead=1))
        assert to_hex(mesh.cmap.get_bad()) == "#bdbdbd"


def test_the_title_has_the_event_and_a_constant_field_is_a_number():
    warm = xbride.pair(*xbride.datasets.hindcast(years=3)).bride.events(quantile=2 / 3)
    figure = warm.bride.decompose("init").bride.plot.maps()
    assert "in the upper tercile, 1991-01-01 to 1993-12-01" in figure.get_suptitle()
    assert "Uncertainty is 0.222" in figure.get_supxlabel()
    assert "Uncertainty" not in [ax.get_title() for ax in figure.axes]


def test_a_point_with_no_event_is_grey(ds):
    dry = ds.sel(lead=0).assign(observed=ds.observed.sel(lead=0).where(ds.lat < 60, 0))
    mesh = dry.bride.decompose().bride.plot.maps("brier").axes[0].collections[0]
    assert mesh.get_array().mask[-2:].all(1).tolist() == [False, True]


@pytest.mark.slow
@pytest.mark.parametrize("label", ["$5% to $10%", "<script>", "a \"b\" 'c'", "$\\frac$"])
def test_labels_stay_text(ds, label):
    named = ds.assign_coords(lead=[label, "b", "c"])
    named.forecast.attrs = {"event": label}
    result, pooled = (named.bride.decompose(dim) for dim in ("time", POOLED))
    result.rel.attrs["long_name"] = label
    figures = [result.bride.plot.maps("rel", sd=False), pooled.bride.plot.components().figure]
    figures.append(named.bride.reliability(POOLED).bride.plot.reliability().figure)
    for figure in figures:
        with plt.rc_context({"svg.fonttype": "none"}):
            figure.savefig(drawn := io.StringIO(), format="svg")
        assert label in html.unescape(drawn.getvalue())


def test_the_rank_histogram_is_drawn_with_its_test():
    result = (
        xbride.pair(*xbride.datasets.hindcast(years=3))
        .sel(lead=0)
        .bride.ranks(["init", "lat", "lon"])
    )
    ax = result.bride.plot.ranks()
    np.testing.assert_array_equal(ax.patches[0].get_data().values, result.rank_frequency)
    assert "flatness p < 0.001" in ax.get_legend().texts[0].get_text()


def test_differences_are_centred_and_stippled_where_significant(ds):
    result, ax = xbride.compare(ds.forecast.sel(lead=1), 0.5, ds.observed.sel(lead=1)), plt.axes()
    assert result.bride.plot.maps("brier_diff", sd=False, ax=ax) is ax.figure
    mesh, dots = ax.collections[:2]
    assert mesh.norm.vmin == -mesh.norm.vmax
    significant = xbride.fdr(result.brier_diff_pvalue).to_series()
    assert 0 < significant.sum() < significant.size
    assert {(y, x) for x, y in dots.get_offsets()} == set(significant.index[significant])


def test_a_region_across_the_meridian_and_stations_are_drawn_in_place(maps):
    one = maps.sel(lead=0)
    ax = one.assign_coords(lon=one.lon % 360).sortby("lon").bride.plot.maps().axes[0]
    np.testing.assert_array_equal(ax.collections[0].get_array().filled(np.nan), one.bss)
    stations = one.isel(
        lat=xr.DataArray([1, 9], dims="site"), lon=xr.DataArray([2, 5], dims="site")
    )
    points = stations.bride.plot.maps().axes[0].collections[0]
    assert points.get_offsets().tolist() == [[-16, 32], [-10, 48]]


@pytest.mark.parametrize("projected", [False, True])
def test_coastlines_pass_through_known_capes(maps, projected):
    projection = pytest.importorskip("cartopy.crs").Robinson() if projected else None
    ax = plt.figure().add_subplot(projection=projection)
    maps.sel(lead=0).bride.plot.maps("res", sd=False, ax=ax).canvas.draw()
    (lines,) = (own for own in ax.collections if isinstance(own, LineCollection))
    points = np.concatenate(lines.get_segments())
    for place, coastal in (((-9.5, 38.78), True), ((10.6, 57.74), True), ((15, 50), False)):
        assert (np.hypot(*(points - place).T).min() < 0.3) == coastal


def test_components_carry_their_error_bars(ds):
    result = ds.bride.decompose(POOLED)
    line, _, (bars,) = result.bride.plot.components().containers[1]
    np.testing.assert_allclose(line.get_ydata().astype(float), result.res)
    np.testing.assert_allclose(
        [np.ptp(bar[:, 1]) for bar in bars.get_segments()], 4 * result.res_var**0.5
    )


@pytest.mark.parametrize(
    ("kind", "name"),
    [
        ("reliability", "observed_frequency"),
        ("roc", "hit_rate"),
        ("value", "value"),
        ("murphy", "elementary_score"),
    ],
)
@pytest.mark.parametrize("leads", [0, [0, 1]], ids=str)
def test_curves_draw_their_result_on_the_given_axes(ds, kind, name, leads):
    result, ax = getattr(ds.sel(lead=leads, lat=60, lon=0).bride, kind)(), plt.axes()
    assert getattr(result.bride.plot, kind)(ax=ax) is ax
    expected = np.atleast_2d(result[name])[-1].tolist()
    assert expected in [np.asarray(line.get_ydata()).tolist() for line in ax.lines]
    assert ax.get_xlabel()
    assert ax.get_ylabel()


def test_what_cannot_be_drawn_says_how_it_can(ds, maps):
    with pytest.raises(ValueError, match=r"Plot the result of ds.bride.roc\(\)"):
        maps.bride.plot.roc()
    with pytest.raises(ValueError, match="Choose some with"):
        maps.bride.plot.components()
    with pytest.raises(ValueError, match="needs latitudes"):
        ds.bride.decompose(POOLED).bride.plot.maps()


def test_errors_and_quantile_scores_have_figures():
    paired = xbride.pair(*xbride.datasets.hindcast(years=3)).isel(lead=0)
    for cases, second in ((paired, "Bias (K)"), (paired.bride.anomalies(), "Root mean square")):
        axes = cases.bride.errors("init").bride.plot.maps(sd=False).axes
        assert axes[0].get_title() == "Correlation"
        assert axes[1].get_title().startswith(second)
    pooled = paired.bride.quantile_score(["init", "lat", "lon"], confidence=0.9)
    curve = pooled.bride.plot.quantile_score().lines[1]
    np.testing.assert_array_equal(curve.get_xydata().T, [pooled["quantile"], pooled.coverage])


@pytest.mark.parametrize("count", [5, 11, 500])
def test_one_wild_point_does_not_set_a_colour_scale(count):
    places = {name: ("station", np.linspace(40, 50, count)) for name in ("lat", "lon")}
    usual = np.linspace(0.1, 0.2, count - 1)
    result = xr.Dataset(dict.fromkeys(["rmse", "bias"], ("station", [*usual, 50])), places)
    figure = result.bride.plot.maps(["rmse", "bias"])
    limits = [ax.collections[0].get_clim() for ax in figure.axes[:2]]
    np.testing.assert_allclose(limits, [(0.1, 0.2), (-0.2, 0.2)], atol=0.005)
