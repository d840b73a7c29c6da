"""Pairing in time: from the two sides' periods and the options, to combined values on both."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

import numpy as np
import xarray as xr

from xbride.conventions import roles
from xbride.conventions.calendars import DAY, seconds_between
from xbride.conventions.doubts import doubt
from xbride.conventions.periods import way_of_combining
from xbride.conventions.precision import slack_of
from xbride.engine.combining import Links, combined
from xbride.pairing import hints, windows
from xbride.pairing.amounts import Amounts
from xbride.pairing.matching import Runs, by_period, by_stamp
from xbride.pairing.periods import SHORTEST_MONTH, Cells, spacing
from xbride.pairing.valid_times import Timing
from xbride.pairing.windows import Windows

WAYS = ("mean", "sum", "max", "min")
_WORDS = {"mean": "mean", "sum": "total", "max": "maximum", "min": "minimum"}


@dataclass(frozen=True)
class Wishes:
    """The options of `pair` that are about time."""

    leads: Any = None
    over: str | None = None
    period: Any = None
    accumulated: bool | None = None
    same_dates: bool = False

    def __post_init__(self) -> None:
        if self.over not in (None, *WAYS):
            raise ValueError(f"over={self.over!r} is unknown. Use one of {roles.listed(WAYS)}.")
        if self.accumulated is not None and self.period is not None:
            raise ValueError("accumulated= says what each value covers already. Leave out period=.")


@dataclass(frozen=True)
class Paired:
    """`counts` are the observations behind each value, of which `timing` gives the times."""

    forecast: xr.Variable
    observed: xr.Variable
    timing: Timing
    counts: np.ndarray
    windows: Windows | None
    over: str


def settled(forecast: xr.DataArray, timing: Timing, wishes: Wishes) -> Timing:
    """The forecast's periods, where they depend on whether its totals are running ones."""
    if wishes.accumulated is not None:
        period = windows.since_the_step_before(forecast, timing, wishes.accumulated)
        return replace(timing, period=period)
    if wishes.period is None and hints.looks_accumulated(forecast, timing):
        return replace(timing, period=None)
    return timing


def paired_in_time(
    forecast: xr.DataArray,
    timing: Timing,
    observed: xr.Variable,
    dim: Hashable,
    cells: Cells,
    amounts: Amounts,
    wishes: Wishes,
) -> Paired:
    """`observed` has its times along `dim`."""
    own = "sum" if wishes.accumulated is not None else way_of_combining(forecast)
    own = None if own == "point" or (own == "sum" and amounts.rates) else own
    own = "sum" if amounts.convert and amounts.totals else own
    theirs = cells.how if cells.how in WAYS and not (amounts.rates and cells.how == "sum") else None
    over = wishes.over or own or theirs or "mean"
    found = None if wishes.leads is None else Windows.of(wishes.leads, forecast, timing)
    # Within one lead the observations combine as the forecast did; `over` then joins the leads.
    inner = own or ("mean" if amounts.rates and over == "sum" else over) if found else over
    inner = "mean" if amounts.convert and amounts.rates and inner == "sum" else inner
    inner = "sum" if amounts.convert and amounts.totals and inner == "mean" else inner
    timing, hint = _with_implied_period(forecast, timing, cells, wishes, found)

    monthly = cells.kind == "monthly" or (cells.gap >= SHORTEST_MONTH and cells.kind == "declared")
    alike = (
        timing.period is None
        or (monthly and timing.by_months and wishes.period is None)
        or inner == "sum"
    )
    values, weights = forecast.variable, _lead_weights(timing, found, over, alike)
    if wishes.accumulated:
        steps = windows.differences(forecast[timing.lead].values)
        linear = weights is not None and over in ("sum", "mean")  # then only the ends are read
        values = windows.along_leads(values, timing, weights @ steps if linear else steps, "sum")
    if weights is not None and not (wishes.accumulated and linear):
        values = windows.along_leads(values, timing, weights, over)

    final = timing if found is None else found.timing(timing)
    at_once = final.period is not None and inner == over and not (over == "mean" and alike)
    matched = final if at_once else timing
    if matched.period is None:
        runs = by_stamp(matched, cells)
    else:
        runs = by_period(matched, matched.period, cells, inner == "sum")
    period = cells.period if cells.kind or matched.period else None
    if matched.period is not None and cells.kind is None and runs.count.max() == 1:
        period = _own_lengths(matched, runs, cells)
    if amounts.convert:
        _require_lengths(timing, cells, period)

    counts = runs.count
    if found is not None and weights is not None and not at_once:
        leads, used = (
            np.moveaxis(counts, timing.valid.dims.index(found.dim), -1)[..., None, :],
            weights != 0,
        )
        counts = (leads * used).sum(-1) * ((leads > 0) | ~used).all(-1)
        counts = np.moveaxis(counts, -1, timing.valid.dims.index(found.dim))
    if not counts.any():
        raise ValueError(
            f"No valid time has an observation: the forecasts are valid from {timing.span}, and "
            f"the observations run from {cells.timing.span}. Check the dates and the times of day; "
            "period= and observed_offset= say what each side covers."
        )
    if not hint and amounts.totals and runs.count.max() > 1 and not (wishes.over or own or theirs):
        hint = (
            "The values look like totals, but nothing says so, and the observations are averaged "
            "over each period. Pass over='sum', or over='mean'."
        ) * (found is None or runs.count.max() > max(map(len, found.members)) or not at_once)
    if hint:
        doubt(hint)

    links = Links(runs.rows, runs.columns, amounts.weights(runs, period, inner, alike))
    how = inner if inner in ("max", "min") else "sum"
    outcome = combined(observed, [dim], matched.valid.sizes, links, how, forecast.variable)
    slack = slack_of(observed)
    exact = runs.count.max() <= 1 and not amounts.convert
    slack = replace(slack, absolute=slack.absolute * float(np.abs(links.weights).max()))
    outcome.encoding = (slack if exact else windows.rounded(slack, outcome.dtype)).encoding
    if weights is not None and not at_once:
        outcome = windows.along_leads(outcome, timing, weights, over)
    if wishes.same_dates:
        outcome, counts = _on_same_dates(outcome, final, counts)
    return Paired(values, outcome, final, counts, found, over)


