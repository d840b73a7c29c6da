"""Calls whose results a release has given, and how those results are recorded.

`python tests/released.py FILE`, run with a release installed, writes its record. Each variable is
kept as three numbers, which change if any of its values does.
"""

import json
import sys
import warnings
from collections.abc import Callable

import numpy as np
import xarray as xr
from systems import world

import xbride

POOLED = {"dim": ["init", "lat", "lon"], "weights": "coslat", "variance": "serial"}
SYSTEMS = ("equal", "unequal", "gappy")


def systems(kind: str) -> tuple[xr.Dataset, xr.Dataset, xr.Dataset]:
    """The gappy ones lack members, whole cases and observations."""
    new, old, observed = world(starts=40, members=(6, 6 if kind == "equal" else 3), every="20D")
    if kind == "gappy":
        new["t2m"][:5, :, :4, 0] = np.nan
        old["t2m"][7, 0, :, 1] = np.nan
        observed["t2m"][41:44, 2] = np.nan
    return new, old, observed


def calls(kind: str) -> dict[str, Callable[[], xr.Dataset]]:
    new, old, observed = systems(kind)
    values, other_values = (xbride.pair(system.t2m, observed.t2m) for system in (new, old))
    events, other_events = (each.bride.events([286, 289]) for each in (values, other_values))
    terciles = values.bride.events(quantile=[1 / 3, 2 / 3])
    bars = {"confidence": 0.9}
    skill = {"climate_by": ["init.season", "lat", "lon"], "estimator": "corrected", **bars}

    def compared(score: str, **options: object) -> xr.Dataset:
        of_events = score in ("brier", "rps")
        ours, theirs = (events, other_events) if of_events else (values, other_values)
        return xbride.compare(ours, theirs, ours, score=score, **bars, **options)

    def card(**options: object) -> xr.Dataset:
        scores = ["crps", "errors", "ranks", "brier", "rps"]
        as_then = {"weights": "coslat", "climate_by": "valid_time.month"}  # which were the defaults
        sums = xbride.tally({"new": new, "old": old}, observed, scores=scores, **as_then, **options)
        return sums.bride.scorecard("old", **bars)

    return {
        "decompose": lambda: events.bride.decompose("init"),
        "decompose, pooled": lambda: events.bride.decompose(**POOLED, **skill),
        "terciles": lambda: terciles.bride.decompose(**POOLED, **skill, estimated_thresholds=True),
        "rps": lambda: terciles.bride.rps(**POOLED, **skill),
        "crps": lambda: values.bride.crps("init", climate_by="init.season", **bars),
        "crps, pooled": lambda: values.bride.crps(**POOLED, **skill, above=285),
        "errors": lambda: values.bride.errors(**POOLED, **bars),
        "ranks": lambda: values.bride.ranks(**POOLED, **bars),
        "quantile_score": lambda: values.bride.quantile_score(**POOLED, **bars),
        "ignorance": lambda: events.bride.ignorance(**POOLED, **bars, pseudocount=0.5),
        "reliability": lambda: events.bride.reliability(**POOLED),
        "roc": lambda: events.bride.roc("init", **bars),
        "roc, binned": lambda: events.bride.roc(**POOLED, **bars, bins=5),
        "value": lambda: events.bride.value(**POOLED, **bars),
        "murphy": lambda: events.bride.murphy("init"),
        "likelihood": lambda: events.bride.likelihood("init"),
        "compare brier": lambda: compared(
            "brier", dim="init", estimator=["traditional", "bounded"]
        ),
        "compare brier, pooled": lambda: compared("brier", **POOLED),
        "compare rps": lambda: compared("rps", **POOLED),
        "compare crps": lambda: compared("crps", dim="init"),
        "compare crps, pooled": lambda: compared("crps", **POOLED, below=288),
        "compare errors": lambda: compared("errors", **POOLED),
        "compare quantile_score": lambda: compared("quantile_score", dim="init", by="init.year"),
        "scorecard": lambda: card(threshold={"t2m": [286, 289]}),
        "scorecard of terciles": lambda: card(quantile=[1 / 3, 2 / 3], variables="t2m"),
    }


def record_of(result: xr.Dataset) -> dict[str, list[float]]:
    """For each variable: how many values are finite, and two sums of them."""
    record = {}
    for name, variable in result.items():
        values = variable.transpose(*sorted(variable.dims)).values.astype(float).ravel()
        finite = np.isfinite(values)
        by_position = np.cos(np.arange(values.size))[finite] @ values[finite]
        numbers = finite.sum(), np.abs(values[finite]).sum(), by_position
        record[str(name)] = [float(f"{number:.8g}") for number in numbers]
    return record


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    lines = [
        f"{json.dumps(f'{name}; {kind}')}: {json.dumps(record_of(call()))}"
        for kind in SYSTEMS
        for name, call in calls(kind).items()
        if kind != "equal" or name.startswith(("compare", "scorecard"))
    ]
    with open(sys.argv[1], "w") as file:
        file.write("{\n" + ",\n".join(lines) + "\n}\n")
