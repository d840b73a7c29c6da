"""Titles and labels as a person would write them: "Rain above 1 and 10 mm", "month 2"."""

import calendar
import re
from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from xbride.meaning.conventions import roles
from xbride.meaning.conventions.event import Event, Limit, for_any_dates
from xbride.meaning.conventions.messages import capitalised, joined
from xbride.meaning.conventions.plane import is_level
from xbride.meaning.conventions.stations import hectopascals
from xbride.meaning.conventions.units import is_pure_number, span_unit

MOST_LISTED = 4  # thresholds in a title

_SHORT_NAMES = {
    "rain": ("pr", "tp", "prcp", "prec", "precip", "apcp", "rainfc"),
    "rain rate": ("prate", "tprate"),
    "2 m temperature": ("t2m", "2t", "tas", "tmp2m"),
    "maximum temperature": ("tasmax", "tmax", "mx2t"),
    "minimum temperature": ("tasmin", "tmin", "mn2t"),
    "sea surface temperature": ("sst", "tos"),
    "sea level pressure": ("msl", "mslp", "psl"),
}
_SIGNS = {">": "above", ">=": "at least", "<": "below", "<=": "at most"}
_PARTS = {3: "tercile", 4: "quartile", 5: "quintile", 10: "decile"}
_CATEGORIES = {"below": "lower", "near": "middle", "above": "upper"}


@dataclass(frozen=True)
class Leads:
    """The `noun` is "month", "day" and so on; or empty, where the user has named the leads."""

    noun: str
    ticks: list[str]

    @classmethod
    def of(cls, lead: xr.DataArray) -> "Leads":
        values = np.ravel(lead.values)
        noun = lead_unit(lead)
        if values.dtype.kind == "m":
            values = values / np.timedelta64(1, "h")
            noun = "hour"
        if values.dtype.kind in "fiu":
            if noun == "day" and (values % 0.25).any():
                values = np.round(24 * values.astype(float), 4)
                noun = "hour"
            if noun == "hour" and not (values % 24).any():
                return cls("day", [f"{hours / 24:g}" for hours in values])
            if noun == "hour" and (values % 1).any():
                return cls("minute", [f"{round(60 * hours, 1):g}" for hours in values])
            return cls(noun, [f"{value:g}" for value in values])
        windows = [re.fullmatch(r"([\d.]+)h?(?:-([\d.]+)(h?))?", str(value)) for value in values]
        if not all(windows):
            return cls("", [str(value) for value in values])
        ticks = ["–".join(filter(None, window.groups()[:2])) for window in windows if window]
        return cls("hour" if str(values[0]).endswith("h") else noun, ticks)

    @property
    def labels(self) -> list[str]:
        return [self.named([i]) for i in range(len(self.ticks))]

    def named(self, positions: Sequence[int]) -> str:
        """As in "days 1 to 5 and 8". The positions ascend."""
        parts = []
        for run in np.split(np.asarray(positions), np.flatnonzero(np.diff(positions) > 1) + 1):
            ticks = [self.ticks[i] for i in run]
            parts += [f"{ticks[0]} to {ticks[-1]}"] if len(ticks) > 2 else ticks
        if not self.noun:
            return joined(parts)
        is_one = len(positions) == 1 and "–" not in parts[0]
        return f"{self.noun}{'' if is_one else 's'} {joined(parts)}"


def lead_unit(lead: xr.DataArray) -> str:
    """By its units or its names; else just "lead"."""
    names = f"{lead.name} {lead.attrs.get('long_name', '')}".lower()
    named = (unit for unit in ("month", "year", "week", "day", "hour") if unit in names)
    return span_unit(lead.attrs.get("units")) or next(named, "lead")


def lead_axis(unit: str) -> str:
    return "Lead" if unit in ("", "lead") else f"Lead ({unit}s)"


def labels_of(result: xr.Dataset, dim: Hashable) -> list[str]:
    """One for each position, which can stand alone: "day 3", "above 1 mm", "500 hPa", "March"."""
    coord = result[dim]
    texts = [label_text(coord.variable[i]) for i in range(coord.size)]
    is_number = coord.dtype.kind in "fiu"
    event = Event.of(result.attrs)
    if roles.role_of(result, dim) is roles.LEAD:
        return Leads.of(coord).labels
    if event is not None and event.edges is None and is_number:
        sign = _SIGNS.get(event.side, event.side)
        if dim == "threshold" and event.limit.kind != "field":
            return [f"{sign} {text}" for text in texts]
        if dim == "quantile":
            return [_beyond_quantile(sign, level).removeprefix("in the ") for level in coord.values]
    if dim == "category" and set(texts) <= _CATEGORIES.keys():
        noun = "tercile" if _is_of_terciles(event) else "category"
        return [f"{_CATEGORIES[text]} {noun}" for text in texts]
    if dim == "month" and is_number and np.isin(coord, range(1, 13)).all():
        return [calendar.month_name[int(month)] for month in coord.values]
    is_unstated = is_number and "units" not in coord.attrs
    if is_unstated and hectopascals(coord.reset_coords(drop=True)).size:  # as its name tells
        return [f"{text} hPa" for text in texts]
    if not is_number or (is_level(result, dim) and "units" in coord.attrs):
        return texts
    return [f"{dim} {text}" for text in texts]


