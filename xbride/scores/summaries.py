"""The sums as a Dataset that can be saved, merged with others and decomposed later."""

import warnings
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xbride._engine.memory import guarded
from xbride._engine.plans import Plan, Variables
from xbride._engine.running import carried_out
from xbride._kernels.binning import bin_edges
from xbride.inference.cases.fixed_rates import ATTRS, FixedRates
from xbride.inference.cases.groups import for_each_group
from xbride.inference.cases.options import Dependence, checked_confidence, checked_estimators
from xbride.inference.cases.request import Request
from xbride.inference.cases.sample import Bins, Sample, period_of
from xbride.inference.estimation import from_tables, sum_tables
from xbride.inference.statistics.decomposition import QUANTITIES, Decomposition
from xbride.inference.statistics.fixed_rate import SampleQuantiles
from xbride.inference.statistics.quantities import attrs_of
from xbride.inference.statistics.statistic import Statistic
from xbride.meaning.conventions import roles
from xbride.meaning.conventions.event import EVENT_DIMS
from xbride.meaning.conventions.metadata import (
    first_mismatch,
    is_summary,
    require_readable,
    result_dataset,
    stamp,
)
from xbride.meaning.conventions.units import span_unit
from xbride.scores import fitted_bins
from xbride.scores.decomposition import bins_attrs, with_estimators
from xbride.scores.reliability import bin_coords

PERIOD = "period"
SUMS = {
    "count": "number of cases",
    "sum_error": "sum of |p - y|",
    "sum_error2": "sum of (p - y)^2",
    "sum_error4": "sum of (p - y)^4",
}
FAIR_SUMS = {
    "fair_count": "number of cases with two or more members",
    "fair_sum": "sum of the fair score",
    "fair_sum2": "sum of the squared fair score",
}
_OWN_DIMS = ["bin", "outcome", PERIOD]
_NEEDS_SERIES = "needs the full series, and a summary keeps only sums. Run decompose on the cases."


def summarize(request: Request, bins: Bins) -> xr.Dataset:
    """See `BrideDataset.summarize`."""
    sample = request.sample
    if request.dependence.variance != "independent":
        raise ValueError(f"variance={request.dependence.variance!r} {_NEEDS_SERIES}")
    if sample.weights is not None:
        raise ValueError(f"A variance with weights {_NEEDS_SERIES}")
    if len(sample.dims) > 1:
        raise ValueError(f"The variance of several pooled dimensions {_NEEDS_SERIES}")
    if isinstance(bins, str) and bins in fitted_bins.METHODS:
        raise ValueError(f"bins={bins!r} {_NEEDS_SERIES}")
    (dim,) = sample.dims
    edges = sample.edges(bins)

    def sums(group: Sample) -> Plan[Variables]:
        if group.weights is not None:
            raise ValueError(f"A summary can only be grouped by labels along {dim!r} alone.")
        return sum_tables(group, edges).map(_named_sums)

    plan, groups = for_each_group(sample, request.by, sums)
    variables = carried_out(plan)
    for name, variable in variables.items():
        variable.attrs = {"long_name": (SUMS | FAIR_SUMS)[name], "units": "1"}
    coords = groups | bin_coords(edges) | {"outcome": [0, 1]}
    if dim in sample.labels.coords:
        coords[PERIOD] = (PERIOD, sample.labels[dim].values, {"long_name": f"{dim} summarized"})
    attrs = {**sample.attrs, **bins_attrs(edges), "by": list(groups) or None}
    attrs["members"] = sample.members
    attrs["period"] = attrs["pairing"] = None  # which merging would outdate
    attrs |= {} if sample.fixed_rates is None else sample.fixed_rates.attrs
    return guarded(
        xr.Dataset(variables, sample.point_coords.assign(coords), stamp("summary", attrs))
    )


def _named_sums(tables: Variables) -> Variables:
    table, *fair = tables.values()
    dims = (*table.dims[:-3], "bin", "outcome")
    sums = {name: xr.Variable(dims, table.data[..., i]) for i, name in enumerate(SUMS)}
    for scores in fair:
        sums |= {name: scores[..., 0, 0, i] for i, name in enumerate(FAIR_SUMS)}
    return sums


