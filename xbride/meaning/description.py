"""A variable's meaning in a few lines."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from xbride.meaning.conventions import roles
from xbride.meaning.conventions.calendars import DAY, MONTH_KEY, date_keys, seconds_between
from xbride.meaning.conventions.stations import station_keys
from xbride.meaning.conventions.units import PARAMETER, is_normal
from xbride.meaning.facts import Fact, Given
from xbride.meaning.labels import labelled, with_dates
from xbride.meaning.meaning import Meaning
from xbride.meaning.options import GivenKind, Roles, Span
from xbride.meaning.timing import TIMELESS, Period, Timing, timing_of


class Description(str):
    """Text that a notebook shows as it is printed."""

    def __repr__(self) -> str:
        return str(self)


def describe(
    data: xr.DataArray | xr.Dataset,
    *,
    kind: GivenKind | None = None,
    period: Span | None = None,
    accumulated: bool | None = None,
    resets: Span | None = None,
    statistic: str | None = None,
    units: str | None = None,
    roles: Roles | None = None,
    lead_units: str | None = None,
    missing: float | Sequence[float] | None = None,
) -> str:
    """What each variable is taken for, and why. No value is read.

    Each fact is `declared` by the metadata, `given` by an option, or `assumed`. The options are
    those of `xbride.pair`, so they can be tried here first.

    Args:
        data: A forecast or observations.
        kind: `"probability"`, `"value"` or `"quantiles"`, for a forecast with no members.
        period: What each value covers, such as `"7D"` from its valid time on or `"-24h"` up to it.
        accumulated: True for totals since the start, and False for those since the step before.
        resets: How often running totals go back to zero.
        statistic: What each value is of its period, such as `"mean"` or `"max"`.
        units: The units that the values are in.
        roles: What dimensions or coordinates stand for, as in `{"step": "lead"}`.
        lead_units: Of a lead that is a plain number, such as `"hours"`.
        missing: Values that stand for a missing one.

    Examples:
        >>> import xbride
        >>> xbride.describe(xbride.datasets.hindcast()[1], statistic="mean")
        t2m
          kind       value (declared: its units)
          units      degC (declared)
          time       362 as time (assumed: its name)
          latitude   16 as latitude (assumed: its name)
          longitude  24 as longitude (assumed: its name)
          valid      1991-01-01 to 2021-02-01
          period     1 month, from the valid time on (assumed: monthly stamps stand for their month)
          statistic  mean (given: statistic='mean')
    """
    if not isinstance(data, xr.DataArray | xr.Dataset):
        raise TypeError(
            f"describe needs a DataArray or Dataset, not a {type(data).__name__}. For files, pass "
            "xbride.open_archive(path)."
        )
    given = Given(
        roles=roles,
        units=units,
        lead_units=lead_units,
        missing=missing,
        kind=kind,
        statistic=statistic,
        period=period,
        accumulated=accumulated,
        resets=resets,
    )
    data = with_dates(data)
    if isinstance(data, xr.DataArray):
        return Description(_described(data, given))
    return Description("\n\n".join(_of_dataset(data, given)) or "There is no numeric variable.")


def _of_dataset(dataset: xr.Dataset, given: Given) -> list[str]:
    """A role or a lead's units apply to the variables that have that dimension."""
    bounds = {variable.attrs.get("bounds") for variable in dataset.variables.values()}
    texts = []
    for name, data in dataset.items():
        if name in bounds or not data.ndim or data.dtype.kind not in "fiub":
            continue
        elsewhere = {*dataset.dims, *dataset.coords} - {*data.dims, *data.coords}
        its_roles = {dim: role for dim, role in (given.roles or {}).items() if dim not in elsewhere}
        leads = [
            dim
            for dim in elsewhere
            if (given.roles or {}).get(dim) == "lead" or roles.role_of(dataset, dim) is roles.LEAD
        ]
        lead_units = None if leads else given.lead_units
        texts.append(_described(data, replace(given, roles=its_roles, lead_units=lead_units)))
    return texts


