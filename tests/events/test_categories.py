import numpy as np
import pandas as pd
import pytest
import xarray as xr
from support import assert_same, assert_values

import xbride

RNG = np.random.default_rng(0)
SIGNAL = RNG.normal(size=(90, 1))
MEMBERS, VALUES = SIGNAL + RNG.normal(size=(90, 10)), SIGNAL[:, 0] + RNG.normal(size=90)
SHARES = np.eye(3)[np.digitize(MEMBERS, np.quantile(MEMBERS, [1 / 3, 2 / 3]))].mean(1)
OUTCOMES = np.eye(3)[np.digitize(VALUES, np.quantile(VALUES, [1 / 3, 2 / 3]))]
RPS = ((SHARES.cumsum(1) - OUTCOMES.cumsum(1)) ** 2).sum(1).mean()
TIME = {"time": pd.date_range("1930", periods=90, freq="YS")}


def issued(shares=SHARES, labels=("below", "normal", "above"), dim="category", **attrs):
    variables = {
        "forecast": (("time", dim), shares, attrs),
        "observed": ("time", VALUES, {"units": "mm"}),
    }
    return xr.Dataset(variables, TIME | {dim: list(labels)})


@pytest.mark.parametrize("op", [">", "<"])
@pytest.mark.parametrize("lazy", [False, True])
def test_members_give_all_three_terciles_and_the_same_rps(op, lazy):
    ds = xr.Dataset({"forecast": (("time", "member"), MEMBERS), "observed": ("time", VALUES)}, TIME)
    found = (ds.chunk(time=20) if lazy else ds).bride.events(
        quantile=[1 / 3, 2 / 3], categories=True, op=op
    )
    assert found.category.values.tolist() == ["below", "near", "above"]
    assert_values(found, {"forecast": SHARES.T, "observed": OUTCOMES.T})
    assert_values(found.bride.rps(), {"rps": RPS})
    assert_same(
        found.bride.rps(bins="members"),
        ds.bride.events(quantile=[1 / 3, 2 / 3]).bride.rps(bins="members"),
    )


@pytest.mark.parametrize(
    ("ds", "order"),
    [
        (issued(), [0, 1, 2]),
        (issued(100 * SHARES, units="probability (%)"), [0, 1, 2]),
        (issued(SHARES[:, ::-1], ["Above_Normal", "Normal", "Below_Normal"], "C"), [2, 1, 0]),
        (issued(labels=[1, 2, 3], dim="tercile"), [0, 1, 2]),
    ],
)
def test_each_issued_category_is_scored_against_its_own_outcome(ds, order):
    found = xbride.pair(ds.forecast, ds.observed).bride.events(quantile=[1 / 3, 2 / 3])
    assert_values(found.bride.decompose(), {"brier": ((SHARES - OUTCOMES) ** 2).mean(0)[order]})
    assert_values(found.bride.rps(), {"rps": RPS})


def test_ready_made_categories_are_cumulated():
    ds = issued().assign(observed=(("time", "category"), OUTCOMES))
    assert_values(ds.bride.rps(threshold_dim="category"), {"rps": RPS, "rpss": 1 - RPS / (4 / 9)})


def test_categories_must_sum_to_one_but_for_rounding():
    assert issued(np.full((90, 3), 33), units="%").bride.events([-1, 1]).forecast.max() == 0.33
    with pytest.raises(ValueError, match=r"sum to 1\.5, not 1"):
        issued(np.full((90, 3), 0.5)).bride.events([-1, 1])
    with pytest.raises(ValueError, match="takes 2 edges, not 1"):
        issued().bride.events(quantile=2 / 3)
    with pytest.raises(ValueError, match="must ascend"):
        issued().bride.events([1, -1])
