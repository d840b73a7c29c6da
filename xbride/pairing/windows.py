"""Windows of leads: combining a forecast along its leads."""

import contextlib
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from xbride._engine.combining import Links, combined, extreme_or_sum
from xbride.meaning.conventions import roles
from xbride.meaning.conventions.calendars import parse_span, seconds_between
from xbride.meaning.conventions.precision import Slack, slack_of
from xbride.meaning.conventions.units import MONTHS, SECONDS
from xbride.meaning.timing import Timing, lengths_of


@dataclass(frozen=True)
class Windows:
    """`members` are the positions of each window's leads, in their order of time."""

    dim: Hashable
    names: list[Any]
    texts: list[str]
    members: list[np.ndarray]

    @classmethod
    def of(cls, leads: Any, forecast: xr.DataArray, timing: Timing) -> "Windows":
        dim = timing.lead
        if dim not in timing.valid.dims or dim not in forecast.dims:
            raise ValueError(
                f"leads= needs a lead dimension, but the forecast has "
                f"{roles.listed(forecast.dims)}. Name it, as with roles={{'horizon': 'lead'}}, or "
                "say what each value covers with period=."
            )
        given = leads if isinstance(leads, Mapping) else list(leads)
        if isinstance(given, list) and len(given) == 2 and not any(np.ndim(end) for end in given):
            given = [given] if isinstance(leads, tuple) else given
        spans = list(given.values()) if isinstance(given, Mapping) else given
        spans = [span if np.ndim(span) else (span, span) for span in spans]
        if not spans or any(len(span) != 2 for span in spans):
            raise ValueError(f"leads={leads!r} must be (first, last) pairs of the lead's labels.")
        labels = forecast[dim].values
        members = []
        texts = []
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

    def weights(self, timing: Timing, over: str, alike: bool) -> np.ndarray:
        """(..., window, lead). A lead that covers no time, as a total at the start, has none."""
        size = timing.valid.sizes[self.dim]
        weights = np.array([np.isin(np.arange(size), leads) for leads in self.members], float)
        if timing.period is not None:
            lengths = self._last(lengths_of(timing.period), timing)
            if over != "mean" or alike:
                lengths = lengths > 0
            weights = weights * once_if_alike(lengths)[..., None, :]
        if over == "mean":
            return weights / np.maximum(weights.sum(-1, keepdims=True), 1)
        return weights

    def covered(self, whole: Timing) -> np.ndarray:
        """(..., window, 1): whether the leads make up the window, whose timing is `whole`."""
        if whole.period is None:
            return np.ones((1, 1), bool)
        return once_if_alike(self._last(seconds_between(*whole.period) > 0, whole))[..., None]

    def counts(self, of_leads: np.ndarray, timing: Timing, weights: np.ndarray) -> np.ndarray:
        """The observations behind each window. It has none if one of its leads has none."""
        of_leads = self._last(of_leads, timing)[..., None, :]
        used = weights != 0
        complete = ((of_leads > 0) | ~used).all(-1)
        return np.moveaxis((of_leads * used).sum(-1) * complete, -1, self._axis(timing))

    def ends(self, values: np.ndarray, timing: Timing, end: int) -> np.ndarray:
        """The values of each window's first (0) or last (-1) lead."""
        return values.take([leads[end] for leads in self.members], self._axis(timing))

    def timing(self, timing: Timing, may_overlap: bool) -> Timing:
        """Of the windows. One whose leads leave a gap for some starts covers no time for those."""
        valid = xr.Variable(timing.valid.dims, self.ends(timing.valid.values, timing, 0))
        if timing.period is None:
            return replace(timing, valid=valid, starts=None)
        all_begins, all_ends = (self._last(dates, timing) for dates in timing.period)
        begins = []
        ends = []
        for name, leads in zip(self.names, self.members, strict=True):
            begin, end, whole = _span(all_begins[..., leads], all_ends[..., leads], may_overlap)
            if not whole.any():
                raise ValueError(
                    f"The leads of the window {name!r} overlap or leave gaps, so they make no one "
                    "period. Choose leads that follow each other, or correct what each covers with "
                    "period=."
                )
            begins.append(begin)
            ends.append(np.where(whole, end, begin))
        period = np.stack(begins, self._axis(timing)), np.stack(ends, self._axis(timing))
        return replace(timing, valid=valid.copy(data=period[0]), starts=None, period=period)

    def _axis(self, timing: Timing) -> int:
        return timing.valid.dims.index(self.dim)

    def _last(self, values: np.ndarray, timing: Timing) -> np.ndarray:
        """With the leads along the last axis."""
        return np.moveaxis(values, self._axis(timing), -1)