def _described(data: xr.DataArray, given: Given) -> str:
    data = labelled(data, given)
    try:
        timing = timing_of(data, years_as_dates=given.period is not None)
        meaning = Meaning.of(data, given, timing)
        when = [("valid", meaning.timing.span), ("period", _period(meaning))]
    except ValueError as error:
        timing = TIMELESS
        timeless = replace(given, period=None, accumulated=None, resets=None)
        meaning = Meaning.of(data, timeless)
        when = [("valid", f"unknown. {error}")]

    rows = [("kind", _kind(meaning))]
    if meaning.issued is not None and meaning.kind.value == "probability":
        rows.append(("event", _with_source(str(meaning.issued), meaning.issued.relation)))
    rows.append(("units", _with_source(meaning.units.value or "none", meaning.units)))
    rows += [(str(dim), _dimension(data, dim, timing)) for dim in data.dims]
    rows += when
    statistic = str(meaning.statistic.value or "unknown")
    rows.append(("statistic", _with_source(statistic, meaning.statistic)))
    if given.missing is not None:
        rows.append(("missing", f"{', '.join(f'{x:g}' for x in np.ravel(given.missing))} (given)"))

    width = max(len(label) for label, _ in rows)
    title = f"{data.name or 'values'}: {meaning.quantity.value}"
    title = title if meaning.quantity.known else meaning.name
    return "\n".join([title, *(f"  {label:{width}}  {text}" for label, text in rows)])


def _with_source(text: str, fact: Fact[Any]) -> str:
    if fact.basis == "units":
        return f"{text} ({fact.source})"
    return f"{text} ({fact.source}: {fact.basis})"


def _kind(meaning: Meaning) -> str:
    kind: str = meaning.kind.value or "value, or as a forecast a probability"
    if meaning.is_direction:
        kind += ", on a circle"
    return _with_source(kind, meaning.kind)


def _dimension(data: xr.DataArray, dim: Hashable, timing: Timing) -> str:
    role = roles.role_of(data, dim)
    size = f"{data.sizes[dim]:,}"
    label = _role_in_words(data, dim, timing)
    if label is None:
        return f"{size}, with no role" + (" (given)" if roles.is_given(data, dim) else "")
    if dim == timing.lead and data[dim].dtype.kind in "fiu" and timing.unit is not None:
        label += f" in {timing.unit}s"
    if roles.is_given(data, dim):
        return f"{size} as {label} (given)"
    if role is not None and role.declared_by(data[dim].variable) and label.startswith(role.label):
        return f"{size} as {label} (declared)"
    return f"{size} as {label} (assumed: its name)"


def _role_in_words(data: xr.DataArray, dim: Hashable, timing: Timing) -> str | None:
    if dim == timing.start:  # as a plain `time` beside a lead is
        return roles.START.label
    if dim in station_keys(data):
        return "station"
    if dim == roles.quantile_dim(data):
        return "quantile"
    if dim == PARAMETER and is_normal(data):
        return "mean and spread"
    role = roles.role_of(data, dim)
    return None if role is None else role.label


def _period(meaning: Meaning) -> str:
    period = meaning.period.value
    if period is None:
        return _with_source("an instant", meaning.period)
    covering = np.asarray(seconds_between(*period) > 0)
    if not covering.any():
        return _with_source("an instant", meaning.period)
    begin, end = (np.asarray(dates)[covering] for dates in period)
    stamps = np.asarray(meaning.timing.keys)[covering]
    where = "around the valid time"
    if (date_keys(begin) == stamps).all():
        where = "from the valid time on"
    elif (date_keys(end) == stamps).all():
        where = "up to the valid time"
    return _with_source(f"{_length((begin, end))}, {where}", meaning.period)


def _length(period: Period) -> str:
    months, rest = np.divmod(date_keys(period[1]) - date_keys(period[0]), MONTH_KEY)
    seconds = seconds_between(*period)
    if not rest.any():
        counts = months
        unit = "month"
    elif not (seconds % DAY).any():
        counts = seconds / DAY
        unit = "day"
    elif not (seconds % 3600).any():
        counts = seconds / 3600
        unit = "hour"
    else:
        counts = seconds / 60
        unit = "minute"
    if counts.min() < counts.max():
        return f"{counts.min():g} to {counts.max():g} {unit}s"
    return f"{counts.max():g} {unit}" + ("" if counts.max() == 1 else "s")