def decompose_summary(summary: xr.Dataset, dim: object, options: Mapping[str, Any]) -> xr.Dataset:
    """The decomposition that one pass over the summarized cases gives."""
    _require_summary(summary, "The Dataset")
    unused = ("replicates", "seed")  # of a bootstrap, which is refused below
    rest = {
        k: v for k, v in options.items() if v is not None and v is not False and k not in unused
    }
    estimator = rest.pop("estimator", "traditional")
    confidence = checked_confidence(rest.pop("confidence", None))
    edges = _edges(summary)
    bins = rest.pop("bins", edges)
    members = isinstance(bins, str) and bins == "members"
    if not (
        summary.attrs.get("members") == edges.size - 2 if members else _same_edges(bins, edges)
    ):
        raise ValueError(
            f"bins={bins!r} is not what was summarized, and changing it {_NEEDS_SERIES}"
        )
    if dim not in ("time", "init", summary.attrs["dim"], [summary.attrs["dim"]]):
        rest["dim"] = dim
    for name, value in rest.items():
        if not (name == "variance" and value == "independent"):
            raise ValueError(
                f"{name}={value if isinstance(value, str) else '...'!r} {_NEEDS_SERIES}"
            )

    ordered = summary.transpose(..., "bin", "outcome")
    tables = [_stack([ordered.variables[name] for name in SUMS])]
    if "fair_count" in summary:
        sums = [summary.variables[name] for name in FAIR_SUMS]
        quiet = xr.Variable(["_one_bin", "outcome"], [[1.0, 0.0]])
        tables.append(_stack([part * quiet for part in (*sums, 0 * sums[0])]))
    plain = Decomposition(checked_estimators(estimator), confidence)
    statistic: Statistic = plain
    if (known := _fixed_rates(summary)) is not None:
        statistic = SampleQuantiles(plain, in_variance=False, forecast_too=False)
        tables.append(known)
    kept = {
        name: summary.attrs.get(name)
        for name in ("dim", "independent_dim", "event", "quantity", "by")
    }
    kept["pairing"] = kept["paired_by"] = summary.attrs.get("paired_by")
    kept["period"] = period_of(summary.variables.get(PERIOD))
    attrs = kept | bins_attrs(edges) | Dependence().attrs(None) | {"confidence": confidence}
    coords = summary.drop_dims(_OWN_DIMS, errors="ignore").coords
    points = xr.Dataset(coords=coords).coords
    variables = from_tables(statistic, tables, "estimator")
    for name, variable in variables.items():
        variable.attrs = attrs_of(name, QUANTITIES, None)
    return with_estimators(result_dataset(variables, points, "decomposition", attrs), estimator)


def merged(parts: Sequence[xr.Dataset], names: Sequence[str]) -> xr.Dataset:
    """See `xbride.merge`. `names` are for the errors."""
    for part, name in zip(parts, names, strict=True):
        _require_summary(part, name)
    _require_alike(parts, names)
    paired_by = next((part.attrs["paired_by"] for part in parts if "paired_by" in part.attrs), None)

    first = parts[0]
    period = _joined_period(parts, names)
    groups = str(first.attrs.get("by", "")).split()
    fixed = [name for name in first.dims if name not in groups]
    sums = [part.drop_dims(PERIOD, errors="ignore") for part in parts]
    sums = list(xr.align(*sums, join="outer", exclude=fixed, fill_value=0, copy=False))
    total = {name: _tree_sum([part.variables[name] for part in sums]) for name in first.data_vars}
    # The parts have one climatology, but those of release 0.1.0 do not say what it fixes.
    of_climatology = {k: v for part in parts for k, v in part.attrs.items() if k in ATTRS}
    merged = xr.Dataset(
        total,
        sums[0].coords,
        first.attrs | of_climatology | stamp("summary", {"paired_by": paired_by}),
    )
    merged.attrs.pop("history", None)
    for key in total:
        merged[key].attrs = first[key].attrs
    if period is None:
        return merged
    return merged.assign_coords({PERIOD: (PERIOD, period, first[PERIOD].attrs)})


def _fixed_rates(summary: xr.Dataset) -> xr.Variable | None:
    """What is known of quantile thresholds, from the steps that were summarized."""
    fixed_rates = FixedRates.of(summary["count"].assign_attrs(summary.attrs))
    dim = summary.attrs["dim"]
    if fixed_rates is None or PERIOD not in summary.coords:
        return None
    groups = str(summary.attrs.get("by", "")).split()
    if not set(groups) <= {name.rpartition(".")[2] for name in fixed_rates.by}:
        return None  # they cut through the climatologies, and leave their rates free
    return fixed_rates.table(
        xr.Dataset(coords={dim: summary[PERIOD].values}), {dim: summary[PERIOD].size}
    )


def _stack(moments: Sequence[xr.Variable]) -> xr.Variable:
    return xr.Variable.concat(moments, "_moment").astype(np.float64).transpose(..., "_moment")