def _span(
    begins: np.ndarray, ends: np.ndarray, may_overlap: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The beginning and end of periods along the last axis, and whether they fill it."""
    begin = np.asarray(begins.min(-1))
    end = ends[..., -1]
    since = np.nan_to_num(seconds_between(begin[..., None], begins))
    until = np.nan_to_num(seconds_between(begin[..., None], ends))
    reached = np.maximum.accumulate(np.where(until > since, until, 0), -1)
    before = np.concatenate([np.zeros_like(reached[..., :1]), reached[..., :-1]], -1)
    new = np.maximum(until - np.maximum(since, before), 0).sum(-1)
    overlapping = (until - since).sum(-1) > new
    return begin, end, (new == until[..., -1]) & (may_overlap | ~overlapping)


def once_if_alike(values: np.ndarray) -> np.ndarray:
    """The last axis alone, if it is the same for every start."""
    first = values.reshape(-1, values.shape[-1])[0]
    return first if (values == first).all() else values


def along_leads(data: xr.Variable, timing: Timing, weights: np.ndarray, how: str) -> xr.Variable:
    """`weights` is (*the other dimensions of the valid times, new lead, lead), or the last two."""
    others = {dim: size for dim, size in timing.valid.sizes.items() if dim != timing.lead}
    others = others if weights.ndim > 2 else {}
    new, old = weights.shape[-2:]
    flat = weights.reshape(-1, old)
    rows, leads = np.nonzero(flat)
    links = Links(rows, rows // new * old + leads, flat[rows, leads].astype(float))
    sizes = others | {timing.lead: new}
    result = combined(data, list(sizes), sizes, links, extreme_or_sum(how))
    result = result.transpose(*data.dims)
    result.attrs = data.attrs
    result.encoding = rounded(slack_of(data), result.dtype).encoding
    return result


def rounded(slack: Slack, dtype: np.dtype) -> Slack:
    """A sum such as 0.1 + 0.2 is on the threshold 0.3, though each term was rounded."""
    return slack.widest(Slack(relative=2 * float(np.finfo(dtype).eps) if dtype.kind == "f" else 0))


def _position(labels: np.ndarray, end: Any, dim: Hashable, unit: str | None) -> int:
    """A span such as "6h" also names a lead that is a number with units."""
    spans = labels.dtype.kind == "m"
    matches = np.zeros(labels.size, bool)
    with contextlib.suppress(ValueError, TypeError):
        if not spans and not isinstance(end, np.timedelta64):
            matches = np.isclose(labels, float(end))
    with contextlib.suppress(ValueError, KeyError):
        count, kind = parse_span(end, "leads")
        if spans:
            lengths = labels / np.timedelta64(1, "s")
        else:
            lengths = labels * float((MONTHS if kind == "month" else SECONDS)[str(unit)])
        if not (spans and kind == "month") and not matches.any():
            matches = np.abs(lengths - count) < 1e-3
    if not matches.any():
        shown = [*map(_shown, labels)]
        shown = shown if len(shown) < 9 else [*shown[:3], "...", shown[-1]]
        raise ValueError(
            f"leads has {end!r}, but {dim!r} has {', '.join(shown)}. Use those labels."
        )
    return int(matches.argmax())


def _shown(label: Any) -> str:
    return f"{label / np.timedelta64(1, 'h'):g}h" if label.dtype.kind == "m" else f"{label:g}"
