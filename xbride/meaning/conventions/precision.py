"""How far a value may lie from the number that it stands for, after packing or a change of units.

A value that close to a threshold or a bin edge is on it. The distance travels in `encoding`,
which xarray drops in arithmetic, so it cannot outlive the scale that it was measured on.
"""

from collections.abc import Mapping
from dataclasses import astuple, dataclass
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xbride._engine.mapping import elementwise
from xbride.meaning.conventions.units import (
    PARAMETER,
    conversion,
    is_difference,
    is_normal,
    units_of,
)

KEY = "xbride_slack"


@dataclass(frozen=True)
class Slack:
    """At a value x, the distance is `absolute + relative * |x|`."""

    absolute: float = 0.0
    relative: float = 0.0

    def __bool__(self) -> bool:
        return self.absolute > 0 or self.relative > 0

    def at(self, values: np.ndarray) -> np.ndarray:
        return self.absolute + self.relative * np.where(np.isfinite(values), np.abs(values), 0)

    def widest(self, other: "Slack") -> "Slack":
        return Slack(max(self.absolute, other.absolute), max(self.relative, other.relative))

    @property
    def encoding(self) -> dict[str, tuple[float, ...]]:
        return {KEY: astuple(self)} if self else {}


def slack_of(data: xr.DataArray | xr.Variable) -> Slack:
    """The slack of data from `open_archive`, from `pair`, or unpacked by xarray itself."""
    if KEY in data.encoding:
        return Slack(*data.encoding[KEY])
    return packing_slack(data.encoding, data.encoding.get("dtype", data.dtype))


def packing_slack(attrs: Mapping[Any, Any], stored: np.dtype) -> Slack:
    """Half a step of the packing; but steps such as 0.1 or 0.25 hold their values exactly."""
    if np.dtype(stored).kind not in "iu" or not {"scale_factor", "add_offset"} & attrs.keys():
        return Slack()
    step = abs(float(attrs.get("scale_factor", 1)))
    offset = abs(float(attrs.get("add_offset", 0)))
    exact = step > 0.0099 and abs(float(f"{step:.2g}") - step) < 1e-6 * step
    rounding = float(np.finfo(np.float32).eps)
    return Slack((0 if exact else step / 2) + rounding * offset, rounding)


def snap(values: np.ndarray, marks: np.ndarray, slack: Slack) -> np.ndarray:
    """Move each value onto the nearest of the sorted `marks`, if that is within the slack."""
    nearest = marks[np.searchsorted((marks[1:] + marks[:-1]) / 2, values)]
    return np.where(np.abs(values - nearest) <= slack.at(nearest), nearest, values)


def in_units_of(data: xr.DataArray, other: xr.DataArray, what: str) -> xr.DataArray:
    """`data` in the units of `other`, if both declare some. `what` names the two in an error."""
    source = units_of(data)
    target = units_of(other)
    if source is None or target is None:
        return data
    differences = is_difference(data), is_difference(other)
    if differences[0] != differences[1] and (conversion(source, target) or (1, 0))[1]:
        raise ValueError(
            f"{what}: only one is labelled as an anomaly, so it is unclear whether {source!r} "
            f"converts to {target!r} with an offset. Give both the same units, as with "
            f"observed_units={target!r} if no offset applies."
        )
    return in_units(data, source, target, what, shifted=not all(differences))


def in_units(
    data: xr.DataArray, source: str, target: str, what: str, *, shifted: bool = True
) -> xr.DataArray:
    """`data` converted, remembering the precision that it had. `what` names the two sides."""
    factors = conversion(source, target)
    if factors is None:
        raise ValueError(
            f"{what}: {source!r} cannot be converted to {target!r}. If the metadata are wrong, "
            "correct them with units= or observed_units=; if the quantities differ, convert one."
        )
    scale = factors[0]
    offset = factors[1] if shifted else 0.0
    if factors == (1, 0):
        return data
    # Rounding to the stored type, and a little for the conversion's own arithmetic.
    rounding = 1e-15 + (float(np.finfo(data.dtype).eps) / 2 if data.dtype.kind == "f" else 0)
    old = slack_of(data)
    relative = max(old.relative, rounding)
    offsets = xr.Variable(PARAMETER, [offset, 0.0]) if is_normal(data) else xr.Variable((), offset)
    values = elementwise(partial(_linear, scale), np.float64, data.variable, offsets)
    converted = data.copy(data=values.data, deep=False)
    converted.attrs = data.attrs | {"units": target}
    converted.encoding = Slack(
        old.absolute * abs(scale) + relative * abs(offset), relative
    ).encoding
    return converted


def _linear(scale: float, values: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    return values.astype(np.float64) * scale + offsets


def without_pint(data: xr.DataArray) -> xr.DataArray:
    """Units that pint holds, as the usual attribute."""
    quantity: Any = data.variable._data  # `.data` would load a lazy file
    if not hasattr(quantity, "magnitude"):
        return data
    if hasattr(data, "pint"):
        return data.pint.dequantify()
    return data.copy(data=quantity.magnitude).assign_attrs(units=str(quantity.units))
