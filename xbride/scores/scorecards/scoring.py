"""`sums.bride.scorecard`: each system, variable and group of a tally, and the card's marks."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xbride.inference.cases.labels import By, codes_of, group_labels
from xbride.inference.cases.options import Dependence, checked_confidence
from xbride.inference.cases.sample import period_of
from xbride.inference.climates.advice import suited_variance
from xbride.meaning.conventions.messages import warn
from xbride.meaning.conventions.metadata import stamp
from xbride.meaning.conventions.roles import listed
from xbride.pairing.wind import is_vector
from xbride.scores.differences import goes_by_fair_scores
from xbride.scores.false_discoveries import FALSE_DISCOVERIES, marks
from xbride.scores.scorecards.contents import compared
from xbride.scores.scorecards.estimates import Estimates, described
from xbride.scores.scorecards.layout import require_tally, trimmed, whole
from xbride.scores.scorecards.sheets import Sheet

FEWEST_CLIMATE_STARTS = 30  # for the climates of a part of the tally to stand for those of all
_NEED_A_CLIMATE = ("crps_res", "crps_unc")  # as do those whose names say so


def scorecard(
    sums: xr.Dataset,
    reference: str | None,
    by: By,
    confidence: float | None,
    about_time: Mapping[str, Any],
) -> xr.Dataset:
    """See `BrideDataset.scorecard`. `about_time` are the options of a `Dependence`."""
    require_tally(sums, "The Dataset")
    tally = whole(sums.compute())
    require_reference(reference, tally["system"].values.tolist())
    start = tally.attrs["start_dim"]
    _require_finished(tally)
    dependence = dependence_of(about_time, _suited_variance(tally))
    estimates = Estimates(
        dependence, checked_confidence(confidence), about_time["variance"] != "independent"
    )

    groups = group_labels(by, tally.coords.to_dataset(), [start])
    card = _by_group(tally, groups, partial(_card, estimates, reference))
    card = _without_poor_climates(card, tally)
    about = "units", "long_name", "event", "members", "climate", "weighted"
    card = card.assign_coords({name: tally.variables[name] for name in about})
    if reference is not None:
        card = card.assign(
            _marks(card, [measure.name for _, measure in compared(tally)], confidence)
        )
        of_reference = tally["members"].sel(system=reference, drop=True)
        card = card.assign_coords(fair=goes_by_fair_scores(tally["members"], of_reference).variable)

    names = [str(labels.name) for labels in groups]
    attrs = {
        "scores": tally.attrs["scores"],
        "reference": reference,
        "observed": tally.attrs.get("observed"),
        "period": period_of(tally.variables[start]),
        "confidence": confidence,
        "by": names or None,
        **dependence.attrs(None if groups else tally.sizes[start]),
    }
    card = card.transpose("system", "variable", *names, "region", ...)
    return described(card).assign_attrs(stamp("scorecard", attrs))


def require_reference(reference: str | None, systems: Sequence[str]) -> None:
    if reference is not None and (reference not in systems or len(systems) < 2):
        raise ValueError(
            f"reference={reference!r} must be one of two or more systems, and there are "
            f"{listed(systems)}."
        )


def dependence_of(about_time: Mapping[str, Any], suited: str) -> Dependence:
    options: dict[str, Any] = {**about_time, "variance": about_time["variance"] or suited}
    return Dependence(**options)


def _require_finished(tally: xr.Dataset) -> None:
    """The climates come last, so starts that lack them are of a run that was cut short."""
    used = _used_starts(tally)
    if not used.any():
        raise ValueError("The tally has no cases left. Select a period that it covers.")
    if (used & (tally.variables.get("climate_starts", 0) == 0)).any():
        raise ValueError(
            "The run that made this tally was cut short. Run it again, with the same inputs."
        )


def _used_starts(tally: xr.Dataset) -> xr.Variable:
    """For each variable, the starts that have cases."""
    count = tally.variables["count"]
    kept = "variable", tally.attrs["start_dim"]
    return count.any([dim for dim in count.dims if dim not in kept])


def _suited_variance(tally: xr.Dataset) -> str:
    """By the starts that are left, and by any persistence that the observations showed."""
    times = tally.variables[tally.attrs["start_dim"]]
    suited = suited_variance(xr.DataArray(0.0), times).value
    has_persistence = times.size > 1 and tally.attrs["variance"] == "serial"
    return "serial" if has_persistence and suited != "serial" else suited


def _card(estimates: Estimates, reference: str | None, tally: xr.Dataset) -> xr.Dataset:
    rows = []
    for variable in tally["variable"].values:
        part = trimmed(tally, variable).isel(variable=0)
        part = part.assign_attrs(climatology=part["climatology"].item())
        part = part.drop_vars([name for name in part.coords if not part[name].ndim])
        sheets = {name: Sheet(part.sel(system=name, drop=True)) for name in part["system"].values}
        results = []
        for name, sheet in sheets.items():
            scores = estimates.scores(sheet)
            if reference is not None and name != reference:
                scores = scores.assign(estimates.differences(sheet, sheets[reference], reference))
            results.append(scores)
        row = _stacked(results, tally.variables["system"])
        if is_vector(variable):  # whose table has the sums of these too, but they mean nothing
            row = row.drop_vars([name for name in row if str(name).startswith(("bias", "mae"))])
        dims = [dim for dim in row.dims if dim in part.dims]
        row = row.assign_coords({dim: part.variables[dim] for dim in dims})
        rows.append(row.reindex({dim: tally[dim] for dim in dims}))
    cases = tally.variables["count"].sum(tally.attrs["start_dim"]).astype(np.int64)
    return _stacked(rows, tally.variables["variable"]).assign(n=cases)


def _stacked(parts: Sequence[xr.Dataset], labels: xr.Variable) -> xr.Dataset:
    """Along a new dimension, with NaN for the results that a part lacks."""
    (dim,) = labels.dims
    parts = xr.align(*parts, join="outer")
    examples = {name: part.variables[name] for part in parts for name in part}
    variables = {}
    for name, example in examples.items():
        each = [part.variables[name] if name in part else np.nan * example for part in parts]
        variables[name] = xr.Variable.concat(each, dim)
    coords = {name: part.variables[name] for part in parts for name in part.coords}
    return xr.Dataset(variables, coords | {dim: labels})


def _by_group(
    tally: xr.Dataset, groups: Sequence[xr.DataArray], card_of: Callable[[xr.Dataset], xr.Dataset]
) -> xr.Dataset:
    """Labels such as the valid time's month give each lead other starts."""
    if not groups:
        return card_of(tally)
    codes, labels = codes_of(groups[0])
    start = tally.attrs["start_dim"]
    others = [dim for dim in codes.dims if dim != start]
    cards = []
    for code in range(len(labels)):
        chosen = {start: np.flatnonzero((codes == code).any(others))}
        group = tally.isel(chosen)
        if others:
            inside = (codes == code).isel(chosen)
            names = [name for name in group if set(inside.dims) <= set(group[name].dims)]
            group = group.assign({name: group.variables[name] * inside for name in names})
        cards.append(_by_group(group, [rest.isel(chosen) for rest in groups[1:]], card_of))
    return _stacked(cards, xr.Variable([groups[0].name], labels))


