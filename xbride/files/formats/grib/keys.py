"""What one GRIB message says of its step range, and of the event if it is a probability."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from xbride.meaning.conventions.calendars import add_months, add_seconds, seconds_between
from xbride.meaning.conventions.units import is_percent

_MONTHS = {3: 1, 4: 12, 5: 120, 6: 360, 7: 1200}  # WMO code table 4.4; ecCodes takes 30 days
_HOURS = {0: 1 / 60, 1: 1, 2: 24, 10: 3, 11: 6, 12: 12, 13: 1 / 3600}
_METHODS = {0: "mean", 1: "sum", 2: "maximum", 3: "minimum", 6: "standard_deviation"}  # table 4.10
_OF_SUCCESSIVE_STARTS = (113, 114)  # GRIB 1's indicators of a mean or a sum of forecasts


@dataclass(frozen=True)
class StepRange:
    """It ends `end` after the start. An instant has no length."""

    end: float
    length: float = 0.0
    units: str = "hours"


def step_range(message: Any, keys: Mapping[str, Any]) -> StepRange:
    """`keys` has those that cfgrib computes too."""
    instant = message["stepType"] == "instant"
    unit = message.get("indicatorOfUnitOfTimeRange:int")
    if message["edition"] == 1 and unit in _MONTHS:
        first = _MONTHS[unit] * message["P1:int"]
        last = first if instant else _MONTHS[unit] * message["P2:int"]
        return StepRange(last, last - first, "months")

    start = np.array(keys["time"], "M8[s]")
    if message["edition"] == 1 and message["timeRangeIndicator:int"] in _OF_SUCCESSIVE_STARTS:
        first, apart = message["P1:int"], message["P2:int"]
        if length := apart * message["numberIncludedInAverage:int"]:
            # Each forecast covers the time up to the next start, unless it is for another step.
            begin = _later(start, 0 if first == apart else first, unit)
            return _between(start, begin, _later(begin, length, unit))
    if message.get("numberOfTimeRange:int", 1) > 1:  # the outermost comes first
        begin = _later(start, message["forecastTime:int"], unit)
        length = message["lengthOfTimeRange:int"][0]
        end = _later(begin, length, message["indicatorOfUnitForTimeRange:int"][0])
        return _between(start, begin, end)

    range_unit = unit if instant else message.get("indicatorOfUnitForTimeRange:int")
    if unit not in _MONTHS and range_unit not in _MONTHS:
        if instant or not message["endStep:int"]:
            return StepRange(keys["step"])
        length = keys["step"] * (1 - message["startStep:int"] / message["endStep:int"])
        return StepRange(keys["step"], round(length, 6))

    first = message["forecastTime:int"]
    length = 0 if instant else message["lengthOfTimeRange:int"]
    if range_unit in _MONTHS and (unit in _MONTHS or first == 0):
        first = first * _MONTHS.get(unit, 0)
        length = length * _MONTHS[range_unit]
        return StepRange(first + length, length, "months")
    begin = _later(start, first, unit)
    return _in_hours(start, begin, _later(begin, length, range_unit))


def _between(start: np.ndarray, begin: np.ndarray, end: np.ndarray) -> StepRange:
    """The start's own month is one step, however many hours it has."""
    if begin == start == start.astype("M8[M]") and end == add_months(start, np.array(1)):
        return StepRange(1, 1, "months")
    return _in_hours(start, begin, end)


def _in_hours(start: np.ndarray, begin: np.ndarray, end: np.ndarray) -> StepRange:
    step, length = (float(seconds_between(since, end)) / 3600 for since in (start, begin))
    return StepRange(step, length)


def statistic_attrs(message: Any) -> dict[str, str]:
    """Return what corrects or completes the step type of ecCodes."""
    if message["edition"] == 1:
        return {"GRIB_stepType": "unknown"} if message["timeRangeIndicator:int"] == 2 else {}
    if message.get("numberOfTimeRange:int", 1) < 2:
        return {}
    codes = message["typeOfStatisticalProcessing:int"][::-1]
    methods = [_METHODS.get(code, f"grib_process_{code}") for code in codes]
    unit = message["indicatorOfUnitForTimeRange:int"][-1]
    hours = _HOURS.get(unit, 0) * message["lengthOfTimeRange:int"][-1]
    if len(methods) == 2 and hours == 24:
        return {"cell_methods": "time: {} within days time: {} over days".format(*methods)}
    return {"cell_methods": " ".join(f"time: {method} within ranges" for method in methods)}


def _later(date: np.ndarray, count: int, unit: int) -> np.ndarray:
    if unit in _MONTHS:
        return add_months(date, np.array(count * _MONTHS[unit]))
    return add_seconds(date, np.array(count * _HOURS[unit] * 3600))


def probability_limit(message: Any) -> float | None:
    """Types 0, 3 and 5 have a lower limit, and the others an upper one (WMO code table 4.9)."""
    if message.get("probabilityType") is None:
        return None
    lower = message["probabilityType:int"] in (0, 3, 5)
    for side in ("Lower", "Upper") if lower else ("Upper", "Lower"):
        value = message.get(f"scaledValueOf{side}Limit:int")
        if value is not None and abs(value) != 2**31 - 1:
            return value / 10 ** message.get(f"scaleFactorOf{side}Limit:int")
    return None


def limit_units(message: Any) -> str:
    """ECMWF's parameters for probabilities are in percent, but their limits are not."""
    if not is_percent(message["units"]):
        return str(message["units"])
    units = str(message.get("parameterUnits", "unknown"))
    return units.removesuffix(" s-1") if message["stepType"] == "accum" else units