def combinations(
    result: xr.Dataset, dims: Sequence[Hashable]
) -> list[tuple[str, dict[Hashable, int]]]:
    """Each combination of positions along `dims`, the last fastest, named by what varies."""
    labels = {dim: labels_of(result, dim) for dim in dims if result.sizes[dim] > 1}
    shape = [result.sizes[dim] for dim in dims]
    positions = [dict(zip(dims, index, strict=True)) for index in np.ndindex(*shape)]
    return [(", ".join(labels[dim][at[dim]] for dim in labels), at) for at in positions]


def label_text(label: xr.Variable) -> str:
    """One value with its units, as in "500 hPa"."""
    value = label.values[()]
    units = label.attrs.get("units", "1")
    if label.dtype.kind == "m":
        value = value / np.timedelta64(1, "h")
        units = "h"
    if span_unit(units) == "hour" and isinstance(value, float | np.floating) and value % 0.25:
        value, units = round(60 * float(value), 1), "min"
    text = _number(value) if isinstance(value, float | np.floating) else str(value)
    return with_units(text, units)


def with_units(number: str, units: object) -> str:
    """As in "5 °C" and "5%". A pure number stands alone, whatever its file calls that."""
    if not _has_units(units):
        return number
    return f"{number}%" if units == "%" else f"{number} {plain_units(units)}"


def heading(label: str, array: xr.DataArray) -> str:
    """As in "Bias (K)", for an axis or a column."""
    units = array.attrs.get("units")
    return f"{label} ({plain_units(units)})" if _has_units(units) else label


def _has_units(units: object) -> bool:
    return units is not None and not is_pure_number(str(units))


def plain_units(units: object) -> str:
    """For display: "m**3 s**-1" is "m³ s⁻¹"."""
    raised = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
    text = re.sub(r"(?:\*\*|\^)(-?\d)", lambda power: power[1].translate(raised), str(units))
    return text.replace("degC", "°C")


def title(result: xr.Dataset) -> str:
    """What was forecast. It is empty if the result does not say."""
    name, _, rest = str(result.attrs.get("quantity") or "").partition(" ")
    name = next((long for long, short in _SHORT_NAMES.items() if name.lower() in short), name)
    event = _event(result)
    if not name and event:
        name = "values"
    return capitalised(" ".join(filter(None, [name, rest, event])))


def _event(result: xr.Dataset) -> str:
    """Put the event in words, with the thresholds that are among the coordinates."""
    event = Event.of(result.attrs)
    if event is None:
        return plain_units(for_any_dates(str(result.attrs.get("event", ""))))
    if event.edges is not None:
        text = _categories(event)
    else:
        text = _beyond(result, _SIGNS.get(event.side, event.side), event.limit)
    if event.below is not None:
        text += f" {'and' if event.between else 'or'} {_beyond(result, 'below', event.below)}"
    if isinstance(event.observed, Limit):
        text += _beyond(result, ", observed", event.observed)
    elif event.observed is not None:
        text += f", observed {event.observed}"
    if event.mask is not None:
        text += f", masked at {_number(event.mask)}"
    if event.neighbourhood > 1:
        text += f", averaged over {event.neighbourhood} by {event.neighbourhood} points"
    return text


def _beyond(result: xr.Dataset, sign: str, limit: Limit) -> str:
    if limit.kind == "field":
        return f"{sign} each place's threshold{limit.detail}"
    noun = "quantile" if limit.kind == "quantile" else "threshold"
    levels = _values_of(result, noun) if limit.level is None else [limit.level]
    if not 0 < len(levels) <= MOST_LISTED:
        return f"{sign} each {noun}{limit.detail}"
    if limit.kind == "quantile":
        return joined([_beyond_quantile(sign, level) for level in levels]) + limit.detail
    return with_units(f"{sign} {joined(list(map(_number, levels)))}", limit.units)


def _categories(event: Event) -> str:
    if _is_of_terciles(event):
        return f"in terciles{event.limit.detail}"
    if not event.edges:
        return "in categories"
    edges = joined(list(map(_number, event.edges)))
    if event.limit.kind == "quantile":
        return f"in categories split at the quantiles {edges}{event.limit.detail}"
    if event.limit.kind == "field":
        return "in categories split at each place's thresholds"
    return with_units(f"in categories split at {edges}", event.limit.units)


def _is_of_terciles(event: Event | None) -> bool:
    if event is None or event.limit.kind != "quantile":
        return False
    return np.round(event.edges or (), 6).tolist() == [0.333333, 0.666667]


def _beyond_quantile(sign: str, level: float) -> str:
    """A tercile is a third of the values, so above the quantile 2/3 is in the upper one."""
    side = "above" if sign in ("above", "at least") else "below"
    if np.isclose(level, 0.5):
        return f"{side} the median"
    for parts, noun in _PARTS.items():
        if np.isclose(level, 1 / parts, atol=1e-5):
            return f"{'in' if side == 'below' else side} the lower {noun}"
        if np.isclose(level, 1 - 1 / parts, atol=1e-5):
            return f"{'in' if side == 'above' else side} the upper {noun}"
    return f"{side} the {100 * level:.4g}% quantile"


def _values_of(result: xr.Dataset, name: str) -> list[float]:
    if name not in result.coords or result[name].dtype.kind not in "fiu":
        return []
    return np.ravel(result[name]).tolist()


def _number(value: float | np.floating) -> str:
    return f"{value:.6g}"