def _without_poor_climates(card: xr.Dataset, tally: xr.Dataset) -> xr.Dataset:
    """A few starts that were tallied on their own make a climate that is far too sharp."""
    names = [
        name for name in card if "_climate" in str(name) or str(name).startswith(_NEED_A_CLIMATE)
    ]
    if not names:
        return card
    start = tally.attrs["start_dim"]
    used = _used_starts(tally)
    needed = used.sum(start).clip(max=FEWEST_CLIMATE_STARTS)
    poor = (used & (tally.variables["climate_starts"] < needed)).any(start)
    if poor.any():
        warn(
            f"Some starts of {listed(tally['variable'].values[poor.values].tolist())} were tallied "
            f"among fewer than {FEWEST_CLIMATE_STARTS}, which are too few for a climate, so the "
            "skill against it is left out. Tally longer periods at a time, or give climate=."
        )
        return card.assign({name: card.variables[name].where(~poor) for name in names})
    return card


def _marks(
    card: xr.Dataset, scores: Sequence[str], confidence: float | None
) -> dict[str, xr.Variable]:
    """All the card's p-values are one family."""
    names = [f"{score}_diff" for score in scores if f"{score}_diff" in card]
    rate = FALSE_DISCOVERIES if confidence is None else 1 - confidence
    return {f"{name}_significant": sign != 0 for name, sign in marks(card, names, rate).items()}
