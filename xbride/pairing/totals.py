"""Values that run on from one beginning, as parts that follow each other.

Totals from 0 to 6 h and from 0 to 12 h become those from 0 to 6 h and from 6 to 12 h.
"""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import xarray as xr

from xbride._engine.combining import Links, combined
from xbride._engine.mapping import elementwise
from xbride.meaning.conventions.calendars import date_keys
from xbride.meaning.conventions.precision import slack_of
from xbride.meaning.meaning import Meaning
from xbride.meaning.timing import Period, Timing, lengths_of
from xbride.pairing.windows import once_if_alike, rounded


@dataclass(frozen=True)
class Parts:
    """Along the last axis, a part is `gain` times its value less `loss` times the `earlier` one.

    `earlier` is -1 for a value that is a part already. `period` has the axes of the values.
    """

    earlier: np.ndarray
    gain: np.ndarray
    loss: np.ndarray
    period: Period

    def matrix(self) -> np.ndarray:
        """(..., part, value), with no leading axes if all starts are alike."""
        size = self.earlier.shape[-1]
        earlier = once_if_alike(self.earlier)[..., None]
        gain = once_if_alike(self.gain)[..., None]
        loss = once_if_alike(self.loss)[..., None]
        return gain * np.eye(size) - loss * (earlier == np.arange(size))

    def of_series(self, values: xr.Variable, dim: Hashable) -> xr.Variable:
        """For values with one time axis, which is too long for a matrix."""
        positions = np.stack([np.arange(self.earlier.size), self.earlier], -1)
        links = Links.to(positions, np.stack([self.gain, -self.loss], -1))
        parts = combined(values, [dim], {dim: self.earlier.size}, links)
        parts.attrs = values.attrs
        parts.encoding = rounded(slack_of(values), parts.dtype).encoding
        return parts


def from_zero(values: xr.Variable, parts: Parts, timing: Timing) -> xr.Variable:
    """A running total over no time is zero, and so files often leave it out."""
    is_empty = xr.Variable(timing.valid.dims, lengths_of(parts.period) == 0)
    if not is_empty.any():
        return values
    filled = elementwise(_zero_if_missing, values.dtype, values, is_empty)
    filled.attrs = values.attrs
    filled.encoding = slack_of(values).encoding
    return filled


def _zero_if_missing(values: np.ndarray, is_empty: np.ndarray) -> np.ndarray:
    return np.where(is_empty & np.isnan(values), 0, values)


def parts_of(side: Meaning, dim: Hashable) -> Parts | None:
    """None unless totals or means along `dim` are known to share a beginning."""
    if side.period.value is None or not side.period.known or side.method not in ("sum", "mean"):
        return None
    if dim not in side.timing.valid.dims:
        return None
    axis = side.timing.valid.dims.index(dim)
    begin, end = (np.moveaxis(dates, axis, -1) for dates in side.period.value)
    lengths = lengths_of((begin, end))

    order = np.lexsort((lengths, date_keys(begin)))
    in_order = np.take_along_axis(date_keys(begin), order, -1)
    follows = in_order[..., 1:] == in_order[..., :-1]
    if not side.given.running:  # a declared range of no length stands for an absent message
        follows &= np.take_along_axis(lengths, order, -1)[..., :-1] > 0
    if not follows.any():
        return None
    earlier = np.full(order.shape, -1)
    np.put_along_axis(earlier, order[..., 1:], np.where(follows, order[..., :-1], -1), -1)

    continues = earlier >= 0
    gain = np.ones(lengths.shape)
    loss = continues.astype(float)
    if side.method == "mean":
        before = np.take_along_axis(lengths, earlier, -1) * continues
        part = np.maximum(lengths - before, 1)
        gain = np.where(continues, lengths / part, 1)
        loss = before / part
    begin = np.where(continues, np.take_along_axis(end, earlier, -1), begin)
    return Parts(earlier, gain, loss, (np.moveaxis(begin, -1, axis), side.period.value[1]))