def _with_implied_period(
    forecast: xr.DataArray, timing: Timing, cells: Cells, wishes: Wishes, found: Windows | None
) -> tuple[Timing, str | None]:
    """The timing to go by, and what there is to doubt about it."""
    if timing.period is not None or wishes.period is not None:
        return timing, None
    hint, running = (
        hints.about_stamps(forecast, timing, cells),
        hints.looks_accumulated(forecast, timing),
    )
    closing = "GRIB_stepType" in forecast.attrs and way_of_combining(forecast) in WAYS
    if found is not None and timing.dated and cells.timing.dated:
        fine = cells.gap <= spacing(timing, along_lead=True) and by_stamp(timing, cells).count.any()
        if closing or hints.lead_length(timing) or not fine:
            timing = replace(timing, period=windows.implied_period(forecast, timing, closing))
            hint = None
    if running:
        hint = (
            f"{forecast.name or 'forecast'!r} is an accumulation. Pass accumulated=True if its "
            "totals run on from the start, or accumulated=False if each is since the step before."
        )
    return timing, hint


def _lead_weights(timing: Timing, found: Windows | None, over: str, alike: bool) -> Any:
    """(..., window, lead). A lead that covers no time, as a total at the start, has no weight."""
    if found is None:
        return None
    axis = timing.valid.dims.index(found.dim)
    weights = found.matrix(timing.valid.shape[axis]).astype(float)
    if timing.period is not None:
        lengths = np.moveaxis(np.nan_to_num(seconds_between(*timing.period)), axis, -1)
        lengths = lengths if over == "mean" and not alike else lengths > 0
        first = lengths.reshape(-1, lengths.shape[-1])[0]
        weights = weights * (first if (lengths == first).all() else lengths[..., None, :])
    return weights / np.maximum(weights.sum(-1, keepdims=True), 1) if over == "mean" else weights


def _own_lengths(timing: Timing, runs: Runs, cells: Cells) -> Any:
    """An observation that stands alone for a forecast's period covers that period."""
    period = [np.resize(np.ravel(dates), cells.timing.valid.size) for dates in timing.period or ()]
    for own, dates in zip(period, timing.period or (), strict=True):
        own[runs.columns] = np.ravel(dates)[runs.rows]
    return tuple(period)


def _require_lengths(timing: Timing, cells: Cells, period: Any) -> None:
    step = SHORTEST_MONTH if timing.unit == "month" else spacing(timing, along_lead=True)
    if period is None or (timing.period is None and not 0.85 < step / cells.gap < 1.15):
        raise ValueError(
            "One side is a rate and the other a total, but the length of the forecast's period is "
            "not known. Give it, as with period='1D' or '1MS'."
        )


def _on_same_dates(
    outcome: xr.Variable, timing: Timing, counts: np.ndarray
) -> tuple[xr.Variable, np.ndarray]:
    if timing.lead not in timing.valid.dims:
        raise ValueError("same_dates= compares leads, but the forecast has no lead dimension.")
    keys = np.moveaxis(timing.keys, timing.valid.dims.index(timing.lead), 0)
    seen = np.moveaxis(counts, timing.valid.dims.index(timing.lead), 0) > 0
    shared = reduce(
        np.intersect1d, (own[ok] for own, ok in zip(keys, seen, strict=True) if ok.any())
    )
    if not shared.size:
        raise ValueError(
            "No valid time is shared by all leads. Leave out same_dates=, or some leads."
        )
    kept = np.isin(timing.keys, shared)
    positions = np.where(kept, np.arange(kept.size).reshape(kept.shape), -1)[..., None]
    masked = combined(outcome, timing.valid.dims, timing.valid.sizes, Links.to(positions))
    masked.encoding = outcome.encoding
    return masked, counts * kept


def sentence(paired: Paired, cells: Cells) -> str:
    """What was paired with what, and how many."""
    timing, found, word = paired.timing, paired.windows, _WORDS[paired.over]
    counts = paired.counts[None]
    if timing.lead in timing.valid.dims:
        counts = np.moveaxis(paired.counts, timing.valid.dims.index(timing.lead), 0)
    cadence = {3600: "hourly ", DAY: "daily "}.get(
        cells.gap, "monthly " * (cells.kind == "monthly")
    )  # type: ignore[call-overload]

    def clause(subject: str, own: np.ndarray, used: np.ndarray) -> str:
        low, high = own[own > 0].min(initial=own.max()), own.max()
        number = f"{low}" if low == high else f"{low} to {high}"
        same = f"the {cadence}observation of its {'period' if timing.period else 'valid time'}"
        against = f"the {word} of {number} {cadence}observations" if high > 1 else same
        cases = "times" if timing.start is None else "starts"
        return f"{subject} against {against}; {np.count_nonzero(used):,} of {used.size:,} {cases}"

    if found is None:
        return clause("Each forecast", counts, np.asarray(counts.any(0)))
    clauses = [
        clause(f"{name}: the {word} of lead{'s' * (len(leads) > 1)} {text}", own, own)
        for name, text, leads, own in zip(
            found.names, found.texts, found.members, counts, strict=True
        )
    ]
    return "; ".join(
        clauses if len(clauses) < 5 else [clauses[0], f"and {len(clauses) - 1} more windows"]
    )
