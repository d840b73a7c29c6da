"""From stored values to real ones: fill values and packing."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from netCDF4 import default_fillvals

from xbride.meaning.conventions.precision import Slack, packing_slack
from xbride.meaning.conventions.units import is_percent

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
        in_file = np.dtype(dtype).newbyteorder("=")
        stored = _with_declared_sign(in_file, attrs)
        if stored.kind == "b" or attrs.get("dtype") == "bool":
            return cls(stored, np.dtype(bool))
        # A float32 attribute goes by the decimal that it prints as: 0.1, not 0.10000000149.
        scale = float(str(np.ravel(attrs["scale_factor"])[0])) if "scale_factor" in attrs else 1.0
        offset = float(str(np.ravel(attrs["add_offset"])[0])) if "add_offset" in attrs else 0.0
        packed = (scale, offset) != (1, 0)

        declared = [fill for name in STORAGE_ATTRS[:2] for fill in np.ravel(attrs.get(name, []))]
        fills = [fill.item() if fill.dtype.kind in "fiu" else float(fill) for fill in declared]
        fills = [fill for fill in fills if math.isfinite(fill)]
        # Packed bytes use all their 256 values: 255 is a probability of one. And with the other
        # sign, the default would lie in the middle of the range.
        default = default_fill and stored == in_file and not (packed and stored.itemsize == 1)
        if "_FillValue" not in attrs and (default or stored.kind == "f"):
            fills += [
                default_fillvals[code] for code in [stored.str[1:]] if code in default_fillvals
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
        certain = 100.0 if is_percent(attrs.get("units")) else 1.0
        return cls(
            stored=stored,
            dtype=real,
            fills=tuple(set(codes)),
            scale=scale,
            offset=offset,
            slack=slack,
            ends=(0.0, certain) if slack else (),
            valid=valid,
        )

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


def _with_declared_sign(dtype: np.dtype, attrs: Mapping[Any, Any]) -> np.dtype:
    """Classic NetCDF has no unsigned types, and OPeNDAP no signed bytes. `_Unsigned` says so."""
    kind = {"true": "u", "false": "i"}.get(str(attrs.get("_Unsigned")).lower())
    if kind is None or dtype.kind not in "iu":
        return dtype
    return np.dtype(f"{kind}{dtype.itemsize}")


def _valid_range(attrs: Mapping[Any, Any], stored: np.dtype, scale: float, offset: float) -> Any:
    """The limits in stored units."""
    if not {"valid_range", "valid_min", "valid_max"} & attrs.keys():
        return None
    pair = np.ravel(attrs.get("valid_range", []))
    given = list(pair) if pair.size == 2 else [attrs.get("valid_min"), attrs.get("valid_max")]
    known = np.array([np.ravel(limit)[0] for limit in given if limit is not None])
    if known.dtype.kind not in "fiu" or not known.size:
        return None
    if "_Unsigned" in attrs and known.dtype.kind in "iu" and known.itemsize == stored.itemsize:
        known = known.astype(stored)
    if stored.kind == "f":
        with np.errstate(all="ignore"):
            known = known.astype(stored)
    elif (scale, offset) != (1, 0):
        codes = (known.astype(float) - offset) / scale
        if _are_unpacked(known, codes, stored):
            known = np.round(codes)
            if scale < 0:
                given = given[::-1]
                known = known[::-1]
    low = -np.inf if given[0] is None else known[0]
    high = np.inf if given[1] is None else known[-1]
    return (low, high) if low < high else None


def _are_unpacked(limits: np.ndarray, codes: np.ndarray, stored: np.dtype) -> bool:
    """Whether the limits of packed integers are real values, which would pack into `codes`.

    CF (8.1) wants them packed. Floats are unpacked by the NetCDF User Guide, unless they could not
    be packed. Integers are so only in files such as NCEP's reanalyses, whose packing was made from
    them: the lower limit packs into the lowest code.
    """
    count = 256.0**stored.itemsize
    if limits.dtype.kind == "f":
        return bool(np.abs(codes).max() <= count or np.abs(limits).max() < count / 50)
    narrow = np.ptp(limits.astype(float)) < count / 100
    return bool(narrow and stored.kind == "i" and abs(codes[0] - np.iinfo(stored).min) <= 3.5)
