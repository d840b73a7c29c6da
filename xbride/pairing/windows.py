"""Windows of leads, and running totals: combining a forecast along its leads."""

import contextlib
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from xbride.conventions import roles
from xbride.conventions.calendars import (
    MONTH_KEY,
    add_seconds,
    moved,
    parse_span,
    seconds_between,
    start_of,
)
from xbride.conventions.precision import Slack, slack_of
from xbride.conventions.units import MONTHS, SECONDS
from xbride.engine.combining import Links, combined
from xbride.pairing.periods import Period, spacing
from xbride.pairing.valid_times import Timing


@dataclass(frozen=True)
class Windows:
    """`members` are the positions of each window's leads, in their order of time."""

    dim: Hashable
    names: list[Any]
    texts: list[str]
    members: list[np.ndarray]

    @classmethod
    def of(cls, leads: Any, forecast: xr.DataArray, timing: Timing) -> "Windows":
        dim = lead_dim(forecast, timing, "leads")
        given = leads if isinstance(leads, Mapping) else list(leads)
        if isinstance(given, list) and len(given) == 2 and not any(np.ndim(end) for end in given):
            given = [given] if isinstance(leads, tuple) else given
        spans = list(given.values()) if isinstance(given, Mapping) else given
        spans = [span if np.ndim(span) else (span, span) for span in spans]
        if not spans or any(len(span) != 2 for span in spans):
            raise ValueError(
                f"leads={leads!r} must be (first, last) pairs, as in {{'DJF': (2, 4)}}."
            )
        labels, members, texts = forecast[dim].values, [], []
        order = np.argsort(labels)
        for span in spans:
            first, last = (_position(labels[order], end, dim, timing.unit) for end in span)
            if last < first:
                raise ValueError(f"leads has the window {tuple(span)}. Put the earlier lead first.")
            members.append(order[first : last + 1])
            texts.append(
                " to ".join(dict.fromkeys(_shown(labels[order[i]]) for i in (first, last)))
            )
        names = (
            list(given) if isinstance(given, Mapping) else [t.replace(" to ", "-") for t in texts]
        )
        if len(set(names)) < len(names):
            raise ValueError(f"leads={leads!r} has a window twice. Give each once.")
        return cls(dim, names, texts, members)

    def matrix(self, size: int) -> np.ndarray:
        """(window, lead): whether the lead is in the window."""
        return np.array([np.isin(np.arange(size), own) for own in self.members])

    def ends(self, values: np.ndarray, timing: Timing, end: int) -> np.ndarray:
        """The values of each window's first (0) or last (-1) lead."""
        return values.take([own[end] for own in self.members], timing.valid.dims.index(self.dim))

    def timing(self, timing: Timing) -> Timing:
        """Of the windows. Leads with periods must follow each other with no gap or overlap."""
        valid = xr.Variable(timing.valid.dims, self.ends(timing.valid.values, timing, 0))
        if timing.period is None:
            return replace(timing, valid=valid, starts=None)
        start, end = (np.moveaxis(dates, valid.dims.index(self.dim), 0) for dates in timing.period)
        for name, own in zip(self.names, self.members, strict=True):
            if (np.nan_to_num(seconds_between(end[own[:-1]], start[own[1:]])) != 0).any():
                raise ValueError(
                    f"The leads of the window {name!r} overlap or leave gaps, so they make no one "
                    "period. Check period=; for running totals pass accumulated=True."
                )
        period = self.ends(timing.period[0], timing, 0), self.ends(timing.period[1], timing, -1)
        return replace(timing, valid=valid.copy(data=period[0]), starts=None, period=period)


def lead_dim(forecast: xr.DataArray, timing: Timing, option: str) -> Hashable:
    if timing.lead not in timing.valid.dims or timing.lead not in forecast.dims:
        raise ValueError(
            f"{option}= needs a lead dimension, but the forecast has "
            f"{roles.listed(forecast.dims)}. Rename its lead to 'lead', or say what each value "
            "covers with period=."
        )
    return timing.lead


