"""From stored values to real ones: fill values and packing."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from netCDF4 import default_fillvals

from xbride.conventions.precision import Slack, packing_slack
from xbride.conventions.units import is_percent

STORAGE_ATTRS = (
    "_FillValue",
    "missing_value",
    "scale_factor",
    "add_offset",
    "_Unsigned",
    "_Encoding",
)


@dataclass(frozen=True)
class Packing:
    """How one variable of one file is stored."""

    stored: np.dtype
    dtype: np.dtype
    fills: tuple[Any, ...] = ()
    scale: float = 1.0
    offset: float = 0.0
    slack: Slack = Slack()
    ends: tuple[float, ...] = ()  # of a probability's range, which must unpack exactly
    valid: tuple[Any, Any] | None = None  # in stored units

    @classmethod
    def of(cls, attrs: Mapping[Any, Any], dtype: np.dtype, default_fill: bool = False) -> "Packing":
        """`default_fill` is for NetCDF, which leaves its own value where nothing was written."""
        stored = signed = np.dtype(dtype).newbyteorder("=")
        if stored.kind == "b" or attrs.get("dtype") == "bool":
            return cls(stored, np.dtype(bool))
        # A float32 attribute goes by the decimal that it prints as: 0.1, not 0.10000000149.
        scale = float(str(np.ravel(attrs["scale_factor"])[0])) if "scale_factor" in attrs else 1.0
        offset = float(str(np.ravel(attrs["add_offset"])[0])) if "add_offset" in attrs else 0.0
        packed = (scale, offset) != (1, 0)
        if stored.kind == "i" and str(attrs.get("_Unsigned", "_Encoding")).lower() == "true":
            stored = np.dtype(f"u{stored.itemsize}")

        declared = [fill for name in STORAGE_ATTRS[:2] for fill in np.ravel(attrs.get(name, []))]
        fills = [fill.item() if fill.dtype.kind in "fiu" else float(fill) for fill in declared]
        fills = [fill for fill in fills if math.isfinite(fill)]
        # Packed bytes use all their 256 values: 255 is a probability of one.
        default = default_fill and not (packed and stored.itemsize == 1)
        if "_FillValue" not in attrs and (default or stored.kind == "f"):
            fills += [
                default_fillvals[code] for code in [signed.str[1:]] if code in default_fillvals
            ]
        if stored.kind == "f":
            with np.errstate(all="ignore"):
                codes = np.array(fills).astype(stored)
        else:
            span = 256**stored.itemsize
            whole = [int(fill) % span for fill in fills if fill % 1 == 0 and abs(fill) < span]
            codes = np.array(whole, np.uint64).astype(stored)

        valid = _valid_range(attrs, stored, scale, offset)
        real = np.result_type(stored, np.float32) if codes.size or valid else stored
        real = np.dtype(np.float64) if packed and stored.kind != "f" else real
        slack = packing_slack(attrs, stored) if packed else Slack()
        ends = (0.0, 100.0 if is_percent(attrs.get("units")) else 1.0) if slack else ()
        return cls(stored, real, tuple(set(codes)), scale, offset, slack, ends, valid)

    def unpack(self, raw: np.ndarray) -> np.ndarray:
        """The real values. `raw` may be overwritten."""
        raw = raw.astype(self.stored, copy=False)
        masks = [raw == fill for fill in self.fills]
        masks += [raw < self.valid[0], raw > self.valid[1]] if self.valid else []
        values = raw.astype(self.dtype, copy=False)
        if (self.scale, self.offset) != (1, 0):
            values *= self.scale
            values += self.offset
        for end in self.ends:
            values[np.abs(values - end) <= self.slack.at(np.asarray(end))] = end
        for mask in masks:
            if mask.any():
                values[mask] = np.nan
        return values


def real_attrs(attrs: Mapping[Any, Any]) -> dict[Any, Any]:
    """The attributes that still hold after unpacking."""
    used = (*STORAGE_ATTRS, "valid_range", "valid_min", "valid_max")
    return {k: v for k, v in attrs.items() if k not in used and (k != "dtype" or v != "bool")}


def _valid_range(attrs: Mapping[Any, Any], stored: np.dtype, scale: float, offset: float) -> Any:
    """The limits in stored units. CF wants them so, but many files give them unpacked."""
    if not {"valid_range", "valid_min", "valid_max"} & attrs.keys():
        return None
    pair = np.ravel(attrs.get("valid_range", []))
    given = list(pair) if pair.size == 2 else [attrs.get("valid_min"), attrs.get("valid_max")]
    known = np.array([np.ravel(limit)[0] for limit in given if limit is not None])
    if known.dtype.kind not in "fiu" or not known.size:
        return None
    if stored.kind == "u" and known.dtype.kind == "i" and known.itemsize == stored.itemsize:
        known = known.astype(stored)
    if stored.kind == "f":
        with np.errstate(all="ignore"):
            known = known.astype(stored)
    elif (scale, offset) != (1, 0):
        codes, most = (known.astype(float) - offset) / scale, 256.0**stored.itemsize
        narrow = offset != 0 and np.ptp(known.astype(float)) < min(most / 100, np.ptp(codes))
        floats = known.dtype.kind == "f"
        fits = np.abs(codes).max() <= most
        if (narrow and fits) or (floats and (fits or np.abs(known).max() < most / 50)):
            known = np.round(codes)
            given, known = (given[::-1], known[::-1]) if scale < 0 else (given, known)
    low, high = -np.inf if given[0] is None else known[0], np.inf if given[1] is None else known[-1]
    return (low, high) if low < high else None
