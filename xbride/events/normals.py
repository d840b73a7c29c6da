"""Quantiles of the observations alone, from all the years of a normal period that were observed."""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from xbride.events.climatology import climatology
from xbride.events.samples import in_period
from xbride.inference.cases.labels import By, as_list
from xbride.inference.climates.calendar import parts_of, varying
from xbride.inference.climates.record import Origin, Record
from xbride.meaning.options import Period


def within_period(record: Record, period: Period | None) -> Record:
    _require_years(record, period)
    if period is None:
        return record
    inside = np.flatnonzero(in_period(record.dates, period))
    return replace(record, values=record.values.isel({record.dim: inside}))


def has_other_years(observed: xr.DataArray, by: By, period: Period | None) -> bool:
    """Say whether more years of a normal period were observed than are among the cases."""
    return _with_other_years(observed, by, period) is not None


def observed_quantiles(observed: xr.DataArray, **options: Any) -> tuple[xr.DataArray, By]:
    """Return thresholds as `xbride.climatology` gives them, and the `by` to look them up with.

    They are of `climate=`; or of the named period; or else of the cases' own observations.
    """
    origin = Origin.of(observed)
    if not origin.is_given:
        record = _with_other_years(observed, options["by"], options["climatology"])
    elif (record := origin.record(observed, by_start=True)) is not None:
        _require_quantiles(record, options["climatology"])
        if options["by"] is None and options["window"] is None:
            parts = parts_of(record.dates, "dayofyear" if record.is_ready else "pentad")
            options["by"] = [f"{record.dim}.{p}" for p in varying(record.dates, parts)] or None
    if record is not None:
        observed, options["dim"] = record.values, record.dim
    return xr.DataArray(climatology(observed, **options)), options["by"]


def _with_other_years(observed: xr.DataArray, by: By, period: Period | None) -> Record | None:
    """Groups that are given as arrays have no labels for other years."""
    if period is None or not all(isinstance(name, str) for name in as_list(by)):
        return None
    record = Origin.of(observed).record(observed, by_start=True, checked=False)
    if record is None:
        return None
    inside = in_period(record.dates, period, with_warning=False)
    is_other = ~record.dates.isin(record.dates_of(observed).values)
    return record if (inside & is_other).any() else None


def _require_quantiles(record: Record, period: Period | None) -> None:
    if record.kind == "mean":
        raise ValueError(
            "climate= has only means, and so no quantiles. Give it their standard deviations, or "
            "pass observations of other years."
        )
    _require_years(record, period)


def _require_years(record: Record, period: Period | None) -> None:
    if record.is_ready and period is not None:
        raise ValueError("climatology= picks years, but climate= is a ready climatology. Drop one.")