def since_the_step_before(forecast: xr.DataArray, timing: Timing, from_start: bool) -> Period:
    """The first lead's period begins at the start, or else is as long as the second's."""
    axis = timing.valid.dims.index(lead_dim(forecast, timing, "accumulated"))
    order = np.argsort(forecast[timing.lead].values)
    ends = timing.valid.values if timing.period is None else timing.period[1]
    last = np.moveaxis(ends, axis, 0)[order]
    first = np.moveaxis(np.asarray(timing.starts), axis, 0)[:1].astype(last.dtype)
    if not from_start and order.size > 1:
        first = np.maximum(first, add_seconds(last[:1], -seconds_between(last[:1], last[1:2])))
    return np.moveaxis(np.concatenate([first, last[:-1]])[np.argsort(order)], 0, axis), ends


def implied_period(forecast: xr.DataArray, timing: Timing, closing: bool) -> Period:
    """In a window, a lead stands for its own week, month or year, or the time to the next."""
    valid = timing.valid.values
    if closing:
        return since_the_step_before(forecast, timing, from_start=False)
    if timing.by_months or timing.unit in ("pentad", "week"):
        valid = start_of(valid, MONTH_KEY) if timing.by_months else valid
        return valid, moved(valid, 1, str(timing.unit))
    step = spacing(timing, along_lead=True)
    if step == np.inf:
        raise ValueError("One lead does not show how long it lasts. Pass period=, as in '1D'.")
    return valid, add_seconds(valid, np.array(step))


def differences(labels: np.ndarray) -> np.ndarray:
    """(lead, lead): the matrix that turns running totals into those since the step before."""
    order, matrix = np.argsort(labels), np.eye(labels.size)
    matrix[order[1:], order[:-1]] = -1
    return matrix


def along_leads(data: xr.Variable, timing: Timing, weights: np.ndarray, how: str) -> xr.Variable:
    """`weights` is (*the other dimensions of the valid times, new lead, lead), or the last two."""
    others = {dim: size for dim, size in timing.valid.sizes.items() if dim != timing.lead}
    others = others if weights.ndim > 2 else {}
    new, old = weights.shape[-2:]
    flat = weights.reshape(-1, old)
    rows, leads = np.nonzero(flat)
    links = Links(rows, rows // new * old + leads, flat[rows, leads].astype(float))
    sizes = others | {timing.lead: new}
    found = combined(data, list(sizes), sizes, links, how if how in ("max", "min") else "sum")
    found = found.transpose(*data.dims)
    found.attrs, found.encoding = data.attrs, rounded(slack_of(data), found.dtype).encoding
    return found


def rounded(slack: Slack, dtype: np.dtype) -> Slack:
    """A sum such as 0.1 + 0.2 is on the threshold 0.3, though each term was rounded."""
    return slack.widest(Slack(relative=2 * float(np.finfo(dtype).eps) if dtype.kind == "f" else 0))


def _position(labels: np.ndarray, end: Any, dim: Hashable, unit: str | None) -> int:
    """A span such as "6h" also names a lead that is a number with units."""
    spans = labels.dtype.kind == "m"
    found = np.zeros(labels.size, bool)
    with contextlib.suppress(ValueError, TypeError):
        if not spans and not isinstance(end, np.timedelta64):
            found = np.isclose(labels, float(end))
    with contextlib.suppress(ValueError, KeyError):
        count, kind = parse_span(end, "leads")
        step = 1 if spans else (MONTHS if kind == "month" else SECONDS)[str(unit)]
        if not (spans and kind == "month") and not found.any():
            own = labels / np.timedelta64(1, "s") if spans else labels * float(step)
            found = np.abs(own - count) < 1e-3
    if not found.any():
        shown = [*map(_shown, labels)]
        shown = shown if len(shown) < 9 else [*shown[:3], "...", shown[-1]]
        raise ValueError(
            f"leads has {end!r}, but {dim!r} has {', '.join(shown)}. Use those labels."
        )
    return int(found.argmax())


def _shown(label: Any) -> str:
    return f"{label / np.timedelta64(1, 'h'):g}h" if label.dtype.kind == "m" else f"{label:g}"