def _tree_sum(parts: Sequence[xr.Variable]) -> xr.Variable:
    half = len(parts) // 2
    return _tree_sum(parts[:half]) + _tree_sum(parts[half:]) if half else parts[0].copy(deep=False)


def _edges(summary: xr.Dataset) -> np.ndarray:
    return np.atleast_1d(np.asarray(summary.attrs["bin_edges"], float))


def _same_edges(bins: Bins, edges: np.ndarray) -> bool:
    asked = np.empty(0) if isinstance(bins, str) else bin_edges(bins)
    return asked.size == edges.size and np.allclose(asked, edges, rtol=1e-12, atol=0)


def _require_summary(summary: xr.Dataset, name: str) -> None:
    if isinstance(summary, xr.Dataset):
        require_readable(summary.attrs, name)
        complete = is_summary(summary) and all(sums in summary for sums in SUMS)
        cells = summary.sizes.get("bin"), summary.sizes.get("outcome")
        if complete and cells == (_edges(summary).size - 1, 2):
            return
    raise ValueError(
        f"{name} is not a whole summary. Make one with ds.bride.summarize() or 'xbride summarize', "
        "and open a saved one with xarray.open_dataset."
    )


def _require_alike(parts: Sequence[xr.Dataset], names: Sequence[str]) -> None:
    mismatch = first_mismatch(zip(names, map(_facts, parts), strict=True))
    if mismatch is None:
        return
    first, other = mismatch.values
    advice = "so their sums do not add. Summarize both with the same options"
    if mismatch.fact == "pairing":
        raise ValueError(
            f'{mismatch.names} were paired differently ("{first}" and "{other}"), {advice}. If the '
            "options differ only because the files do, delete the attribute 'paired_by' from one."
        )
    shown = "" if isinstance(first, xr.Variable) else f" ({first!r} and {other!r})"
    raise ValueError(
        f"{mismatch.names} have different {mismatch.fact}{shown}, {advice}, on the same grid."
    )


def _facts(summary: xr.Dataset) -> dict[str, Any]:
    """List what two summaries must have in common."""
    free = [*_OWN_DIMS, *str(summary.attrs.get("by", "")).split()]
    grid = xr.Dataset(coords=summary.coords).drop_dims(free, errors="ignore")
    labels = sorted(str(name) for name in grid.coords if _identifies_points(grid, name))
    facts: dict[str, Any] = {
        "bins": xr.Variable("edge", _edges(summary).round(12)),
        "events": summary.attrs.get("event"),
        "dimensions": summary.attrs.get("dim"),
        "groups": summary.attrs.get("by"),
        "sums of fair scores, which need an ensemble size": "fair_count" in summary,
        "grids": {dim: size for dim, size in summary.sizes.items() if dim not in free},
        "grids, by their coordinates": labels,
    }
    for name in labels:
        kind = "events" if name in EVENT_DIMS else "grids"
        facts[f"{kind} (see {name!r})"] = grid.variables[name]
    for dim in grid.indexes:
        if unit := span_unit(grid[dim].attrs.get("units")):
            facts[f"units of {dim!r}"] = f"{unit}s"
    if "paired_by" in summary.attrs:  # release 0.1.0 and pairs made by hand do not say
        facts["pairing"] = summary.attrs["paired_by"]
    return facts


def _identifies_points(grid: xr.Dataset, name: Hashable) -> bool:
    """A stray scalar such as `expver` does not, and may well change from one year to the next."""
    located = roles.role_of(grid, name) in (roles.LATITUDE, roles.LONGITUDE, roles.LEAD)
    return grid[name].ndim > 0 or located or name in EVENT_DIMS


def _joined_period(parts: Sequence[xr.Dataset], names: Sequence[str]) -> np.ndarray | None:
    if not all(PERIOD in part.coords for part in parts):
        if len(parts) > 1:
            warnings.warn(
                f"{parts[0].attrs['dim']!r} had no coordinate, so a period counted twice cannot "
                "be noticed. Give it one before summarizing.",
                stacklevel=3,
            )
        return None
    steps = [np.unique(part[PERIOD].values) for part in parts]
    owners = np.repeat(names, [distinct.size for distinct in steps])
    period = pd.Index(np.concatenate(steps))
    twice = period[period.duplicated()]
    if twice.size:
        raise ValueError(
            f"{' and '.join(owners[period == twice[0]][:2])} overlap: {twice[0]} would be counted "
            f"twice ({twice.size:,} steps in all). Leave one out, or summarize separate periods."
        )
    return np.sort(period.values)
